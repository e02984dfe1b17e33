"""The thread that does a recorder's arithmetic and disk work, away from the frame loop."""

import queue
import threading
from collections.abc import Callable

Job = Callable[[], None]

_MOST_WAITING = 64
"""Over ten seconds of a waveform run. Past it the loop waits, rather than memory growing."""


class Writer:
    """Runs jobs in order. The first error is kept for the loop, and later jobs still run."""

    def __init__(self) -> None:
        self.error: Exception | None = None
        self._jobs: queue.Queue[Job | None] = queue.Queue(_MOST_WAITING)
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def finish(self) -> None:
        self._jobs.put(None)
        self._thread.join()

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                job()
            except Exception as error:
                self.error = self.error or error
