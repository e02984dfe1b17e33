"""Percentiles of a stream of any length, in bounded memory."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

PERCENTILES = {"p50": 0.5, "p99": 0.99, "p999": 0.999, "max": 1.0}

_MOST_EXACT = 16_384
_BIN_WIDTH = 0.002
"""In asinh(value), so a bin spans 0.2% of its value on either side of zero."""
_ZERO_BIN = 12_000


class Distribution:
    """Exact for a short run, and within 0.1% for a long one. The extremes are always exact."""

    def __init__(self) -> None:
        self.count = 0
        self.least = math.inf
        self.greatest = -math.inf
        self._total = 0.0
        self._values: NDArray[np.float64] = np.empty(0)
        self._bins: NDArray[np.int64] | None = None

    def add(self, values: ArrayLike) -> None:
        """NaN stands for not measured, and is left out."""
        new = np.asarray(values, np.float64).ravel()
        new = new[np.isfinite(new)]
        if not new.size:
            return
        self.count += new.size
        self.least = min(self.least, float(new.min()))
        self.greatest = max(self.greatest, float(new.max()))
        self._total += float(new.sum())
        if self._bins is None:
            new = self._values = np.concatenate([self._values, new])
            if self.count <= _MOST_EXACT:
                return
            self._bins, self._values = np.zeros(2 * _ZERO_BIN + 1, np.int64), np.empty(0)
        bins = np.clip(np.rint(np.arcsinh(new) / _BIN_WIDTH), -_ZERO_BIN, _ZERO_BIN)
        np.add.at(self._bins, bins.astype(np.int64) + _ZERO_BIN, 1)

    @property
    def mean(self) -> float | None:
        return self._total / self.count if self.count else None

    def quantile(self, share: float) -> float | None:
        """The least value that at least `share` of all values do not exceed."""
        if not self.count:
            return None
        rank = _rank(share, self.count)
        if rank in (1, self.count):
            return self.least if rank == 1 else self.greatest
        if self._bins is None:
            return float(np.partition(self._values, rank - 1)[rank - 1])
        found = int(np.searchsorted(np.cumsum(self._bins), rank))
        return min(max(math.sinh((found - _ZERO_BIN) * _BIN_WIDTH), self.least), self.greatest)

    def percentiles(self) -> dict[str, float | None]:
        return {name: self.quantile(share) for name, share in PERCENTILES.items()}


def counted_percentiles(
    counts: Mapping[int, int], shares: Mapping[str, float]
) -> dict[str, float | None]:
    """Percentiles of values that come as a count of each."""
    values = sorted(counts)
    running = np.cumsum([counts[value] for value in values])
    if not values or not running[-1]:
        return dict.fromkeys(shares)
    return {
        name: values[int(np.searchsorted(running, _rank(share, int(running[-1]))))]
        for name, share in shares.items()
    }


def _rank(share: float, count: int) -> int:
    return max(math.ceil(share * count - 1e-9), 1)
