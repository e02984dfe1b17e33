"""The two phases. C counts configurations, B cells and K users."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...interface import Floats, Ints
from ..utility.problem import Flags, Solution
from ..utility.solver import Scheme, solve
from .network import Network, Sample


class Reports(NamedTuple):
    """What the cells find for one sample of the channel."""

    configurations: tuple[str, ...]
    utility: Floats
    """Shape (C, B)."""
    failed: Flags
    """Shape (C, B): the cell could not keep its minimum rates. Its solution says why."""
    solutions: Sequence[Sequence[Solution]] = ()
    """By configuration and cell. A solution's users are that cell's, in order."""
    is_centre: Flags | None = None
    """Shape (K,)."""
    preferred: Ints | None = None
    """Shape (C, K): the partition that each user would like best."""


class Choice(NamedTuple):
    configuration: str
    utility: Floats
    """Shape (C,): the mean over cells, summed over samples."""
    failures: Ints
    """Shape (C,): how many reports failed."""


def distributed_phase(
    network: Network, configurations: Sequence[str], scheme: Scheme = "greedy", *,
    time_limit_s: float = 10.0,
) -> Reports:  # fmt: skip
    """Every cell solves its knapsack under each configuration. The time limit is per solve."""
    if not configurations:
        raise ValueError("configurations is empty")
    sample, solutions, preferred = Sample(network), [], []
    for configuration in configurations:
        bands = sample.bands(configuration)
        gain = sample.gain(bands)
        knapsacks = (sample.knapsack(cell, each, gain) for cell, each in enumerate(bands))
        solutions.append([solve(each, scheme, time_limit_s=time_limit_s) for each in knapsacks])
        preferred.append(sample.preferred_partitions(bands, gain))
    utility = np.array([[each.utility for each in row] for row in solutions])
    status = np.array([[each.status for each in row] for row in solutions])
    failed = (status != "optimal") & (status != "feasible")
    return Reports(
        tuple(configurations), utility, failed, solutions, sample.is_centre, np.array(preferred)
    )


def central_phase(reports: Sequence[Reports], current: str | None = None) -> Choice:
    """The fewest failures, then the most utility. A tie keeps `current`, or takes the first."""
    if not reports or any(each.configurations != reports[0].configurations for each in reports):
        raise ValueError("reports must hold one sample or more, all of the same configurations")
    names = reports[0].configurations
    utility = np.sum([np.mean(each.utility, axis=1) for each in reports], axis=0)
    failures = np.sum([np.sum(each.failed, axis=1) for each in reports], axis=0)
    best = max(range(len(names)), key=lambda c: (-failures[c], utility[c], names[c] == current))
    return Choice(names[best], utility, failures)
