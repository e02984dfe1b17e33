"""The cell's handle on one Pluto's worker process."""

import contextlib
import logging
import os
import select
import subprocess
import sys
import time
from collections import Counter, deque
from collections.abc import Sequence
from multiprocessing.connection import Connection

from ..frontend import Samples
from ..heap import KEEP_HEAP
from .settings import START_RX_GAIN_DB, RadioSettings
from .wire import RING_FRAMES, Down, Frame, Job, Opened, Tuning, map_rings, new_memory

_log = logging.getLogger(__name__)
_MAX_BACKLOG_FRAMES = RING_FRAMES * 3 // 4
_EXIT_S = 20.0
_WORKER_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", **KEEP_HEAP}


class Radio:
    """Frames come out of `take` in order, and each is answered by `answer`."""

    def __init__(self, settings: RadioSettings) -> None:
        self.settings = settings
        fixed_db = settings.rx_gain_db
        self.tuning = Tuning(0.0, START_RX_GAIN_DB if fixed_db is None else round(fixed_db))
        """As last asked for. Each frame says what it was received with."""
        self.opened: Opened | None = None
        self.latest: Frame | None = None
        self.trouble: str | None = None
        """Why the radio is not streaming, if it has failed."""
        self.down_since_s: float | None = time.monotonic()
        self.backlog: deque[Frame] = deque()
        self._own_counts: Counter[str] = Counter()
        self._worker_counts: Counter[str] = Counter()
        self._next_number: int | None = None
        self._closed = False
        self._spawn(Job(settings, self.tuning))

    @property
    def counts(self) -> Counter[str]:
        return self._own_counts + self._worker_counts

    @property
    def pid(self) -> int:
        return self._process.pid

    def fileno(self) -> int:
        return self._inbox.fileno()

    def take(self) -> tuple[Frame, Samples]:
        """The oldest frame of the backlog."""
        if len(self.backlog) > _MAX_BACKLOG_FRAMES:
            if not self._own_counts["overruns"]:
                _log.warning(
                    "The cell has fallen too far behind %s and is dropping frames; use fewer "
                    "stations, or close busy programs",
                    self.settings.label,
                )
            self._own_counts.update(overruns=1, late_frames=len(self.backlog) - 1)
            self.skip_backlog()
        frame = self.backlog.popleft()
        if frame.number != self._next_number:
            frame = frame._replace(discontinuity=True)
        self._next_number = frame.number + 1
        return frame, self._received.frame(frame.number)

    def skip_backlog(self) -> None:
        """Keep only the newest frame."""
        while len(self.backlog) > 1:
            self.backlog.popleft()

    def answer_buffer(self, frame: Frame) -> Samples:
        """Where to put the samples that answer `frame`, before calling `answer`."""
        return self._answers.frame(frame.number)

    def sent_during(self, frame: Frame) -> Samples:
        """The answer that was due on the air while `frame` was received."""
        return self._answers.frame(frame.number - self.settings.waveform.lead_frames)

    def answer(self, frame: Frame) -> None:
        self._send(frame.number)

    def slack_s(self, frame: Frame) -> float:
        """Wall time left before the worker sends zeros in place of the answer to `frame`."""
        settings, waveform = self.settings, self.settings.waveform
        start = (frame.number + waveform.lead_frames) * waveform.frame_samples
        block_start = start - (start - frame.offset_samples) % settings.block_samples
        due = block_start - settings.guard_samples
        clock_zero_s = (self.latest or frame).clock_zero_s
        return clock_zero_s + due / waveform.sample_rate_hz - time.monotonic()

    def set_tuning(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self._send(tuning)

    def read_message(self) -> None:
        try:
            message = self._inbox.recv()
        except (EOFError, OSError):
            self._replace_worker()
            return
        if isinstance(message, Frame):
            if self.down_since_s is not None and self.latest is not None:
                self._own_counts["reconnections"] += 1
                _log.warning("%s is back", self.settings.label)
            self.down_since_s = self.trouble = None
            self.latest, self._worker_counts = message, message.counts
            self.backlog.append(message)
        elif isinstance(message, Opened):
            self.opened = message
        elif isinstance(message, Down):
            self._note_down(message.reason)

    def stop(self) -> None:
        """Ask the worker to mute the radio and exit, without waiting."""
        self._process.terminate()
        self._outbox.close()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self.stop()
        status = self._reap()
        if status != 0 and self.opened is not None:  # It was killed, crashed, or could not mute.
            was_streaming = self.down_since_s is None
            self._spawn(Job(self.settings, self.tuning, was_streaming, mute_only=True))
            status = self._reap()
        if status != 0 and self.opened is not None:
            _log.warning("Could not reach %s to mute it; unplug it", self.settings.label)

    def _note_down(self, reason: str) -> None:
        if self.down_since_s is None:
            self.down_since_s = time.monotonic()
            _log.warning("Reconnecting: %s", reason)
        self.trouble = reason

    def _replace_worker(self) -> None:
        status = self._reap()
        self._note_down(f"the process for {self.settings.label} ended with status {status}")
        self._own_counts, self._worker_counts = self.counts, Counter()
        self.backlog.clear()
        self._next_number = None
        self._spawn(Job(self.settings, self.tuning, left_on=self.opened is not None))

    def _spawn(self, job: Job) -> None:
        memory = new_memory(self.settings.waveform.frame_samples)
        self._received, self._answers = map_rings(memory)
        (their_inbox, outbox), (inbox, their_outbox) = os.pipe(), os.pipe()
        self._inbox = Connection(inbox, writable=False)
        self._outbox = Connection(outbox, readable=False)
        theirs = (their_inbox, their_outbox, memory)
        try:
            # Its own session keeps the terminal's Ctrl-C from cutting short the muting.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker", *map(str, theirs)],
                pass_fds=theirs,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
                env={**os.environ, **_WORKER_ENVIRONMENT},
            )
        finally:
            for descriptor in theirs:
                os.close(descriptor)
        self._send(job)

    def _reap(self) -> int:
        try:
            self._process.wait(_EXIT_S + 4 * self.settings.timeout_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
        self._inbox.close()
        self._outbox.close()
        return self._process.wait()

    def _send(self, message: Job | Tuning | int) -> None:
        with contextlib.suppress(OSError):  # A dead worker is noticed at its other pipe.
            self._outbox.send(message)


def read_messages(radios: Sequence[Radio], wait_s: float) -> None:
    """Take in all that the workers have sent, waiting up to `wait_s` if no frame is in hand."""
    if any(radio.backlog for radio in radios):
        wait_s = 0.0
    while ready := select.select(radios, [], [], wait_s)[0]:
        for radio in ready:
            radio.read_message()
        wait_s = 0.0
