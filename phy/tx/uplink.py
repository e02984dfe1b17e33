"""A mobile's transmitter, with timing advance and pre-compensation of CFO and SFO."""

import math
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


class Reference(Protocol):
    """What a `DownlinkFrame` says about the base station's clock."""

    start_sample: float
    clock_ratio: float
    residual_offset_hz: float


_SILENCE = np.zeros(0, np.complex64)
_NO_ZONE = Zone(np.zeros((0, 0), np.int16), np.zeros((0, 0), np.float32), np.zeros(0, np.int8))


class UplinkTransmitter:
    def __init__(self, layout: FrameLayout, fec: Fec = "cc") -> None:
        self._layout, self._modulator = layout, BurstModulator(layout, fec)
        self._opening = lru_cache(maxsize=32)(partial(_opening, layout))
        self._origin, self._waiting = 0, _SILENCE  # the stream, from that sample on
        self._chunk_samples = 0
        self._sent_until = -math.inf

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
        if (origin := round(start)) < self._sent_until:
            return False
        cfo_hz, gain = reference.residual_offset_hz + frequency_hz, 10 ** (power_db / 20)
        at = float(start - origin), float(ratio), cfo_hz / profile.sample_rate_hz
        length = len(signs) * profile.symbol_samples + tail_samples(profile.fft_size)
        samples = self._window(origin, origin + length)
        self._modulator.add_to(samples, at, gain, signs, head, zone, payloads, frame_number)
        return True

    def pop(self, start_sample: int, n: int) -> Complexes:
        """The next `n` samples of the stream, with zeros where nothing is scheduled."""
        self._drop_until(start_sample)
        samples = self._window(start_sample, start_sample + n)
        self._drop_until(start_sample + n)
        self._sent_until, self._chunk_samples = start_sample + n, n
        return samples

    def clear(self) -> None:
        """Forget what is scheduled."""
        self._waiting = _SILENCE

    def _drop_until(self, sample: int) -> None:
        if sample > self._origin:
            self._origin, self._waiting = sample, self._waiting[sample - self._origin :]

    def _window(self, start: int, stop: int) -> Complexes:
        """That part of the waiting stream. It grows to hold the next chunk too, in one piece."""
        old = self._waiting
        origin = self._origin if len(old) or self._chunk_samples else start
        if start < origin or stop > origin + len(old):
            self._origin = min(origin, start)
            end = max(stop, origin + max(len(old), self._chunk_samples))
            self._waiting = np.zeros(end - self._origin, np.complex64)
            self._waiting[origin - self._origin :][: len(old)] = old
        return self._waiting[start - self._origin : stop - self._origin]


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
