"""A mobile's transmitter, with timing advance and pre-compensation of CFO and SFO."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from ..jit import Complexes, Singles
from ..mcs import Fec
from ..numerology import SOUNDING_SYMBOL, UPLINK_ZONE_SYMBOL, FrameLayout
from ..ofdm.modem import tail_samples
from ..ofdm.ranging import write_ranging
from ..ofdm.sounding import SOUNDING_AMPLITUDE, sounding_slots, sounding_tones
from ..ofdm.subcarriers import uplink_signs
from ..zone import Zone
from .burst_modulator import BurstModulator
from .stream import TransmitStream


class Reference(Protocol):
    """What a `DownlinkFrame` says about the base station's clock."""

    start_sample: float
    clock_ratio: float
    residual_offset_hz: float


_NO_ZONE = Zone(np.zeros((0, 0), np.int16), np.zeros((0, 0), np.float32), np.zeros(0, np.int8))


class UplinkTransmitter:
    def __init__(self, layout: FrameLayout, fec: Fec = "cc") -> None:
        self._layout, self._modulator = layout, BurstModulator(layout, fec)
        self._opening = lru_cache(maxsize=32)(partial(_opening, layout))
        self._stream = TransmitStream()

    def schedule(
        self,
        reference: Reference,
        frames_ahead: int,
        *,
        advance_samples: float,
        frequency_hz: float,
        zone: Zone | None = None,
        payloads: Sequence[bytes] = (),
        ranging_code: int | None = None,
        sounding_slot: int | None = None,
        frame_number: int = 0,
        power_db: float = 0.0,
    ) -> bool:
        """Queue the uplink of the frame `frames_ahead` after `reference`. False if too late.

        A positive `advance_samples` sends earlier, and a positive `frequency_hz` higher, than the
        reference implies. `zone` holds this mobile's bursts only. `frame_number` is the map's.
        `power_db` scales all that is sent.
        """
        if zone is None or not len(zone.mcs):
            zone, payloads = _NO_ZONE, ()
        first, head, signs = self._opening(ranging_code, sounding_slot, zone is not _NO_ZONE)
        if not len(signs):
            return True
        profile, ratio = self._layout.profile, reference.clock_ratio
        ahead = frames_ahead * profile.frame_samples + self._layout.uplink_start_sample
        start = reference.start_sample + (ahead + first * profile.symbol_samples) * ratio
        start -= advance_samples
        origin, sent_until = round(start), self._stream.sent_until
        if sent_until is not None and origin < sent_until:
            return False
        cfo_hz, gain = reference.residual_offset_hz + frequency_hz, 10 ** (power_db / 20)
        at = float(start - origin), float(ratio), cfo_hz / profile.sample_rate_hz
        length = len(signs) * profile.symbol_samples + tail_samples(profile.fft_size)
        samples = self._stream.window(origin, origin + length)
        self._modulator.add_to(samples, at, gain, signs, head, zone, payloads, frame_number)
        return True

    def pop(self, start_sample: int, n: int) -> Complexes:
        """The next `n` samples, zeros where nothing is scheduled. Valid until the next call."""
        return self._stream.pop(start_sample, n)

    def clear(self) -> None:
        """Forget what is scheduled."""
        self._stream.forget()


def _opening(
    layout: FrameLayout, ranging_code: int | None, sounding_slot: int | None, has_zone: bool
) -> tuple[int, Complexes, Singles]:
    """The first symbol that is sent, the grid from there to the zone, and all symbols' signs."""
    grid = np.zeros((UPLINK_ZONE_SYMBOL, layout.profile.fft_size), np.complex64)
    first, end = UPLINK_ZONE_SYMBOL, 0
    if sounding_slot is not None:
        slots = sounding_slots(layout)
        if not 0 <= sounding_slot < len(slots):
            raise ValueError(f"sounding slot is {sounding_slot}; the cell has {len(slots)}")
        tones = sounding_tones(layout.profile.fft_size, slots[sounding_slot])
        grid[SOUNDING_SYMBOL, tones] = SOUNDING_AMPLITUDE
        first, end = SOUNDING_SYMBOL, UPLINK_ZONE_SYMBOL
    if ranging_code is not None:
        write_ranging(grid, ranging_code)
        first, end = 0, max(end, SOUNDING_SYMBOL)
    end = layout.uplink_symbols if has_zone else end
    return first, grid[first:end], uplink_signs(layout)[first:end]
