"""Error rates in white noise with a perfect receiver, from theory alone."""

import math
from collections import Counter
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ....phy.coding.convolutional import GENERATOR_X, GENERATOR_Y, KEPT
from ....phy.mcs import MCS_TABLE

_SPECTRUM_TERMS = 5


def _axis(bits_per_symbol: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The L levels of one axis of unit-power QAM, and their Gray labels, shape (L, bits)."""
    width = bits_per_symbol // 2
    index = np.arange(2**width)
    levels = (2 * index - index[-1]) * math.sqrt(1.5 / (2**bits_per_symbol - 1))
    return levels, (index ^ index >> 1)[:, None] >> np.arange(width) & 1


def uncoded_bit_error_rate(bits_per_symbol: int, snr_db: float) -> float:
    """Exact, for Gray-coded square QAM."""
    levels, labels = _axis(bits_per_symbol)
    edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
    landing = np.diff(ndtr((edges - levels[:, None]) * math.sqrt(2 * 10 ** (snr_db / 10))))
    return float((landing * (labels[:, None] != labels).mean(axis=2)).sum() / levels.size)


def _bhattacharyya(bits_per_symbol: int, snr_db: float) -> float:
    """The overlap of the densities received for a zero and for a one, averaged over the bits."""
    levels, labels = _axis(bits_per_symbol)
    snr = 10 ** (snr_db / 10)
    y, dy = np.linspace(-6, 6, 6001, retstep=True)
    density = np.exp(-snr * (y[:, None] - levels) ** 2) * math.sqrt(snr / math.pi) * 2 / levels.size
    return float(np.sqrt((density @ labels) * (density @ (1 - labels))).sum(axis=0).mean() * dy)


@cache
def distance_spectrum(code_rate: float, most: int = 9) -> dict[int, int]:
    """Error events by Hamming weight, summed over the starting points in one puncturing period."""
    kept = KEPT[code_rate]
    period = len(kept) // 2
    events: Counter[int] = Counter()
    # Paths that have left state zero: (the last seven bits, place in the period, weight so far).
    paths = Counter((64, phase, 0) for phase in range(period))
    while paths:
        longer: Counter[tuple[int, int, int]] = Counter()
        for (register, phase, weight), count in paths.items():
            for k, generator in enumerate((GENERATOR_X, GENERATOR_Y)):
                weight += kept[2 * phase + k] * (register & generator).bit_count() % 2
            if weight > most:
                continue
            if register == 1:
                events[weight] += count
                continue
            for bit in (0, 64):
                longer[bit | register >> 1, (phase + 1) % period, weight] += count
        paths = longer
    enough = len(events) >= _SPECTRUM_TERMS
    return dict(sorted(events.items())) if enough else distance_spectrum(code_rate, most + 1)


def union_bound(mcs: int, snr_db: float, block_bits: float) -> float:
    """The convolutional code's block error rate, from the first terms of the union bound.

    Above QPSK it is an approximation: each bit's channel is taken as the Gaussian one with the
    same Bhattacharyya parameter.
    """
    scheme = MCS_TABLE[mcs]
    reach = -2 * math.log(_bhattacharyya(scheme.bits_per_symbol, snr_db))
    spectrum = distance_spectrum(scheme.code_rate)
    per_period = sum(n * ndtr(-math.sqrt(weight * reach)) for weight, n in spectrum.items())
    return -math.expm1(-per_period * block_bits / (len(KEPT[scheme.code_rate]) // 2))
