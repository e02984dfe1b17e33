"""Means with confidence intervals over independent trials."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A mean, and the half-width of its 95% interval: NaN with fewer than two trials."""

    mean: float
    half_width: float
    trials: int

    @property
    def low(self) -> float:
        return self.mean - self.half_width

    @property
    def high(self) -> float:
        return self.mean + self.half_width

    def __format__(self, spec: str) -> str:
        mean = format(self.mean, spec)
        return mean if math.isnan(self.half_width) else f"{mean} ± {self.half_width:{spec}}"


def estimate(samples: ArrayLike) -> Estimate:
    """Student's t interval for the mean. A NaN is a trial with no value, and is left out."""
    values = np.asarray(samples, dtype=float).ravel()
    values = values[~np.isnan(values)]
    n = values.size
    if n < 2:
        return Estimate(float(values[0]) if n else math.nan, math.nan, n)
    quantile = stdtrit(n - 1, (1 + CONFIDENCE) / 2)
    return Estimate(float(values.mean()), float(quantile * values.std(ddof=1) / math.sqrt(n)), n)


def exceeds(first: ArrayLike, second: ArrayLike) -> bool:
    """Whether `first` is above `second` beyond the 95% interval of their paired differences."""
    return estimate(np.subtract(first, second)).low > 0
