"""Records a run as it goes, and finishes its directory."""

import contextlib
import dataclasses
import json
import math
import shutil
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...configs.loading import dump_scenario
from ...configs.schema.scenario import Scenario
from ...hw.frontend import RadioStatus
from ...mac.telemetry import Event, FlowKey, FrameReport, LinkReport, ReceiverTotals, SenderTotals
from ...scheduler.deadline import LateAnswers
from . import journal, rows
from .buffer import Buffer
from .directory import DirectoryTakenError, remove_empty_files, write_atomically
from .expectations import Summary
from .preface import describe_preface
from .rows import Batch
from .strict_json import dumps, plain
from .summary import NO_TOTALS, summarise
from .tally import Tally
from .writer import Job, Writer

_FLUSH_S = 0.2
_CHECKPOINT_S = 0.4
_CHECKPOINT_S_PER_FLOW = 1e-3
"""A model with thousands of flows saves their totals less often, or it would do little else."""


class Recorder:
    """Call it from one thread. With no directory it keeps only what the summary needs.

    nodes: those whose totals it will be given, if not all. The others' figures stay unknown.
    Once the disk fails, the next call to `frame`, `frames` or `checkpoint` raises OSError.
    """

    def __init__(
        self,
        scenario: Scenario,
        directory: Path | None,
        *,
        nodes: Collection[str] | None = None,
        subchannel_offsets_hz: ArrayLike | None = None,
    ) -> None:
        if subchannel_offsets_hz is None:
            subchannel_offsets_hz = scenario.layout.profile.subchannel_offsets_hz
        offsets_hz = np.asarray(subchannel_offsets_hz).tolist()
        self.directory = directory
        self._preface = describe_preface(scenario, nodes, offsets_hz)
        self._n_subchannels = len(offsets_hz)
        self._sinr_every = scenario.record.sinr_every
        self._index = {station.name: index for index, station in enumerate(scenario.stations)}
        self._tally = Tally(len(self._index), self._n_subchannels)
        self._buffer = Buffer(self._index, self._n_subchannels)
        self._totals = NO_TOTALS
        self._journal = None if directory is None else self._claim(directory, scenario)
        self._writer = None if directory is None else Writer()
        self._has_raised = False
        self._summary: Summary | None = None
        self.start()

    def start(self) -> None:
        """Mark the end of start-up, from which wall time counts."""
        self._started = time.monotonic()
        self._next_flush = self._started + _FLUSH_S
        self._next_checkpoint = self._started + _CHECKPOINT_S if self._writer else math.inf

    def frame(self, report: FrameReport, slack_us: float, radio: RadioStatus) -> None:
        now = time.monotonic()
        self._buffer.add_frame(report, slack_us, radio, now - self._started)
        if now >= self._next_flush:
            self._flush()
            self._raise_if_failed()

    def resolve(self, late: LateAnswers) -> None:
        """Take the true times of answers that came after the last frame."""
        self._buffer.last_answers.append(late)

    def link(self, report: LinkReport) -> None:
        self._buffer.links.append(report)

    def event(self, event: Event) -> None:
        self._buffer.events.append((int(event.frame), event.station, event.kind, event.detail))

    def frames(self, columns: Mapping[str, ArrayLike]) -> None:
        """Many frames at once, as columns of `rows.FRAME`. `outcome` indexes `rows.OUTCOMES`."""
        now = {"wall_s": time.monotonic() - self._started}
        self._submit_batch(Batch(frames=rows.from_columns(rows.FRAME, {**now, **columns})))
        self._raise_if_failed()

    def links(self, columns: Mapping[str, ArrayLike]) -> None:
        """Columns of `rows.LINK`. `station` and `direction` index the scenario's and DIRECTIONS."""
        self._submit_batch(Batch(links=rows.from_columns(rows.LINK, columns)))

    def sinr(
        self,
        frames: ArrayLike,
        direction: str,
        stations: Sequence[str],
        sinr_db: ArrayLike,
        *,
        slots: ArrayLike = 0,
        power: ArrayLike = 0.0,
        mcs: ArrayLike = -1,
    ) -> None:
        """F frames of K stations at once. Arrays are (F, K, N); NaN marks an absent station."""
        bands = rows.from_columns(
            rows.band_dtype(self._n_subchannels),
            {
                "frame": np.repeat(np.reshape(frames, (-1, 1)), len(stations), axis=1),
                "station": [self._index[name] for name in stations],
                "direction": rows.DIRECTIONS.index(direction),
                "sinr_db": sinr_db,
                "slots": slots,
                "power": power,
                "mcs": mcs,
            },
        )
        is_absent = np.isnan(bands["sinr_db"][:, 0])
        self._submit_batch(Batch(bands=bands[~is_absent] if is_absent.any() else bands))

    @property
    def checkpoint_due(self) -> bool:
        return time.monotonic() >= self._next_checkpoint

    def checkpoint(
        self,
        senders: Mapping[FlowKey, SenderTotals],
        receivers: Mapping[FlowKey, ReceiverTotals],
        radio: RadioStatus,
        scheduler_info: Mapping[str, Any],
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        """Keep the totals so far. They are copied, so the caller may go on changing them."""
        totals = self._totals = {
            "senders": [[*key, _copied(flow)] for key, flow in senders.items()],
            "receivers": [[*key, _copied(flow)] for key, flow in receivers.items()],
            "radio": plain(dataclasses.asdict(radio)),
            "scheduler": plain(scheduler_info),
            "extra": plain(extra or {}),
        }
        self._flush()
        if self._writer is not None:
            pause_s = max(_CHECKPOINT_S, _CHECKPOINT_S_PER_FLOW * len(receivers))
            self._next_checkpoint = time.monotonic() + pause_s
            self._submit(lambda: self._save_totals(totals))
            self._raise_if_failed()

    def close(
        self,
        outcome: Literal["complete", "interrupted", "failed"],
        wall_s: float | None = None,
        error: str | None = None,
    ) -> Summary:
        """Finish the directory and return the summary, which says so if the disk failed."""
        if self._summary is not None:
            return self._summary
        wall_s = time.monotonic() - self._started if wall_s is None else wall_s
        self._flush()
        if self._writer is not None:
            self._writer.finish()
            if self._writer.error is not None:
                outcome, error = "failed", self._explain(self._writer.error)
        self._summary = summarise(self._preface, self._tally, self._totals, outcome, wall_s, error)
        if self.directory is not None:
            self._finish_directory(self.directory, self._summary)
            remove_empty_files(self.directory)
        return self._summary

    def _claim(self, directory: Path, scenario: Scenario) -> journal.Journal:
        directory.mkdir(parents=True, exist_ok=True)
        try:
            # Exclusive, so that of two runs that were given one directory only one goes on.
            with (directory / "config.yaml").open("x", encoding="utf-8") as file:
                file.write(dump_scenario(scenario))
            return journal.Journal(directory, self._preface)
        except FileExistsError:
            raise DirectoryTakenError(f"{directory} already holds a run") from None
        except OSError as error:
            # Left empty, the directory can be given again.
            shutil.rmtree(directory / journal.FOLDER, ignore_errors=True)
            with contextlib.suppress(OSError):
                (directory / "config.yaml").unlink()
            raise OSError(self._explain(error)) from None

    def _flush(self) -> None:
        full, self._buffer = self._buffer, Buffer(self._index, self._n_subchannels)
        self._next_flush = time.monotonic() + _FLUSH_S
        self._submit(lambda: self._store(full.batch()))

    def _submit_batch(self, batch: Batch) -> None:
        self._submit(lambda: self._store(batch))

    def _submit(self, job: Job) -> None:
        if self._writer is None:
            job()
        else:
            self._writer.submit(job)

    def _store(self, batch: Batch) -> None:
        self._tally.add(batch)
        # After a failed write, what followed the torn block could not be read back.
        if self._journal is None or (self._writer and self._writer.error):
            return
        if batch.bands is not None and self._sinr_every > 1:
            batch = batch._replace(bands=batch.bands[batch.bands["frame"] % self._sinr_every == 0])
        self._journal.append(batch)

    def _save_totals(self, totals: dict[str, Any]) -> None:
        assert self._journal is not None
        # Encoding holds the GIL, so do it a flow at a time and let the loop in between.
        parts = []
        for name, value in totals.items():
            is_flows = isinstance(value, list)
            text = f"[{','.join(map(_encode_and_yield, value))}]" if is_flows else json.dumps(value)
            parts.append(f'"{name}":{text}')
        self._journal.replace_totals(f"{{{','.join(parts)}}}".encode())

    def _raise_if_failed(self) -> None:
        if self._writer is not None and self._writer.error is not None and not self._has_raised:
            self._has_raised = True
            if isinstance(self._writer.error, OSError):
                raise OSError(self._explain(self._writer.error))
            raise self._writer.error

    def _explain(self, error: Exception) -> str:
        return f"cannot write to {self.directory}: {getattr(error, 'strerror', None) or error!s}"

    def _finish_directory(self, directory: Path, summary: Summary) -> None:
        """The summary goes first, and the journal stays until the tables are whole."""
        from .parquet import TABLES, JournalTables

        assert self._journal is not None
        try:
            self._journal.close()
            write_atomically(directory / "summary.json", f"{dumps(summary)}\n".encode())
            tables = JournalTables(directory, list(self._index), self._n_subchannels)
            for name in TABLES:
                tables.write(name)
            shutil.rmtree(directory / journal.FOLDER)
        except OSError as error:
            summary |= {"outcome": "failed", "passed": False}
            summary["error"] = summary["error"] or self._explain(error)
            with contextlib.suppress(OSError):
                write_atomically(directory / "summary.json", f"{dumps(summary)}\n".encode())


def _copied(totals: SenderTotals | ReceiverTotals) -> dict[str, Any]:
    return {
        name: dict(value) if isinstance(value, dict) else value
        for name, value in vars(totals).items()
    }


def _encode_and_yield(flow: object) -> str:
    time.sleep(0)
    try:
        return json.dumps(flow, allow_nan=False)
    except (TypeError, ValueError):
        return json.dumps(plain(flow))
