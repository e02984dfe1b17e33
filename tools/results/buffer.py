"""Takes the loop's reports as packed bytes and bare arrays, so that the loop pays very little."""

import math
import struct
from collections.abc import Mapping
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


def _packer(dtype: np.dtype[np.void]) -> struct.Struct:
    return struct.Struct("<" + "".join(dtype[name].char for name in dtype.names or ()))


_FRAME, _LINK, _RESOLVED = _packer(rows.FRAME), _packer(rows.LINK), _packer(rows.RESOLVED)


class Buffer:
    """Filled by the loop, then handed over whole, to be turned into a batch off the loop."""

    def __init__(self, station_index: Mapping[str, int], n_subchannels: int) -> None:
        self._station_index = station_index
        self._n_subchannels = n_subchannels
        self._frames = bytearray()
        self._resolved = bytearray()
        self._links = bytearray()
        self._zones = (_Zones(), _Zones())
        self.events: list[EventRow] = []

    def add_frame(
        self, report: FrameReport, slack_us: float, radio: RadioStatus, wall_s: float
    ) -> None:
        down, up = report.downlink, report.uplink
        outcome, latency, compute, wait, check, fallback, resolved = report.timing or _NO_TIMING
        self._frames += _FRAME.pack(
            *(report.frame, report.cell, wall_s, _OUTCOME_CODES[outcome], fallback, latency),
            *(report.snapshot_us, wait, compute, check, report.pack_us, report.encode_us, slack_us),
            *(max(len(down.stations), len(up.stations)), report.map_symbols, report.map_bytes),
            *(down.bursts, down.owner.size, down.slots_moved, down.slots_dropped, 0),
            *(up.bursts, up.owner.size, up.slots_moved, up.slots_dropped, 0),
            *(radio.overruns, radio.underruns, radio.late_frames),
        )
        if not report.cell:  # the rows of late answers name no cell
            self.add_resolved(resolved)
        self._zones[0].add(down)
        self._zones[1].add(up)

    def add_resolved(self, late: LateAnswers) -> None:
        for answer in late:
            self._resolved += _RESOLVED.pack(*answer)

    def add_link(self, report: LinkReport) -> None:
        station = self._station_index[report.station]
        self._links += _LINK.pack(report.frame, station, report.direction == "uplink", *report[3:])

    def batch(self) -> Batch:
        frames = np.frombuffer(self._frames, rows.FRAME)
        bands = [
            zones.bands(frames, direction, self._station_index, self._n_subchannels)
            for direction, zones in enumerate(self._zones)
        ]
        both = np.concatenate(bands)
        return Batch(
            frames,
            np.frombuffer(self._resolved, rows.RESOLVED),
            np.frombuffer(self._links, rows.LINK),
            both[np.argsort(both["frame"], kind="stable")],
            self.events,
        )


class _Zones:
    """One direction's schedules. Nothing changes their arrays, so they are kept and not copied."""

    def __init__(self) -> None:
        self._stations: list[tuple[str, ...]] = []
        self._grids: list[NDArray[Any]] = []

    def add(self, schedule: Schedule) -> None:
        self._stations.append(schedule.stations)
        self._grids += schedule[1:5]

    def _joined(self, field: int, dtype: type[np.generic]) -> NDArray[Any]:
        """One of the four arrays of every schedule, flat and end to end."""
        return np.concatenate([np.zeros(0, dtype), *self._grids[field::4]], None, dtype=dtype)

    def bands(self, frames: Rows, direction: int, index: Mapping[str, int], n: int) -> Rows:
        """A row per frame and station. Also fills in the frames' count of slots used."""
        name = rows.DIRECTIONS[direction]
        n_stations = np.fromiter(map(len, self._stations), np.int64)
        bands = np.zeros(n_stations.sum(), rows.band_dtype(n))
        bands["frame"] = np.repeat(frames["frame"], n_stations)
        bands["station"] = [index[station] for names in self._stations for station in names]
        bands["direction"] = direction
        bands["sinr_db"] = self._joined(0, np.float64).reshape(-1, n)

        owner = self._joined(1, np.int16)
        used = np.flatnonzero(owner >= 0)
        n_columns = np.repeat(frames[f"{name}_slots"] // n, n)
        frame, subchannel = np.divmod(np.repeat(np.arange(n_columns.size), n_columns)[used], n)
        frames[f"{name}_slots_used"] = np.bincount(frame, minlength=len(frames))
        first_row = np.cumsum(n_stations) - n_stations
        cell = (first_row[frame] + owner[used]) * n + subchannel

        slots = np.bincount(cell, minlength=bands.size * n)
        power = np.bincount(cell, self._joined(2, np.float32)[used], bands.size * n)
        mcs = np.full(bands.size * n, -1, np.int8)
        np.maximum.at(mcs, cell, self._joined(3, np.int8)[used])
        bands["slots"] = slots.reshape(-1, n)
        bands["power"] = (power / np.maximum(slots, 1)).reshape(-1, n)
        bands["mcs"] = mcs.reshape(-1, n)
        return bands
