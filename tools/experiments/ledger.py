"""A sweep's finished points, kept on disk as they come so that it can resume."""

import fcntl
import json
from pathlib import Path
from types import TracebackType
from typing import Self

from ...configs.errors import InputError
from .points import Outcome

NAME = "points.jsonl"


class Ledger:
    """A line of JSON per point. Only one process at a time can hold it."""

    def __init__(self, directory: Path) -> None:
        self._file = (directory / NAME).open("a+b")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(f"another sweep is running in {directory}") from None
        self.outcomes: dict[int, Outcome] = {}
        self._file.seek(0)
        line = b"\n"
        for line in self._file:
            try:
                entry = json.loads(line)
                index = entry.pop("point")
                self.outcomes[index] = Outcome(**entry)
            except (ValueError, TypeError, KeyError, AttributeError):
                continue  # Torn by a crash, so that point runs again.
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def add(self, index: int, outcome: Outcome) -> None:
        self.outcomes[index] = outcome
        self._file.write(json.dumps({"point": index, **outcome._asdict()}).encode() + b"\n")
        self._file.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._file.close()
