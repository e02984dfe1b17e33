"""One stand-in Pluto. The caller holds the clock's lock for every method here."""

import errno
import math
import time
from collections.abc import Callable

import numpy as np

from ..frontend import Samples
from .analog import Receiver, Transmitter
from .attributes import Attribute, attributes_of
from .chip import ADC, DAC, RX_OVERFLOW, Chip
from .faults import Fault
from .inherited import leave_in
from .quirks import Quirks
from .streams import ReceiveStream, Stream, TransmitStream
from .usb import Usb

_MAX_BLOCK_SAMPLES = 1 << 22
_MAX_BLOCKS = 64


class StandInRadio:
    def __init__(
        self,
        nodes: tuple[str, ...],
        tick_s: float,
        rng: np.random.Generator,
        dc_dbfs: float | None,
        quirks: Quirks,
        waits: bool,
    ) -> None:
        """waits: whether its clock does. USB then runs on air time, and not on the wall's."""
        self.nodes = nodes
        self.chip = Chip(quirks.firmware_minor)
        leave_in(self.chip, quirks.left_in)
        self._on_air = self.chip.on_air()
        self.attributes = attributes_of(self.chip)
        self.attributes[ADC, "BUFFER", "data_available"] = Attribute(self._queued_bytes)
        self.rx: ReceiveStream | None = None
        self.tx: TransmitStream | None = None
        self.outage: Fault | None = None
        """A stall or a disconnection that is going on."""
        self.lingering: Fault | None = None
        """While it lasts, the buffers of clients that have gone count as open."""
        self.cut_connections: Callable[[], None] = lambda: None
        self.lost_samples = 0
        """Missing from the received stream since the transmit queue was last full."""
        self.transmitter_closed_s = -math.inf
        self._tick_s, self._rng = tick_s, rng
        self.transmitter = Transmitter(self.chip, quirks.lo_leakage_dbfs)
        self._receiver = Receiver(self.chip, dc_dbfs)
        self._queue_blocks = {ADC: 4, DAC: 4}
        self.usb = Usb(quirks.usb_bytes_per_s, quirks.usb_latency and not waits)
        self._waits, self._time_s = waits, 0.0

    @property
    def tick_samples(self) -> int:
        return round(self.chip.sample_rate_hz * self._tick_s)

    @property
    def streams(self) -> list[Stream]:
        return [stream for stream in (self.rx, self.tx) if stream is not None]

    @property
    def silent(self) -> bool:
        """Whether nothing at all can leave the transmitter, not even its oscillator's leakage."""
        chip = self.chip
        tones = any(tone.scale for tone in chip.tones)
        return bool(chip.tx_powerdown) and chip.tx_gain_db == -89.75 and not tones

    def log_emissions(self) -> None:
        """Call it after each change of state, to record the signals that this began."""
        before, self._on_air = self._on_air, self.chip.on_air()
        self.chip.emitted += sorted(self._on_air - before)

    def is_open(self, device: str) -> bool:
        return (self.rx if device == ADC else self.tx) is not None

    def set_queue_blocks(self, device: str, blocks: int) -> None:
        self._require_closed(device)
        if blocks < 1:
            raise ValueError(blocks)
        self._queue_blocks[device] = min(blocks, _MAX_BLOCKS)

    def open(self, device: str, block_samples: int, mask: int, cyclic: bool) -> Stream:
        self._require_closed(device)
        if not 0 < mask <= 3 or not 0 < block_samples <= _MAX_BLOCK_SAMPLES or block_samples % 2:
            raise ValueError(block_samples)
        # Samples move a tick at a time, so a queue of less than that could never keep up.
        capacity = max(
            self._queue_blocks[device] * block_samples, self.tick_samples + 2 * block_samples
        )
        start_delay = int(self._rng.integers(self.tick_samples))
        self.lost_samples = 0
        if device == ADC:
            self.rx = ReceiveStream(block_samples, capacity, start_delay, mask)
            return self.rx
        self.tx = TransmitStream(block_samples, capacity, start_delay, mask)
        self.tx.cyclic = cyclic
        self.chip.tones_selected = 0
        self.chip.flag_underflow()  # The DAC starts at once, with nothing to send.
        self.transmitter_closed_s = -math.inf
        self.log_emissions()
        return self.tx

    def close(self, stream: Stream) -> None:
        if stream is self.rx:
            self.rx = None
        elif stream is self.tx:
            self.tx = None
            self.chip.tones_selected = 1
            self.transmitter_closed_s = time.monotonic()
            self.log_emissions()

    def can_transfer(self, stream: Stream, n: int) -> bool:
        return self.outage is None and not self.throttled and stream.allows(n)

    @property
    def gated(self) -> bool:
        """Whether the TDD engine keeps an open stream from ever moving."""
        return any(self.is_open(each) and not self.chip.dma_runs(each) for each in (ADC, DAC))

    def transfer(self, n_bytes: int, requests: int) -> float:
        """Send a block over USB. Returns the wall time at which it will be across."""
        if self._waits:
            self.usb.carry(n_bytes, self._time_s - 2 * self._tick_s, requests)
            return -math.inf
        return self.usb.carry(n_bytes, time.monotonic(), requests)

    @property
    def throttled(self) -> bool:
        """Whether air time must pass before USB can take another block."""
        return self._waits and self.usb.free_at_s >= self._time_s

    def inject(self, fault: Fault) -> None:
        if fault.kind == "linger":
            self.lingering = fault
            self.cut_connections()
            return
        if fault.kind in ("stall", "disconnect"):
            self.outage = fault
            if fault.kind == "disconnect":
                self.cut_connections()
            return
        samples = round(fault.duration_s * self.chip.sample_rate_hz)
        if fault.kind == "underrun" and self.tx:
            self.tx.pause += samples
            self.chip.flag_underflow()
        elif fault.kind != "underrun" and self.rx:
            self.rx.pause += samples
            self.lost_samples += samples
            self.chip.status[ADC] |= RX_OVERFLOW if fault.kind == "overrun" else 0

    def begin_tick(self, time_s: float) -> None:
        self._time_s = time_s
        if self.lingering and time_s >= self.lingering.end_s:
            self.lingering, self.transmitter_closed_s = None, time.monotonic()
        if self.outage and time_s >= self.outage.end_s:
            if self.outage.kind == "disconnect" and self.tx is None:
                self.transmitter_closed_s = time.monotonic()
            self.outage = None

    def transmit(self, n: int) -> Samples | None:
        """The next `n` samples at the connector, or None while the DAC has no source."""
        if self.tx and not self.chip.dma_runs(DAC):
            return None
        codes, dry = self.tx.play(n) if self.tx else (self.transmitter.tones(n), True)
        if dry:
            self.chip.flag_underflow()
        return None if codes is None else self.transmitter.radiate(codes)

    def receive(self, samples: Samples | None) -> None:
        """Take what reached the connector; None will do while no buffer is open."""
        if not self.chip.dma_runs(ADC):
            return
        if self.rx is None or samples is None or self.rx.capture(self._receiver.convert(samples)):
            self.chip.status[ADC] |= RX_OVERFLOW

    def _queued_bytes(self) -> str:
        whole = self.rx.size - self.rx.size % self.rx.block_samples if self.rx else 0
        return str(4 * whole)

    def _require_closed(self, device: str) -> None:
        if device not in self._queue_blocks:
            raise OSError(errno.ENODEV, "no such buffer")
        if self.is_open(device) or self.lingering:
            raise OSError(errno.EBUSY, "the buffer is open")
