"""Noise plus interference power across the band, for each triplet of adjacent subcarriers."""

import numpy as np

from ..jit import TINY, Complexes, Floats, Ints, kernel, power_of
from ..numerology import SUBCHANNEL_TONES, TRIPLET_TONES
from ..ofdm.subcarriers import amc_tones
from ..scratch import scratch

_SUBCHANNEL_TRIPLETS = SUBCHANNEL_TONES // TRIPLET_TONES
_INITIAL_POWER = 1e-12  # below any real noise, so that nothing is dismissed before a measurement
_WINDOW_SAMPLES = 40.0  # per triplet, which is 7 to 15 frames
_MIN_SAMPLES = 12.0  # for an estimate good enough to scale LLRs by
_NEIGHBOURS = 2  # triplets on each side that join in a test
_CHANGE_SIGMAS = 4.0
_FALL_SIGMAS = 3.0
_FLOOR_SIGMAS = 3.0


class NoiseTracker:
    """An exponential average of each triplet over frames, reset where a test finds a jump.

    Triplets that cannot be told from the noise floor share one figure, so white noise is known
    almost exactly while an interferer counts only where it falls.
    """

    def __init__(self, fft_size: int) -> None:
        self._tones = amc_tones(fft_size)
        n_triplets = len(self._tones) // TRIPLET_TONES
        self.power = np.full(n_triplets, _INITIAL_POWER)
        """Per subcarrier, in the grid's units; shape (triplets,)."""
        self.totals = np.zeros((2, n_triplets))
        """Energy and sample count, as a measurement has them too; shape (2, triplets)."""

    def update_from_empty(self, symbol: Complexes, empty: Ints) -> None:
        """Measure the used subcarriers at the positions `empty`, on which nothing was sent."""
        _update_from_empty(self.totals, self.power, symbol, self._tones, empty)


@kernel
def subchannel_noise(noise: Floats, subchannel: int) -> float:
    total = 0.0
    for triplet in range(_SUBCHANNEL_TRIPLETS):
        total += noise[_SUBCHANNEL_TRIPLETS * subchannel + triplet]
    return total / _SUBCHANNEL_TRIPLETS


@kernel
def _update_from_empty(
    totals: Floats, power: Floats, symbol: Complexes, tones: Ints, empty: Ints
) -> None:
    update_noise(totals, power, empty_power(symbol, tones, empty))


@kernel
def empty_power(symbol: Complexes, tones: Ints, empty: Ints) -> Floats:
    """A measurement as `update_noise` takes it, at the positions `empty` among the `tones`."""
    measurement = np.zeros((2, len(tones) // TRIPLET_TONES))
    for position in empty:
        triplet = np.uint64(position) // np.uint64(TRIPLET_TONES)
        measurement[0, triplet] += power_of(symbol[np.uint64(tones[np.uint64(position)])])
        measurement[1, triplet] += 1
    return measurement


@kernel
def _local_means(totals: Floats, neighbours: int, means: Floats, counts: Floats) -> None:
    """The mean power and the sample count over each triplet and its neighbours on each side."""
    n = totals.shape[1]
    for c in range(n):
        means[c] = counts[c] = TINY
    for shift in range(-neighbours, neighbours + 1):
        for c in range(max(-shift, 0), min(n - shift, n)):
            means[np.uint64(c)] += totals[0, np.uint64(c + shift)]
            counts[np.uint64(c)] += totals[1, np.uint64(c + shift)]
    for c in range(n):
        means[c] /= counts[c]


@kernel
def _within_confidence(ratio: float, count: float, sigmas: float) -> bool:
    """Could a mean of `count` unit exponentials be `ratio`?

    A chi-squared test, by the Wilson-Hilferty approximation: the cube root is nearly Gaussian.
    """
    spread = sigmas / (3 * np.sqrt(count))
    low, high = 1 - spread, 1 + spread
    return bool((low * low * low < ratio) & (ratio < high * high * high))


@kernel
def update_noise(totals: Floats, power: Floats, measurement: Floats) -> None:
    """Add a measurement to a tracker's `totals`, and update its `power`."""
    n, is_finite = len(power), True
    relative, ratios, counts = (
        scratch((2, n), np.float64),
        scratch(n, np.float64),
        scratch(n, np.float64),
    )
    for c in range(n):
        is_finite &= measurement[0, c] < np.inf
        relative[0, c], relative[1, c] = measurement[0, c] / power[c], measurement[1, c]
    if not is_finite:
        return
    _local_means(relative, _NEIGHBOURS, ratios, counts)
    for c in range(n):
        is_steady = _within_confidence(ratios[c], counts[c], _CHANGE_SIGMAS)
        # Once its neighbours have been reset, they would hide that a triplet has fallen too.
        own_ratio = measurement[0, c] * totals[1, c] / (measurement[1, c] * totals[0, c])
        if (own_ratio < 1) & (totals[1, c] >= _MIN_SAMPLES):
            is_steady &= _within_confidence(own_ratio, measurement[1, c], _FALL_SIGMAS)
        forgetting = min(1.0, _WINDOW_SAMPLES / (totals[1, c] + TINY)) if is_steady else 0.0
        ratios[c] = forgetting if measurement[1, c] else 1.0
    for row in range(2):
        for c in range(n):
            totals[row, c] = ratios[c] * totals[row, c] + measurement[row, c]
    _smooth(totals, power)


@kernel
def _smooth(totals: Floats, power: Floats) -> None:
    """Power per triplet: the pooled floor, or else a local mean over enough samples."""
    n = totals.shape[1]
    counts, inverse = scratch(n, np.float64), 0.0
    _local_means(totals, _NEIGHBOURS, power, counts)
    for c in range(n):
        inverse += 1 / power[c]
    # The harmonic mean ignores interferers, and so makes a first guess at the floor.
    guess, energy, count = n / inverse, TINY, TINY
    for c in range(n):
        is_floor = _within_confidence(power[c] / guess, counts[c], _FLOOR_SIGMAS)
        energy += is_floor * totals[0, c]
        count += is_floor * totals[1, c]
    floor = energy / count if count > 1 else guess
    for c in range(n):
        power[c] = floor if _within_confidence(power[c] / floor, counts[c], _FLOOR_SIGMAS) else -1
    for c in range(n):
        if power[c] < 0:
            power[c] = _narrowest_mean(totals, c)


@kernel
def _narrowest_mean(totals: Floats, triplet: int) -> float:
    """The mean power over as few neighbours as give enough samples."""
    energy, count = TINY + totals[0, triplet], TINY + totals[1, triplet]
    for reach in range(1, 2 * _NEIGHBOURS + 1):
        if count >= _MIN_SAMPLES:
            break
        for c in (triplet - reach, triplet + reach):
            if 0 <= c < totals.shape[1]:
                energy, count = energy + totals[0, c], count + totals[1, c]
    return float(energy / count)
