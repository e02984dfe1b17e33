"""Keeps the loop's reports as they come, so that the loop pays very little for them."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...hw.frontend import RadioStatus
from ...mac.telemetry import FrameReport, LinkReport, Schedule
from ...scheduler.deadline import LateAnswers
from . import rows
from .rows import Batch, EventRow, Rows

_OUTCOME_CODES = {name: code for code, name in enumerate(rows.OUTCOMES)}
_NO_TIMING = ("idle", math.nan, math.nan, math.nan, math.nan, False, ())


class Buffer:
    """Filled by the loop, then handed over whole, to be turned into a batch off the loop.

    Nothing changes a report or its arrays, so they are kept and not copied. Packing them all
    together takes a quarter of the time, as the code is then in the processor's cache.
    """

    def __init__(self, station_index: Mapping[str, int], n_subchannels: int) -> None:
        self._station_index, self._n_subchannels = station_index, n_subchannels
        self._frames: list[tuple[FrameReport, float, float, int, int, int]] = []
        self.last_answers: list[LateAnswers] = []
        """Those that came after the last frame."""
        self.links: list[LinkReport] = []
        self.events: list[EventRow] = []

    def add_frame(
        self, report: FrameReport, slack_us: float, radio: RadioStatus, wall_s: float
    ) -> None:
        self._frames.append(
            (report, slack_us, wall_s, radio.overruns, radio.underruns, radio.late_frames)
        )

    def batch(self) -> Batch:
        index, reports = self._station_index, [each[0] for each in self._frames]
        frames = _table(rows.FRAME, starmap(_frame_row, self._frames))
        # The rows of late answers name no cell.
        late = [each.timing.resolved for each in reports if each.timing and not each.cell]
        links = ((r.frame, index[r.station], r.direction == "uplink", *r[3:]) for r in self.links)
        zones = [each.downlink for each in reports], [each.uplink for each in reports]
        both = np.concatenate(
            [_bands(zones[way], frames, way, index, self._n_subchannels) for way in range(2)]
        )
        return Batch(
            frames,
            _table(rows.RESOLVED, chain(*late, *self.last_answers)),
            _table(rows.LINK, links),
            both[np.argsort(both["frame"], kind="stable")],
            self.events,
        )


def _table(dtype: np.dtype[np.void], values: Iterable[Sequence[Any]]) -> Rows:
    return np.frombuffer(bytearray().join(starmap(_packer(dtype).pack, values)), dtype)


@cache
def _packer(dtype: np.dtype[np.void]) -> struct.Struct:
    return struct.Struct("<" + "".join(dtype[name].char for name in dtype.names or ()))


def _frame_row(
    report: FrameReport, slack_us: float, wall_s: float, *faults: int
) -> tuple[Any, ...]:
    down, up = report.downlink, report.uplink
    outcome, latency, compute, wait, check, fallback, _ = report.timing or _NO_TIMING
    return (
        *(report.frame, report.cell, wall_s, _OUTCOME_CODES[outcome], fallback, latency),
        *(report.snapshot_us, wait, compute, check, report.pack_us, report.encode_us, slack_us),
        *(max(len(down.stations), len(up.stations)), report.map_symbols, report.map_bytes),
        *(down.bursts, down.owner.size, down.slots_moved, down.slots_dropped, 0),
        *(up.bursts, up.owner.size, up.slots_moved, up.slots_dropped, 0),
        *faults,
    )


def _joined(arrays: Sequence[NDArray[Any]], dtype: type[np.generic]) -> NDArray[Any]:
    """Flat and end to end."""
    return np.concatenate([np.zeros(0, dtype), *arrays], None, dtype=dtype)


def _bands(
    schedules: Sequence[Schedule], frames: Rows, direction: int, index: Mapping[str, int], n: int
) -> Rows:
    """A row per frame and station. Also fills in the frames' count of slots used."""
    stations = [each.stations for each in schedules]
    name = rows.DIRECTIONS[direction]
    n_stations = np.fromiter(map(len, stations), np.int64)
    bands = np.zeros(n_stations.sum(), rows.band_dtype(n))
    bands["frame"] = np.repeat(frames["frame"], n_stations)
    bands["station"] = [index[station] for names in stations for station in names]
    bands["direction"] = direction
    bands["sinr_db"] = _joined([each.sinr_db for each in schedules], np.float64).reshape(-1, n)

    owner = _joined([each.owner for each in schedules], np.int16)
    used = np.flatnonzero(owner >= 0)
    n_columns = np.repeat(frames[f"{name}_slots"] // n, n)
    frame, subchannel = np.divmod(np.repeat(np.arange(n_columns.size), n_columns)[used], n)
    frames[f"{name}_slots_used"] = np.bincount(frame, minlength=len(frames))
    first_row = np.cumsum(n_stations) - n_stations
    cell = (first_row[frame] + owner[used]) * n + subchannel

    slots = np.bincount(cell, minlength=bands.size * n)
    slot_power = _joined([each.power for each in schedules], np.float32)
    power = np.bincount(cell, slot_power[used], bands.size * n)
    mcs = np.full(bands.size * n, -1, np.int8)
    np.maximum.at(mcs, cell, _joined([each.mcs for each in schedules], np.int8)[used])
    bands["slots"] = slots.reshape(-1, n)
    bands["power"] = (power / np.maximum(slots, 1)).reshape(-1, n)
    bands["mcs"] = mcs.reshape(-1, n)
    return bands
