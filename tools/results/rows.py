"""The rows that a run records, as NumPy records. Their layouts are part of the stored format."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

FORMAT = 1
DIRECTIONS = ("downlink", "uplink")
OUTCOMES = ("ok", "late", "failed", "idle")
"""Of a frame's decision. It is `idle` when no station had joined."""
OK, LATE, FAILED, IDLE = range(4)

STAGES = ("snapshot", "wait", "compute", "check", "pack", "encode")
ZONE_COUNTS = ("bursts", "slots", "slots_moved", "slots_dropped", "slots_used")
RADIO_FAULTS = ("overruns", "underruns", "late_frames")

Rows = NDArray[np.void]

FRAME = np.dtype(
    [
        ("frame", "<i4"),
        ("cell", "<i2"),
        ("wall_s", "<f8"),
        ("outcome", "i1"),
        ("fallback", "?"),
        ("latency_us", "<f4"),
        *((f"{stage}_us", "<f4") for stage in STAGES),
        ("slack_us", "<f4"),
        ("stations", "<i4"),
        ("map_symbols", "<i2"),
        ("map_bytes", "<i4"),
        *((f"{direction}_{count}", "<i4") for direction in DIRECTIONS for count in ZONE_COUNTS),
        *((fault, "<i4") for fault in RADIO_FAULTS),
    ]
)
LINK = np.dtype(
    [
        ("frame", "<i4"),
        ("station", "<i2"),
        ("direction", "i1"),
        ("delivered_bytes", "<i4"),
        ("bursts", "<i4"),
        ("burst_errors", "<i4"),
        ("evm_db", "<f4"),
        ("level_dbfs", "<f4"),
        ("frequency_offset_hz", "<f4"),
        ("timing_offset_samples", "<f4"),
        ("clipped_samples", "<i4"),
    ]
)
RESOLVED = np.dtype([("frame", "<i4"), ("latency_us", "<f4"), ("compute_us", "<f4")])
"""The true times of an answer that came after its frame had been recorded."""


@cache
def band_dtype(n_subchannels: int) -> np.dtype[np.void]:
    """One station, direction and frame, across the band."""
    band = (n_subchannels,)
    return np.dtype(
        [
            ("frame", "<i4"),
            ("station", "<i2"),
            ("direction", "i1"),
            ("sinr_db", "<f4", band),
            ("slots", "u1", band),
            ("power", "<f4", band),
            ("mcs", "i1", band),
        ]
    )


def decided_us(frames: Mapping[str, NDArray[Any]] | Rows) -> NDArray[np.float32]:
    """From the snapshots to usable allocations in hand: the sum of a decision's three stages.

    An answer that came after its frame had gone has its true `compute_us` filled in later. The
    frame did not wait for that, which shows in stages that no longer add up to the latency.
    """
    wait, compute, check = (frames[f"{stage}_us"] for stage in ("wait", "compute", "check"))
    checked_us = frames["latency_us"] - wait - compute  # the part of `check` before any fallback
    rounding_us = 0.01 + 1e-6 * frames["latency_us"]
    was_waited_for = (checked_us > -rounding_us) & (checked_us < check + rounding_us)
    return np.asarray(wait + check + np.where(was_waited_for, compute, 0), np.float32)


EventRow = tuple[int, str, str, str]


class Batch(NamedTuple):
    """Rows of each kind from a short stretch of the run."""

    frames: Rows | None = None
    resolved: Rows | None = None
    links: Rows | None = None
    bands: Rows | None = None
    events: list[EventRow] | None = None


def from_columns(dtype: np.dtype[np.void], columns: Mapping[str, ArrayLike]) -> Rows:
    """Rows as many as the `frame` column. Others are broadcast, or NaN or 0 if left out."""
    rows = np.zeros(np.shape(columns["frame"]), dtype)
    for name in dtype.names or ():
        if name not in columns and dtype[name].base.kind == "f":
            rows[name] = math.nan
    for name, values in columns.items():
        rows[name] = values
    return rows.reshape(-1)
