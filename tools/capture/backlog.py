"""Disk writes on a thread of their own, which drops work rather than make a frame wait."""

import logging
import queue
import threading
from collections.abc import Callable

MAX_WAITING_BYTES = 128 << 20

_log = logging.getLogger(__name__)


class Backlog:
    """Runs writes in order. After one fails, as on a full disk, the rest are dropped."""

    def __init__(self, name: str) -> None:
        self.error: str | None = None
        self._name = name
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], int] | None] = queue.SimpleQueue()
        # Each count has one writer, so no lock is needed.
        self._offered_bytes = self._done_bytes = 0
        self._thread: threading.Thread | None = None

    def has_room(self, n_bytes: int) -> bool:
        waiting = self._offered_bytes - self._done_bytes
        return self.error is None and waiting + n_bytes <= MAX_WAITING_BYTES

    def add(self, write: Callable[[], None], n_bytes: int) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, name=self._name, daemon=True)
            self._thread.start()
        self._offered_bytes += n_bytes
        self._jobs.put((write, n_bytes))

    def finish(self) -> None:
        """Wait for what was added."""
        if self._thread is not None:
            self._jobs.put(None)
            self._thread.join()
            self._thread = None

    def attempt(self, write: Callable[[], None]) -> None:
        """Write now, and keep any error: a lost recording must not cost the run its results."""
        try:
            write()
        except OSError as error:
            if self.error is None:
                self.error = error.strerror or str(error)
                _log.warning("%s stopped: %s", self._name, self.error)

    def report(self, unit: str, offered: int, written: int) -> dict[str, object]:
        """For the summary."""
        if offered > written and self.error is None:
            _log.warning("%s dropped %d %s: the disk is slow", self._name, offered - written, unit)
        return {unit: written, f"dropped_{unit}": offered - written, "error": self.error}

    def _work(self) -> None:
        while job := self._jobs.get():
            if self.error is None:
                self.attempt(job[0])
            self._done_bytes += job[1]
