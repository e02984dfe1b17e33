"""One open Pluto: its connection, its two streams and its status bits."""

import errno
import gc
import threading
import traceback
from types import TracebackType
from typing import Any, Self

import numpy as np

from ..frontend import RadioError, Samples
from .firmware import UPDATE
from .library import load_bindings
from .settings import RX_QUEUE_BLOCKS, RadioSettings
from .transceiver import Transceiver
from .wire import Opened

STALE_BUFFERS_S = 70
"""For how long a radio keeps the buffers of an `ip:` link that was lost without a goodbye."""
_ADC_FULL_SCALE = 2048
_DAC_STEP = 16  # The DAC takes the top 12 of 16 bits.
_STATUS_REGISTER = 0x80000088
_RX_OVERFLOW, _TX_UNDERFLOW = 0x4, 0x1
_SAMPLE_BYTES = 4

_IN_USE = (
    "it is in use by another program, or by another run; close that one, or if its link was "
    f"lost, wait {STALE_BUFFERS_S} s for the radio to notice"
)
_STILL_OURS = (
    f"it still holds the buffers of the lost connection, for up to {STALE_BUFFERS_S} s; keep "
    "radio.reconnect_s above that, or power it off and on"
)
_CHECK_LINK = "check its cable and power, and that `iio_info -u URI` reaches it"
_LOST = (errno.EPIPE, errno.EBADF, errno.ECONNRESET, errno.ETIMEDOUT, errno.EIO)
_CURES = {
    **dict.fromkeys(_LOST, f"the connection was lost or timed out; {_CHECK_LINK}"),
    errno.ECONNREFUSED: "nothing listens there; check the address, wait for the radio to boot, "
    "or start `plutocell emulate-pluto` if this is a stand-in",
    errno.EACCES: "permission denied; install the udev rules for the Pluto and plug it in again",
    errno.ENOSYS: "this libiio was built without that backend; use an ip: address",
    errno.EINVAL: "it refused a setting; power it off and on",
    errno.ENOMEM: "it has no memory left for buffers; power it off and on",
}


class _Explained:
    """Turns libiio's bare errno into a `RadioError` with a cure."""

    def __init__(self, label: str, doing: str, busy: str = _IN_USE) -> None:
        self._prefix, self._busy = f"cannot {doing} {label}", busy

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, KeyError):
            raise RadioError(f"{self._prefix}: it has no attribute {error}; {UPDATE}") from None
        if isinstance(error, OSError):
            # A buffer that a traceback keeps alive past its context crashes libiio.
            traceback.clear_frames(trace)
            cure = _CURES.get(error.errno or 0, f"{error.strerror}; {_CHECK_LINK}")
            cure = self._busy if error.errno == errno.EBUSY else cure
            raise RadioError(f"{self._prefix}: {cure}") from None


class Device:
    """`read` and the settings belong to one thread, `write` to another and `take_flags` to a third.

    Any may `cancel`, or ask for `queued_samples`.
    """

    def __init__(self, settings: RadioSettings) -> None:
        """Connect, and change nothing."""
        self._iio, adi = load_bindings()
        self._settings = settings
        self._buffers: list[Any] = []
        self._buffers_lock = threading.Lock()
        self._dac_scale = _ADC_FULL_SCALE * 10 ** (-settings.headroom_db / 20)
        gc.collect()  # A context that a cycle keeps alive still claims its usb: interface.
        with self._explained("open"):
            self._context = self._iio.Context(settings.uri)
            self._context.set_timeout(round(1000 * settings.timeout_s))
            self._find("ad9361-phy")
            self._adc = self._find("cf-ad9361-lpc")
            self._dac = self._find("cf-ad9361-dds-core-lpc")
            self._transceiver = Transceiver(
                self._context, adi.Pluto(uri_ctx=self._context), settings
            )

    def claim(self, reconnecting: bool = False) -> None:
        """Refuse a radio that someone else is streaming on, and leave it untouched."""
        with _Explained(self._settings.label, "open", _STILL_OURS if reconnecting else _IN_USE):
            # Over ip: a second client may open a busy stream, but may not resize its queue.
            self._adc.set_kernel_buffers_count(RX_QUEUE_BLOCKS)
            self._dac.set_kernel_buffers_count(self._settings.tx_queue_blocks)

    def configure(self, tuning_hz: float, rx_gain_db: float) -> Opened:
        """Apply every setting. Nothing is emitted until `start`."""
        transceiver, (major, minor, _) = self._transceiver, self._iio.version
        with self._explained("configure"):
            transceiver.configure(tuning_hz, rx_gain_db)
            identity = {
                **self._context.attrs,
                "xo_correction": transceiver.xo_correction_hz,
                "libiio": f"{major}.{minor}",
            }
            return Opened(identity, transceiver.rx_gain_range_db(), tuple(transceiver.restored))

    def tune(self, tuning_hz: float) -> None:
        with self._explained("tune"):
            self._transceiver.tune(tuning_hz)

    def set_rx_gain(self, gain_db: float) -> None:
        with self._explained("set the gain of"):
            self._transceiver.set_rx_gain(gain_db)

    def start(self) -> bool:
        """Calibrate, open both streams, and only then raise the transmit gain.

        Returns whether the underrun bit works: it must rise now, since the DAC has no samples yet.
        """
        with self._explained("start streaming on"):
            self._transceiver.calibrate()
            _take_flag(self._dac, _TX_UNDERFLOW)
            for device, output in ((self._adc, False), (self._dac, True)):
                for name in ("voltage0", "voltage1"):
                    device.find_channel(name, output).enabled = True
                with self._buffers_lock:
                    self._buffers.append(self._iio.Buffer(device, self._settings.block_samples))
            self._transceiver.raise_tx_gain()
            return bool(self._dac.reg_read(_STATUS_REGISTER) & _TX_UNDERFLOW)

    def queued_samples(self) -> int:
        """How many received samples wait in the radio, in whole blocks."""
        with self._explained("query"):
            return int(self._adc.buffer_attrs["data_available"].value) // _SAMPLE_BYTES

    def read(self) -> Samples:
        """The next block. Goes round `adi`'s `rx()`, which costs eight times as much."""
        with self._explained("receive from"):
            self._buffers[0].refill()
            codes = np.frombuffer(self._buffers[0].read(), "<i2")
        iq = codes.astype(np.float32)
        iq *= 1 / _ADC_FULL_SCALE
        return iq.view(np.complex64)

    def write(self, block: Samples) -> None:
        """Queue one block, rounded and clipped to the DAC's range. Waits if the queue is full."""
        levels = block.view(np.float32) * np.float32(self._dac_scale)
        np.rint(levels, out=levels)
        codes = np.clip(levels, -_ADC_FULL_SCALE, _ADC_FULL_SCALE - 1, out=levels).astype("<i2")
        codes *= _DAC_STEP
        with self._explained("send to"):
            self._buffers[1].write(codes.view(np.uint8).data)
            self._buffers[1].push()

    def take_flags(self) -> tuple[bool, bool]:
        """Whether the receiver overran, and the transmitter ran dry, since the last call."""
        with self._explained("query"):
            return _take_flag(self._adc, _RX_OVERFLOW), _take_flag(self._dac, _TX_UNDERFLOW)

    def cancel(self) -> None:
        """Make a waiting `read` or `write`, and every later one, fail."""
        with self._buffers_lock:
            for buffer in self._buffers:
                buffer.cancel()

    def mute(self) -> None:
        with self._explained("mute"):
            self._transceiver.mute()

    def close(self) -> None:
        """Destroy the buffers, and then their context; the other order crashes libiio.

        Until the context goes, a usb: interface stays claimed, even against this process.
        """
        with self._buffers_lock:
            self._buffers.clear()
        del self._transceiver, self._adc, self._dac, self._context

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _find(self, name: str) -> Any:
        device = self._context.find_device(name)
        if device is None:
            raise RadioError(f"{self._settings.label} has no {name}, so is no Pluto; check its uri")
        return device

    def _explained(self, doing: str) -> _Explained:
        return _Explained(self._settings.label, doing)


def _take_flag(device: Any, mask: int) -> bool:
    raised = bool(device.reg_read(_STATUS_REGISTER) & mask)
    if raised:
        device.reg_write(_STATUS_REGISTER, mask)
    return raised
