"""A downlink's samples to its grid, and to what the preamble and the FCH say, in one kernel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..coding.fch import Fch, decode_fch, encode_fch
from ..estimation.comb import (
    Comb,
    CombEstimate,
    design_comb,
    new_gain_filter,
    read_comb,
    sinr_db,
    track_gains,
)
from ..estimation.interference import comb_residual
from ..estimation.noise import NoiseTracker, empty_power, update_noise
from ..jit import Complexes, Fields, Floats, Ints, Singles, kernel, scaled
from ..numerology import FCH_SLOTS, MAX_DOWNLINK_SYMBOLS, SLOT_DATA, FrameLayout
from ..ofdm.fft import twiddles
from ..ofdm.modem import Placement, count_clipped, demodulate
from ..ofdm.subcarriers import PREAMBLE_AMPLITUDE, amc_tones, own_group, preamble, pusc_pair
from .map_zone import equalise_pusc

_DC_FRAMES = 16
_DcState = NDArray[np.complex128]  # the average, and the frames in it
_KNOWN_FCH: dict[tuple[int, int], Fch] = {}
_MAX_KNOWN_FCH = 1024


class FrameHead(NamedTuple):
    """`grid` and `gains` are the reader's, and hold until it reads the next frame."""

    grid: Complexes
    channel: Complexes
    """Frequency response at the preamble, per used subcarrier; shape (18 N,)."""
    gains: Floats
    """Each subchannel's power gain, as `track_gains` gives it; shape (N,)."""
    sinr_db: Floats
    """The same over the preamble's noise."""
    preamble: CombEstimate
    fch: Fch | None
    cfo_rad_per_symbol: float
    """Residual CFO, from the phase of the FCH's pilots."""
    total_noise: float
    clipped_samples: int


class HeadReader:
    """It tracks the DC offset, the noise and each subchannel's gain from frame to frame."""

    def __init__(self, layout: FrameLayout) -> None:
        profile, pilot_tones = layout.profile, preamble(layout)[0]
        size, self._own_group = profile.fft_size, own_group(layout)
        self.noise = NoiseTracker(size)
        self.fch_symbols = np.zeros((FCH_SLOTS, SLOT_DATA), np.complex64)
        """Of the last frame, equalised."""
        self._fch_snr = np.zeros(self.fch_symbols.shape, np.float32)
        self._dc = np.zeros(2, np.complex128)
        self._grid = np.empty((MAX_DOWNLINK_SYMBOLS, size), np.complex64)
        self._gains, self._n_tones = np.empty(profile.n_subchannels), len(amc_tones(size))
        spread = 0.75 * profile.prefix_samples
        # Among neighbours, their preambles fill the subcarriers that ours leaves empty.
        is_empty = ~np.isin(amc_tones(size), pilot_tones) & (not layout.segmented)
        self._arguments = (
            twiddles(size), design_comb(size, tuple(pilot_tones), PREAMBLE_AMPLITUDE, spread)[:],
            np.flatnonzero(is_empty), layout.map_boost**0.5, *pusc_pair(layout, self._own_group),
            self._dc, self.noise.totals, self.noise.power, new_gain_filter(profile.n_subchannels),
            self.fch_symbols, self._fch_snr,
        )  # fmt: skip

    def read(
        self, samples: Complexes, quiet: Complexes, signs: Singles, at: Placement
    ) -> FrameHead:
        """samples: the downlink's. quiet: some from the RTG before it, which show the DC offset.

        signs: of as many symbols as are wanted; shape (symbols, FFT size).
        """
        grid, gains = self._grid[: len(signs)], self._gains
        channel, sinr = np.empty(self._n_tones, np.complex64), np.empty(len(gains))
        estimate, fch_signs, cfo, noise, clipped = _read_head(
            samples, quiet, signs, at, *self._arguments, grid, channel, gains, sinr
        )
        # Hard decisions that form a codeword are the ML answer, so a known FCH needs no decoder.
        fch = _KNOWN_FCH.get(fch_signs) or self._decode_fch()
        if fch and not fch.used_groups & self._own_group:
            fch = None
        return FrameHead(
            grid, channel, gains, sinr, CombEstimate(*estimate), fch, cfo, noise, clipped
        )

    def forget_dc(self) -> None:
        self._dc[1] = 0

    def _decode_fch(self) -> Fch | None:
        fch = decode_fch(self.fch_symbols, self._fch_snr)
        if fch and len(_KNOWN_FCH) < _MAX_KNOWN_FCH:
            _KNOWN_FCH[_hard_decisions(encode_fch(fch), np.ones_like(self._fch_snr))] = fch
        return fch


@kernel
def _read_head(
    samples: Complexes, quiet: Complexes, signs: Singles, at: Placement,
    twiddle: Complexes, comb_fields: Fields, empty: Ints, map_amplitude: float, slots: Ints,
    clusters: Ints, dc: _DcState, noise_totals: Floats, noise: Floats, gain_filter: Floats,
    fch_symbols: Complexes, fch_snr: Singles, grid: Complexes, channel: Complexes, gains: Floats,
    sinr: Floats,
) -> tuple[Fields, tuple[int, int], float, float, int]:  # fmt: skip
    comb = Comb(*comb_fields)
    demodulate(samples, signs, twiddle, at, _track_dc(quiet, dc), grid)
    if len(empty):
        measurement = empty_power(grid[0], comb.tones, empty)
    else:
        measurement = comb_residual(grid[0], comb.pilot_tones, comb.triplets, len(noise))
    update_noise(noise_totals, noise, measurement)
    estimate = read_comb(comb, grid[0], noise, channel)
    track_gains(comb, channel, noise, gain_filter, gains)
    sinr_db(gains, noise, sinr)
    cfo_rad_per_symbol = equalise_pusc(
        grid, channel, map_amplitude, comb.tones, noise, clusters, slots, fch_symbols, fch_snr
    )
    total_noise = 0.0
    for level in noise:
        total_noise += level
    fch_signs, clipped = _hard_decisions(fch_symbols, fch_snr), count_clipped(samples)
    return estimate, fch_signs, cfo_rad_per_symbol, total_noise, clipped


@kernel
def _track_dc(quiet: Complexes, state: _DcState) -> complex:
    """Average the DC offset in the RTG: with a CFO it lies under data subcarriers."""
    total = np.complex64(0)
    for sample in quiet:
        total += sample
    if abs(total.real) + abs(total.imag) < np.inf:
        n_frames = min(state[1].real + 1, _DC_FRAMES)
        state[0] += (total * (1 / len(quiet)) - state[0]) * (1 / n_frames)
        state[1] = n_frames
    return complex(state[0])


@kernel
def _hard_decisions(symbols: Complexes, snr: Singles) -> tuple[int, int]:
    """Signs of I and of Q as bits, after maximal-ratio combining of the FCH's slots."""
    real = imag = 0
    for j in range(SLOT_DATA):
        total = np.complex64(0)
        for row in range(FCH_SLOTS):
            total += scaled(symbols[row, j], snr[row, j])
        real, imag = 2 * real + int(total.real < 0), 2 * imag + int(total.imag < 0)
    return real, imag
