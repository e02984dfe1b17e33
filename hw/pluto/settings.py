"""What one Pluto is asked to do, and the stream sizes that follow from it."""

import math
from dataclasses import dataclass

from ..frontend import BASE_STATION, Waveform

START_RX_GAIN_DB = 40.0
"""Where levelling starts."""
RX_QUEUE_BLOCKS = 64
"""The most that the kernel on the radio allows."""
_MAX_SLOT_POWER = 4
_BLOCK_S = 0.010
_SAMPLE_BYTES, _USB_BYTES_PER_S = 4, 25e6
_LEAST_LINK_DELAY_S = 0.015
"""Even a small block may take 6 ms over USB each way, and a look at the status bits 3 ms."""
_REQUESTS_S = 0.002


@dataclass(frozen=True)
class RadioSettings:
    uri: str
    nodes: tuple[str, ...]
    waveform: Waveform
    tx_gain_db: float = -30.0
    rx_gain_db: float | None = None
    """None asks for levelling, and then for gain control."""
    dbm_offset_db: float | None = None
    timeout_s: float = 2.0
    rx_quadrature_tracking: bool = True
    rx_dc_tracking: bool = True

    @property
    def label(self) -> str:
        return f"{self.uri} ({', '.join(self.nodes)})"

    @property
    def frame_s(self) -> float:
        return self.waveform.frame_samples / self.waveform.sample_rate_hz

    @property
    def unmute_command(self) -> str:
        """pyadi-iio never powers the transmit oscillator up, and we leave it down."""
        return f"iio_attr -u {self.uri} -c ad9361-phy altvoltage1 powerdown 0"

    @property
    def cannot_keep_up(self) -> str:
        """The message for a radio that loses samples again and again."""
        rate_hz = self.waveform.sample_rate_hz
        return (
            f"{self.label} cannot stream {rate_hz / 1e6:g} MS/s both ways "
            f"({8 * rate_hz / 1e6:.0f} MB/s) without losing samples; use profile pluto, give each "
            "radio its own USB controller with no hub, close busy programs, or raise "
            "radio.lead_frames"
        )

    @property
    def block_samples(self) -> int:
        """Half a frame, or a whole one if half would pass as fast as USB can move a block.

        Transmit blocks never line up with frames, so each frame loses up to a block of its lead.
        """
        frame = self.waveform.frame_samples
        half_is_enough = frame / 2 >= _BLOCK_S * self.waveform.sample_rate_hz
        return frame // 4 * 2 if half_is_enough else frame // 2 * 2

    @property
    def guard_samples(self) -> int:
        """How near the DAC a block may get before zeros are sent in place of a late answer.

        That is decided as each block is received, so it must last until the next, and cross USB.
        Each way a block may have to wait for the bus while one goes the other way.
        """
        bus_s = _SAMPLE_BYTES * self.block_samples / _USB_BYTES_PER_S
        delay_s = max(4 * bus_s + _REQUESTS_S, _LEAST_LINK_DELAY_S)
        return self.block_samples + round(delay_s * self.waveform.sample_rate_hz)

    @property
    def tx_queue_blocks(self) -> int:
        return self.waveform.lead_frames * self.waveform.frame_samples // self.block_samples + 2

    @property
    def headroom_db(self) -> float:
        """Digital back-off for mobiles that send at once. Transmit gain makes up for it."""
        mobiles = sum(node != BASE_STATION for node in self.nodes)
        return round(40 * math.log10(min(max(mobiles, 1), _MAX_SLOT_POWER))) / 4

    @property
    def device_tx_gain_db(self) -> float:
        return min(0.0, round(4 * self.tx_gain_db) / 4 + self.headroom_db)
