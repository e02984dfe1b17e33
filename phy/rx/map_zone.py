"""The PUSC zone's grid to the map burst."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import complex_simd as simd
from ..coding import chain
from ..coding.fch import Fch
from ..coding.mapping import demap, error_energy, evm_db
from ..jit import TINY, Complexes, Floats, Ints, Singles, kernel, phasor, power_of, scaled
from ..numerology import FCH_SLOTS, FRAME_SYMBOLS, SLOT_DATA, TRIPLET_TONES, FrameLayout
from ..ofdm.subcarriers import CLUSTER_PILOTS, PILOT_AMPLITUDE, amc_tones, pusc_pair
from ..scratch import scratch


class HeardMap(NamedTuple):
    burst: bytes | None
    constellation: Complexes
    """Of the FCH and the map, equalised."""
    cfo_rad_per_symbol: float
    """Residual CFO, from the pilots' phase since the preamble."""
    evm_db: float


class _MapFormat(NamedTuple):
    """What an FCH says of the map: where it lies, the room for its LLRs, and how it is coded."""

    slots: Ints
    clusters: Ints
    llr: Singles
    burst: tuple[Ints, Ints, chain.Coding]


class MapReader:
    def __init__(self, layout: FrameLayout) -> None:
        self._layout, self._amplitude = layout, layout.map_boost**0.5
        self._tones, self._format = (
            amc_tones(layout.profile.fft_size),
            lru_cache(64)(self._format_of),
        )
        self._llr = np.empty(
            FRAME_SYMBOLS * layout.profile.pusc_subchannels * SLOT_DATA, np.float32
        )

    def read(self, grid: Complexes, channel: Complexes, noise: Floats, fch: Fch) -> HeardMap | None:
        """None if the FCH names more slots than there are.

        grid: starts with the preamble, whose `channel` is given. noise: per triplet.
        """
        slots, clusters, llr, burst_format = self._format(fch)
        if FCH_SLOTS + fch.map_slots > (len(grid) - 1) // 2 * len(slots):
            return None
        symbols = np.empty((FCH_SLOTS + fch.map_slots, SLOT_DATA), np.complex64)
        cfo_rad_per_symbol, error_db = _demap_map(
            grid, channel, self._amplitude, self._tones, noise, clusters, slots, symbols, llr
        )
        burst = chain.decode(llr, *burst_format)
        return HeardMap(burst, symbols.ravel(), cfo_rad_per_symbol, error_db)

    def _format_of(self, fch: Fch) -> _MapFormat:
        map_slots, repetition, fec, used_groups = fch
        mcs, size = np.array([[0], [map_slots]], np.int64)
        return _MapFormat(
            *pusc_pair(self._layout, used_groups), self._llr[: 2 * SLOT_DATA * map_slots],
            (mcs, size, chain.coding(fec, repetition)),
        )  # fmt: skip


@kernel
def _demap_map(
    grid: Complexes, channel: Complexes, amplitude: float, tones: Ints, noise: Floats,
    clusters: Ints, slots: Ints, symbols: Complexes, llr: Singles,
) -> tuple[float, float]:  # fmt: skip
    snr = scratch(symbols.shape, np.float32)
    slope_rad = equalise_pusc(grid, channel, amplitude, tones, noise, clusters, slots, symbols, snr)
    axes = symbols.ravel().view(np.float32)
    demap(axes[2 * FCH_SLOTS * SLOT_DATA :], snr[FCH_SLOTS:].ravel(), 2, llr)
    return slope_rad, evm_db(error_energy(axes, 2), symbols.size)


@kernel
def equalise_pusc(
    grid: Complexes,
    preamble_channel: Complexes,
    amplitude: float,
    tones: Ints,
    noise: Floats,
    clusters: Ints,
    slots: Ints,
    symbols: Complexes,
    snr: Singles,
) -> float:
    """Zero-forcing with the preamble's channel, which the pilots update in each pair of symbols.

    The pilots also give each symbol's common phase error (CPE). Returns its LS slope, in radians
    per symbol, which is the residual CFO. amplitude: of the zone, over nominal.
    """
    channel, inverse_noise = (
        scratch(grid.shape[1], np.complex64),
        scratch(grid.shape[1], np.float32),
    )
    for i in range(len(tones)):
        k = np.uint64(tones[i])
        channel[k] = scaled(preamble_channel[i], amplitude)
        inverse_noise[k] = np.float32(1) / np.float32(noise[i // TRIPLET_TONES])
    n_pairs = (len(symbols) + len(slots) - 1) // len(slots)
    derotation, phase_rad, moment = scratch(2, np.complex64), 0.0, 0.0
    gains = scratch(SLOT_DATA, np.complex64)
    for pair in range(n_pairs):
        rows = grid[1 + 2 * pair :]
        for t in range(2):
            total = np.complex64(0)
            for cluster in range(len(clusters)):
                for offset in CLUSTER_PILOTS[t]:
                    k = clusters[cluster, offset]
                    total += scaled(rows[t, k] * channel[k].conjugate(), inverse_noise[k])
            total *= phasor(-phase_rad)
            phase_rad += np.arctan2(total.imag, total.real)
            derotation[t] = phasor(-phase_rad)
            moment += phase_rad * (1 + 2 * pair + t - n_pairs)
        _track_clusters(rows, derotation, clusters, inverse_noise, channel)
        for row in range(pair * len(slots), min((pair + 1) * len(slots), len(symbols))):
            own = row - pair * len(slots)
            for j in range(SLOT_DATA):
                t, k = j // (SLOT_DATA // 2), np.uint64(slots[own, j])
                symbols[row, j], gains[j], snr[row, j] = rows[t, k], channel[k], inverse_noise[k]
            for j in range(0, SLOT_DATA, simd.LANES):
                at, turn = SLOT_DATA * row + j, simd.splat(derotation[j // (SLOT_DATA // 2)])
                h = simd.load(gains, j)
                gain = simd.power(h) + simd.real(TINY)
                matched = simd.load(symbols, at) * turn * simd.conjugate(h)
                simd.store(symbols, at, simd.over(matched, gain))
                ratio = simd.times(gain, simd.load_reals(snr, at))
                simd.store_reals(snr, at, simd.at_most(ratio, simd.real(1e6)))
    return 3 * moment / (n_pairs * (n_pairs + 1) * (2 * n_pairs + 1))


@kernel
def _track_clusters(
    rows: Complexes,
    derotation: Complexes,
    clusters: Ints,
    inverse_noise: Singles,
    channel: Complexes,
) -> None:
    """Add to each cluster's channel its pilots' mean error, times a Wiener gain."""
    errors, weights = scratch(len(clusters), np.complex64), scratch(len(clusters), np.float64)
    excess, total = 0.0, TINY
    for cluster in range(len(clusters)):
        error, weight = np.complex64(0), 0.0
        for t in range(2):
            for offset in CLUSTER_PILOTS[t]:
                k = clusters[cluster, offset]
                ls_estimate = scaled(rows[t, k] * derotation[t], 1 / PILOT_AMPLITUDE)
                error += scaled(ls_estimate - channel[k], inverse_noise[k])
                weight += inverse_noise[k]
        errors[cluster], weights[cluster] = scaled(error, 1 / weight), weight * PILOT_AMPLITUDE**2
        excess += weights[cluster] * (weights[cluster] * power_of(errors[cluster]) - 1)
        total += weights[cluster] ** 2
    for cluster in range(len(clusters)):
        ratio = max(excess / total, 0.0) * weights[cluster]
        step = scaled(errors[cluster], ratio / (1 + ratio))
        for k in clusters[cluster]:
            channel[k] += step
