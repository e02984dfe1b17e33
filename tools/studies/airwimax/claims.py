"""The paper's claims. Its text gives no values, so each is an ordering at every point."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._kit import Claim, judge
from .experiments import Results

_ABOVE = 1.01
"""One mean is above another if it is more than this many times as large."""
_ALIKE = 1.05

_UNITS = {"mixed": "stations", "download": "stations", "bandwidth": "MHz", "service": "kbit/s"}
_FORMATS = {"throughput_mbps": "{:.2f}", "jain_index": "{:.2f}", "served": "{:.0f}"}
_SUFFIXES = {"throughput_mbps": " Mbit/s", "jain_index": "", "served": " served"}

_Test = Callable[[float, float, float], list[bool]]
"""From the means of max-rate, JEEP and max-min at one point, the conditions that should hold."""


def _falling(max_rate: float, jeep: float, max_min: float) -> list[bool]:
    return [max_rate > _ABOVE * jeep, jeep > _ABOVE * max_min]


def _rising(max_rate: float, jeep: float, max_min: float) -> list[bool]:
    return _falling(max_min, jeep, max_rate)


def _max_rate_lowest(max_rate: float, jeep: float, max_min: float) -> list[bool]:
    return [jeep > _ABOVE * max_rate, max_min > _ABOVE * max_rate]


def _alike(*means: float) -> list[bool]:
    return [max(means) <= _ALIKE * min(means)]


class _Published(NamedTuple):
    statement: str
    experiment: str
    metrics: Sequence[str]
    test: _Test
    points: Sequence[int] = ()
    """Those that it speaks of, if not all."""


_PUBLISHED = (
    _Published(
        "Throughput against station count: max-rate above {} above max-min",
        "mixed", ["throughput_mbps"], _falling,
    ),
    _Published(
        "Jain's index against station count: max-min above {} above max-rate",
        "download", ["jain_index"], _rising,
    ),
    _Published(
        "Throughput against bandwidth: max-rate above {} above max-min",
        "bandwidth", ["throughput_mbps"], _falling,
    ),
    _Published(
        "Stations served against bandwidth: {} and max-min above max-rate",
        "bandwidth", ["served"], _max_rate_lowest,
    ),
    _Published(
        "At 64 and 128 kbit/s, max-rate, {} and max-min carry and serve alike",
        "service", ["throughput_mbps", "served"], _alike, (64, 128),
    ),
    _Published(
        "At higher service rates, max-rate carries most, with {} between",
        "service", ["throughput_mbps"], _falling, (384, 1024),
    ),
    _Published(
        "At higher service rates, max-rate serves fewest, with {} between",
        "service", ["served"], _rising, (384, 1024),
    ),
)  # fmt: skip


def judge_claims(results: Results) -> list[Claim]:
    """Each claim twice: for our JEEP, and for its published form."""
    return [_judge(results, claim, jeep) for jeep in ("jeep", "jeep-paper") for claim in _PUBLISHED]


def _judge(results: Results, claim: _Published, jeep: str) -> Claim:
    points = claim.points or results.points(claim.experiment)
    means = {
        (x, metric): [
            results.at(claim.experiment, x, policy, metric).mean
            for policy in ("max-rate", jeep, "max-min")
        ]
        for metric in claim.metrics
        for x in points
    }
    shown = [
        f"{x} {_UNITS[claim.experiment]}: "
        + ", ".join(
            " / ".join(map(_FORMATS[metric].format, means[x, metric])) + _SUFFIXES[metric]
            for metric in claim.metrics
        )
        for x in (points[0], points[-1])
    ]
    evidence = f"max-rate / {jeep} / max-min at " + "; at ".join(shown)
    return judge(claim.statement.format(jeep), [claim.test(*m) for m in means.values()], evidence)
