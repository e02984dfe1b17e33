"""Holds the policies of both directions to a deadline in every frame."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from .interface import Allocation


class PolicySpec(NamedTuple):
    policy: str
    options: Mapping[str, Any] = {}


class Timing(NamedTuple):
    """Where one frame's decision spent its wall time."""

    outcome: Literal["ok", "late", "failed"]
    latency_us: float
    compute_us: float
    wait_us: float
    check_us: float
    fallback: bool
    resolved: tuple[tuple[int, float, float], ...] = ()
    """The frame, true latency and compute time of each late answer that has arrived since."""


class Decision(NamedTuple):
    downlink: Allocation
    uplink: Allocation | None
    timing: Timing
