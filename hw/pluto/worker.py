"""The process that owns one Pluto, so that nothing the cell does can hold up its streams.

It stops, and mutes the radio, on a signal, or when the cell closes its pipe or dies.
"""

import contextlib
import gc
import math
import os
import select
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from multiprocessing.connection import Connection

from ..frontend import RadioError
from .device import STALE_BUFFERS_S, Device
from .settings import RadioSettings
from .timeline import Timeline
from .wire import Down, Frame, Job, Opened, Ring, Tuning, map_rings

_RETRY_S = 0.1
_POLL_S = 0.1


class RadioWorker:
    """The main thread listens to the cell. One more receives, one transmits, and one polls.

    Requests have a connection of their own, so that a poll need hold up neither stream.
    """

    def __init__(self, job: Job, rings: tuple[Ring, Ring], outbox: Connection) -> None:
        self._settings = job.settings
        self._rings = rings
        self._outbox = outbox
        self._wanted = job.tuning
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._may_send = threading.Condition(self._lock)
        self._poll_due = threading.Condition(self._lock)
        self._timeline: Timeline | None = None
        self._device: Device | None = None
        self._next_frame = 0
        self._unmuted = job.left_on
        self._released_s = time.monotonic() if job.left_on else -math.inf
        """When our last connection ended."""
        self._stopping = False

    def run(self, inbox: Connection) -> bool:
        """Serve until told to stop. Returns whether the radio was left silent."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, self._stop)
        thread = threading.Thread(target=self._stay_connected)
        thread.start()
        try:
            self._listen(inbox, thread)
        finally:
            self._stopping = True
            while thread.is_alive():
                if device := self._device:
                    device.cancel()
                thread.join(0.02)
        return not self._unmuted or mute_afresh(self._settings, self._may_hold_our_buffers)

    @property
    def _may_hold_our_buffers(self) -> bool:
        return self._unmuted and time.monotonic() < self._released_s + STALE_BUFFERS_S

    def _stop(self, *_: object) -> None:
        self._stopping = True

    def _listen(self, inbox: Connection, thread: threading.Thread) -> None:
        # A fork of the cell may keep the pipe open after the cell's death.
        parent = os.getppid()
        while not self._stopping and thread.is_alive() and os.getppid() == parent:
            if not select.select([inbox], [], [], _POLL_S)[0]:
                continue
            try:
                message = inbox.recv()
            except (EOFError, OSError):
                return
            with self._lock:
                if isinstance(message, Tuning):
                    self._wanted = message
                elif self._timeline:
                    self._timeline.answer(message)
                    self._wake_sender(self._timeline)

    def _stay_connected(self) -> None:
        while not self._stopping:
            try:
                with Device(self._settings) as device:
                    device.claim(self._may_hold_our_buffers)
                    self._use(device)
            except RadioError as error:
                if self._stopping:
                    return
                self._tell(Down(str(error)))
                time.sleep(_RETRY_S)

    def _use(self, device: Device) -> None:
        self._device, self._unmuted = device, True
        try:
            tuning = self._wanted
            self._tell(opened := device.configure(*tuning))
            self._tell(opened := opened._replace(flags_underruns=device.start()))
            self._stream(device, tuning, opened.flags_underruns)
        finally:
            # After a timeout, replies on this connection may belong to earlier requests.
            with contextlib.suppress(RadioError, TypeError, ValueError):
                device.mute()
                self._unmuted = False
            self._device, self._released_s = None, time.monotonic()

    def _stream(self, device: Device, tuning: Tuning, flags_underruns: bool) -> None:
        timeline = Timeline(
            self._settings, self._rings, tuning, self._counts, self._next_frame, flags_underruns
        )
        self._timeline = timeline
        helpers = [
            threading.Thread(target=self._repeat, args=(job, device, timeline))
            for job in (self._transmit, self._poll)
        ]
        for thread in helpers:
            thread.start()
        try:
            while not self._stopping:
                self._receive_block(device, timeline)
        finally:
            with self._lock:
                self._timeline = None
                self._may_send.notify()
                self._poll_due.notify()
            self._next_frame = timeline.next_frame
            device.cancel()
            for thread in helpers:
                thread.join()

    def _receive_block(self, device: Device, timeline: Timeline) -> None:
        block = device.read()
        with self._lock:
            timeline.receive(block)
            frames = timeline.take_frames()
            self._wake_sender(timeline)
            if timeline.flags_due:
                self._poll_due.notify()
        for frame in frames:
            self._tell(frame)
        if (wanted := self._wanted) != timeline.tuning and timeline.at_frame_start:
            if wanted.tuning_hz != timeline.tuning.tuning_hz:
                device.tune(wanted.tuning_hz)
            if wanted.rx_gain_db != timeline.tuning.rx_gain_db:
                device.set_rx_gain(wanted.rx_gain_db)
            queued_samples = device.queued_samples()
            with self._lock:
                timeline.note_tuning(wanted, queued_samples)

    def _transmit(self, device: Device, timeline: Timeline) -> None:
        with self._lock:
            self._may_send.wait_for(lambda: timeline.block_due or self._timeline is not timeline)
            block = timeline.next_block()
        if block is not None:
            device.write(block)

    def _poll(self, device: Device, timeline: Timeline) -> None:
        with self._lock:
            self._poll_due.wait_for(lambda: timeline.flags_due or self._timeline is not timeline)
            if self._timeline is not timeline:
                return
            timeline.begin_poll()
        flags, queued_samples = device.take_flags(), device.queued_samples()
        with self._lock:
            timeline.note_flags(*flags, queued_samples)
            self._wake_sender(timeline)

    def _wake_sender(self, timeline: Timeline) -> None:
        if timeline.block_due:
            self._may_send.notify()

    def _repeat(
        self, job: Callable[[Device, Timeline], None], device: Device, timeline: Timeline
    ) -> None:
        try:
            while self._timeline is timeline:
                job(device, timeline)
        except RadioError:
            pass  # The receiving thread reports the lost connection.
        finally:
            device.cancel()

    def _tell(self, message: Opened | Down | Frame) -> None:
        """Drop the message rather than wait for a cell that has stopped reading."""
        with contextlib.suppress(OSError):
            if select.select([], [self._outbox], [], 0)[1]:
                self._outbox.send(message)


def mute_afresh(settings: RadioSettings, even_if_busy: bool) -> bool:
    """Mute a radio over a new connection. Returns whether that worked.

    even_if_busy: open buffers are taken for those of our own lost connection.
    """
    for _ in range(3):
        try:
            with Device(settings) as device:
                if not even_if_busy:
                    device.claim()
                device.mute()
        except RadioError:
            time.sleep(_RETRY_S)
        else:
            return True
    return False


def _hush_libiio() -> None:
    """It prints bare error numbers, even on a clean exit. Python's own errors still get out."""
    with contextlib.suppress(OSError):
        sys.stderr = os.fdopen(os.dup(2), "w", buffering=1)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def main() -> int:
    """Exit status 0 says that the radio is silent."""
    _hush_libiio()
    inbox_fd, outbox_fd, memory_fd = map(int, sys.argv[1:])
    inbox = Connection(inbox_fd, writable=False)
    try:
        job: Job = inbox.recv()
    except EOFError:
        return 0
    if job.mute_only:
        return int(not mute_afresh(job.settings, job.left_on))
    worker = RadioWorker(job, map_rings(memory_fd), Connection(outbox_fd, readable=False))
    gc.freeze()  # A full collection would hold up both streams.
    return int(not worker.run(inbox))


if __name__ == "__main__":
    sys.exit(main())
