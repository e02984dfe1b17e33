"""Two streams without timestamps, kept on one clock. No I/O and no threads here.

Time counts received samples. Transmit sample s is heard at time s + offset. The offset is found
with a probe, and stays put until the receiver loses samples or the transmitter runs dry.
"""

import enum
import time
from collections import Counter, deque

import numpy as np

from ..frontend import RadioError, Samples
from .probe import Echo, EchoCheck, ProbeSearch, noise_burst
from .settings import RX_QUEUE_BLOCKS, RadioSettings
from .wire import RING_FRAMES, Frame, Ring, Tuning

ECHO_DELAY_SAMPLES = 1
"""Where a radio hears itself. On one cabled radio this is the path, which must not be negative."""
_SAME_OFFSET_SAMPLES = 2
_POLL_BLOCKS = 8
_UNSTEADY_POLL_BLOCKS = 2
_SETTLE_BLOCKS = 2
"""The one that the radio is filling, and one that may be on its way."""
_CALIBRATION_BLOCKS = 300


class _State(enum.Enum):
    UNSTEADY = enum.auto()  # Muted, until the status bits stay clear.
    PROBING = enum.auto()
    RUNNING = enum.auto()


class Timeline:
    """One connection's streams. `counts` gains the faults, and the frames that they cost."""

    def __init__(
        self,
        settings: RadioSettings,
        rings: tuple[Ring, Ring],
        tuning: Tuning,
        counts: Counter[str],
        first_frame: int = 0,
        flags_underruns: bool = True,
    ) -> None:
        self._settings = settings
        self._received, self._answers = rings
        self._counts = counts
        self._flags_underruns = flags_underruns
        self._frame = settings.waveform.frame_samples
        self._block = settings.block_samples
        self._lead = settings.waveform.lead_frames * self._frame
        self._silence = np.zeros(self._block, np.complex64)
        self._rng = np.random.default_rng()  # Unseeded: no two radios may send the same probe.
        self.tuning = tuning
        self.next_frame = first_frame
        self._now = first_frame * self._frame
        self._settled_at = 0
        self._discontinuity = True
        self._sent = 0
        self._offset: int | None = None
        self._answered_until = 0
        self._answer_in_slot = [-1] * RING_FRAMES
        self._resumed_at = 0
        self._state = _State.UNSTEADY
        self._state_blocks = 0
        self._faults: set[str] = set()
        self._flagged_polls = 0
        self._unpolled_blocks = 0
        self._polled_echo: Echo | None = None
        self._backlog = 0
        self._catching_up = False
        self._search: ProbeSearch | None = None
        self._probe_index: int | None = None
        self._probe_blocks = 0
        self._echo: Echo | None = None
        self._check = EchoCheck(0.0)
        self._awaiting_echo: deque[tuple[int, Samples]] = deque()

    def receive(self, block: Samples) -> None:
        self._received.write(self._now, block)
        self._now += block.size
        self._state_blocks += 1
        self._unpolled_blocks += 1
        if self._state is _State.RUNNING:
            self._check_echoes()
        elif self._state_blocks > _CALIBRATION_BLOCKS:
            raise RadioError(self._why_calibration_fails())
        elif self._search and self._probe_index is not None and self._echo is None:
            self._echo = self._search.push(block, self._now - block.size)
            self._probe_blocks += 1
            if self._probe_blocks > self._settings.tx_queue_blocks + RX_QUEUE_BLOCKS + 6:
                self._state = _State.UNSTEADY

    @property
    def flags_due(self) -> bool:
        """A look at the status bits and the queue takes five requests, or more."""
        is_steady = self._state is not _State.UNSTEADY and not self._backlog
        period = _POLL_BLOCKS if is_steady else _UNSTEADY_POLL_BLOCKS
        return self._echo is not None or self._unpolled_blocks >= period

    def begin_poll(self) -> None:
        """Call it before the status bits are read. Blocks may come and go until `note_flags`."""
        self._unpolled_blocks, self._polled_echo = 0, self._echo

    @property
    def at_frame_start(self) -> bool:
        """A change of tuning that is made now spoils the fewest frames."""
        return self._now % self._frame < self._block

    def note_flags(self, overrun: bool, underrun: bool, queued_samples: int) -> None:
        """Take the status bits, and how many received samples wait in the radio.

        A probe counts only if the bits were clear before and after it.
        """
        self._backlog = max(queued_samples - self._block, 0)  # The guard allows for one block.
        # A transmitter that ran dry has no timing left to keep, so the receiver may have the bus.
        self._catching_up = (underrun or self._catching_up) and self._backlog > 0
        if overrun or underrun or self._catching_up:
            self._suspend()
            self._flagged_polls += 1
            for kind, raised in (("overruns", overrun), ("underruns", underrun)):
                # The bits are also set while the radio idles, before the first calibration.
                if raised and kind not in self._faults and self._offset is not None:
                    self._faults.add(kind)
                    self._counts[kind] += 1
        elif self._state is _State.UNSTEADY:
            density = self._settings.waveform.tone_density
            # A frame long, so that part of it falls where the other end is silent.
            probe = noise_burst(self._frame, density, self._rng)
            self._search = ProbeSearch(probe, self._block)
            self._probe_index, self._probe_blocks, self._echo = None, 0, None
            self._state = _State.PROBING
        elif self._echo and self._echo is self._polled_echo and self._probe_index is not None:
            self._resume(self._echo.time - self._probe_index - ECHO_DELAY_SAMPLES, self._echo.gain)

    def note_tuning(self, tuning: Tuning, queued_samples: int) -> None:
        """The radio was just set to `tuning`. The samples in its queue may hold the old one."""
        self._settled_at = self._now + queued_samples + _SETTLE_BLOCKS * self._block
        self._check.gain *= 10 ** ((tuning.rx_gain_db - self.tuning.rx_gain_db) / 20)
        self.tuning = tuning

    def take_frames(self) -> list[Frame]:
        """The frames completed since the last call; none before the first calibration."""
        numbers = range(self.next_frame, self._now // self._frame)
        self.next_frame = max(self.next_frame, numbers.stop)
        if self._offset is None:
            return []
        clock_zero_s = time.monotonic() - self._now / self._settings.waveform.sample_rate_hz
        frames = []
        for number in numbers:
            tuning = self.tuning if number * self._frame >= self._settled_at else None
            if tuning is None:
                self._received.frame(number)[:] = 0
            # A node ranges again when it is told, so tell it once its answers reach the air.
            told = self._discontinuity and number * self._frame + self._lead >= self._resumed_at
            self._discontinuity &= not told
            counts = self._counts.copy()
            frames.append(Frame(number, tuning, told, clock_zero_s, self._offset, counts))
        return frames

    def answer(self, number: int) -> None:
        """The answer to frame `number` is in its ring. Frames passed over are sent as zeros."""
        start = number * self._frame + self._lead
        self._answered_until = max(self._answered_until, start + self._frame)
        if self._offset is None:
            return
        if self._state is not _State.RUNNING or start < self._resumed_at:
            self._counts["muted_frames"] += 1
        elif start < self._sent + self._offset:
            self._counts["late_frames"] += 1
        else:
            self._answer_in_slot[number % RING_FRAMES] = number

    @property
    def block_due(self) -> bool:
        """False while the next block can wait: for its answer, or for the receiver to catch up.

        While calibrating, the radio's full queue sets the pace.
        """
        if self._state is not _State.RUNNING or self._offset is None:
            return not self._catching_up
        start = self._sent + self._offset
        is_answered = start + self._block <= self._answered_until
        return is_answered or start < self._now + self._backlog + self._settings.guard_samples

    def next_block(self) -> Samples | None:
        """The next block to transmit, if one is due."""
        if not self.block_due:
            return None
        block = self._silence
        if self._state is _State.RUNNING and self._offset is not None:
            start = self._sent + self._offset
            block = self._gather(start)
            self._awaiting_echo.append((start + ECHO_DELAY_SAMPLES, block))
        elif self._state is _State.PROBING and self._search:
            if self._probe_index is None:
                self._probe_index = self._sent
            rest = self._search.probe[self._sent - self._probe_index :]
            block = rest[: self._block] if rest.size else block
        self._sent += self._block
        return block

    def _gather(self, start: int) -> Samples:
        block = self._silence.copy()
        first, skip = divmod(start - self._lead, self._frame)
        split = min(self._block, self._frame - skip)
        for number, part, at in ((first, block[:split], skip), (first + 1, block[split:], 0)):
            if self._answer_in_slot[number % RING_FRAMES] == number:
                part[:] = self._answers.frame(number)[at : at + part.size]
        return block

    def _check_echoes(self) -> None:
        while self._awaiting_echo and self._awaiting_echo[0][0] + self._block <= self._now:
            start, sent = self._awaiting_echo.popleft()
            if start < self._settled_at + self._frame:
                continue
            if not self._check.holds(sent, self._received.read(start, self._block)):
                self._suspend()

    def _suspend(self) -> None:
        if self._state is _State.RUNNING:
            self._state_blocks = self._flagged_polls = 0
        self._state = _State.UNSTEADY
        self._search = self._echo = None
        self._awaiting_echo.clear()

    def _resume(self, offset: int, echo_gain: float) -> None:
        if self._offset is None:
            # Begin with the first frame whose answer is not behind the zeros already queued.
            first = -((self._lead - self._sent - offset) // self._frame)
            self.next_frame = max(self.next_frame, first)
            self._answered_until = self.next_frame * self._frame + self._lead
        else:
            offset = self._reconcile(self._offset, offset)
        self._offset = offset
        self._resumed_at = self._sent + offset
        self._check = EchoCheck(echo_gain)
        self._state, self._state_blocks = _State.RUNNING, 0
        self._search = self._echo = None
        self._faults.clear()

    def _reconcile(self, old: int, new: int) -> int:
        """Choose the offset that keeps frames where they were on the air, if that is known."""
        if not self._faults:
            ran_dry = not self._flags_underruns and new > old + _SAME_OFFSET_SAMPLES
            self._counts["underruns" if ran_dry else "echo_losses"] += 1
        may_have_run_dry = "underruns" in self._faults or not self._flags_underruns
        if "overruns" in self._faults and may_have_run_dry:
            self._discontinuity = True  # Neither stream can date the other.
            return new
        if abs(new - old) <= _SAME_OFFSET_SAMPLES:
            return old
        if new > old:
            return new  # Only the transmitter paused, and time is the receiver's.
        # Only the receiver lost samples, and the transmitter has counted them.
        lost = old - new
        gap = np.zeros(min(lost, RING_FRAMES * self._frame), np.complex64)
        self._received.write(self._now, gap)
        self._now += lost
        self._discontinuity = True
        return old

    def _why_calibration_fails(self) -> str:
        if self._flagged_polls > 10:
            return self._settings.cannot_keep_up
        return (
            f"{self._settings.label} cannot hear its own transmitter, which it needs for timing: "
            "too little leaks from TX to RX; raise tx_gain_db or rx_gain_db, attenuate any strong "
            "signal at its input, couple the two ports with antennas, or on a bench of one radio "
            "check the cable"
        )
