"""Bytes to samples in one kernel, which both directions share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..coding import chain
from ..coding.bursts import joined, too_long
from ..jit import Complexes, Fields, Ints, Singles, copy, kernel
from ..mcs import Fec
from ..numerology import FrameLayout
from ..ofdm.amc import slot_arrays, write_zone
from ..ofdm.cover import cover, cover_signs
from ..ofdm.fft import twiddles
from ..ofdm.modem import Placement, modulate, wola_window
from ..ofdm.subcarriers import amc_tones
from ..scratch import zeroed_scratch
from ..zone import Zone


class BurstModulator:
    def __init__(self, layout: FrameLayout, fec: Fec) -> None:
        fft_size = layout.profile.fft_size
        self._layout = layout
        self._codes = [chain.coding(fec, interleaved=each)[:] for each in (False, True)]
        self._tones, self._window = amc_tones(fft_size), wola_window(fft_size)
        self._twiddle = twiddles(fft_size, True)

    def add_to(
        self, out: Complexes, at: Placement, gain: float, signs: Singles, head: Complexes,
        zone: Zone, payloads: Sequence[bytes], frame_number: int,
    ) -> None:  # fmt: skip
        """Add to `out` the symbols `head`, and then the zone's, at the amplitude `gain`.

        signs: of all the symbols; shape (symbols, FFT size). frame_number: that of the zone's map.
        """
        (burst, power, mcs), (data, lengths) = slot_arrays(zone), joined(payloads, len(zone.mcs))
        failed = _bytes_to_samples(
            burst, power, mcs, data, lengths, self._codes[zone.interleaved], self._tones,
            cover_signs(self._layout, frame_number), head, signs, self._twiddle, self._window, at,
            gain, out,
        )  # fmt: skip
        if failed >= 0:
            raise too_long(payloads[failed], zone.mcs[failed], zone.slot_counts()[failed])


@kernel
def _bytes_to_samples(
    burst: NDArray[np.int16], power: Singles, mcs: NDArray[np.int8], data: bytes, lengths: Ints,
    code: Fields, tones: Ints, cover_code: Singles, head: Complexes, signs: Singles,
    twiddle: Complexes, window: Singles, at: Placement, gain: float, out: Complexes,
) -> int:  # fmt: skip
    """Returns the first burst whose payload is too long, or -1."""
    grid = zeroed_scratch(signs.shape, np.complex64)
    copy(head, grid)
    zone_grid = grid[len(head) :]
    failed = write_zone(burst, power, mcs, data, lengths, code, tones, zone_grid)
    if failed < 0:
        cover(zone_grid, cover_code)
        modulate(grid, signs, twiddle, window, at, gain, out)
    return failed
