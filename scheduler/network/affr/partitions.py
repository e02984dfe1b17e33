"""How a configuration splits the band, and what a cell's pattern makes of each part."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...interface import Floats, Ints

CONFIGURATIONS = {
    "C1": (1, 0, 0, 0),
    "C2": (0, 1, 1, 1),
    "C3": (1, 1, 1, 1),
    "C4": (3, 1, 1, 1),
    "C5": (5, 1, 1, 1),
    "C6": (9, 1, 1, 1),
    "C7": (9, 5, 5, 5),
    "C8": (0, 1, 1, 0),
    "C9": (1, 1, 1, 0),
}
"""The widths of partitions F0 to F3, as a ratio."""


def group(n_partitions: int) -> tuple[str, ...]:
    """The configurations that have this many partitions."""
    names = tuple(c for c, ratio in CONFIGURATIONS.items() if 4 - ratio.count(0) == n_partitions)
    if not names:
        raise ValueError(f"n_partitions is {n_partitions!r}; it must be 1, 2, 3 or 4")
    return names


@dataclass(frozen=True, kw_only=True)
class Reuse:
    """What the whole network agrees on. Power factors are relative to the boosted partition."""

    threshold_db: float = 18.5
    """A user at or above this SINR is in the centre; any other is at the edge."""
    centre_factor: float = 0.5
    deboosted_factor: float = 0.1
    deboosted_metrics: tuple[float, float] = (0.5, 0.5)
    """The resource metrics of a cell's de-boosted partitions, lowest index first."""
    cap_share: float = 0.1
    """The most of a cell's power that one boosted block may take."""
    per_partition: bool = True
    """Spectral efficiency is over the partition's bandwidth; otherwise over the block's."""

    def __post_init__(self) -> None:
        if not np.isfinite(self.threshold_db):
            raise ValueError(f"threshold_db is {self.threshold_db}; it must be finite")
        for name in ("centre_factor", "deboosted_factor", "cap_share"):
            if not 0 < (value := getattr(self, name)) <= 1:
                raise ValueError(f"{name} is {value}; it must be above 0 and at most 1")
        if len(self.deboosted_metrics) != 2 or not all(0 < m < 1 for m in self.deboosted_metrics):
            raise ValueError("deboosted_metrics must be two numbers between 0 and 1")


class Band(NamedTuple):
    """One cell's view of the N blocks. Each field has shape (N,)."""

    partition: Ints
    factor: Floats
    """Of power; 0 where the cell is silent."""
    metric: Floats
    for_centre: NDArray[np.bool_]
    for_edge: NDArray[np.bool_]

    @property
    def share(self) -> Floats:
        """Each block's nominal share of the cell's power."""
        return self.factor / (self.factor.sum() or 1.0)

    def open_to(self, is_centre: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """(S,) to (S, N)."""
        return np.where(is_centre[:, None], self.for_centre, self.for_edge)


def widths(configuration: str, n_blocks: int) -> Ints:
    """Blocks in F0 to F3. F1 to F3 round alike, and F0 takes the rest if there is an F0."""
    if (ratio := CONFIGURATIONS.get(configuration)) is None:
        raise ValueError(f"configuration is {configuration!r}; it must be one of C1 to C9")
    counts, n_reused = np.zeros(4, np.int64), 3 - ratio[1:].count(0)
    if not ratio[0]:
        counts[1 : 1 + n_reused] = (n_blocks + np.arange(n_reused)[::-1]) // n_reused
        return counts
    if n_blocks > n_reused:
        counts[1 : 1 + n_reused] = max(round(n_blocks * ratio[1] / sum(ratio)), 1)
    counts[0] = n_blocks - counts.sum()
    return counts


def band(
    configuration: str, pattern: int, n_blocks: int, reuse: Reuse, small: bool = False
) -> Band:
    """A macro cell boosts the partition of its pattern. A small cell avoids it: 0 avoids none."""
    if pattern not in range(0 if small else 1, 4):
        raise ValueError(f"pattern is {pattern!r}; it must be 1, 2 or 3, or 0 for a small cell")
    partition = np.repeat(np.arange(4), widths(configuration, n_blocks))
    reused = [p for p in (1, 2, 3) if CONFIGURATIONS[configuration][p]]
    boosted = pattern if pattern in reused else 1  # reuse 2 has no third pattern
    is_boosted = (partition == boosted) & (pattern > 0)
    if small:
        return Band(partition, 1.0 * ~is_boosted, np.ones(n_blocks), ~is_boosted, ~is_boosted)
    factor, metric = np.full(4, reuse.deboosted_factor), np.ones(4)
    factor[0], factor[boosted] = reuse.centre_factor, 1.0
    others = [p for p in reused if p != boosted]
    metric[others] = reuse.deboosted_metrics[: len(others)]
    metric[boosted] = len(reused) - metric[others].sum()
    for_edge = is_boosted if is_boosted.any() else ~is_boosted
    return Band(partition, factor[partition], metric[partition], ~is_boosted, for_edge)
