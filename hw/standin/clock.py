"""The stand-ins' sample clock: free-running like a radio's, or waiting for its clients."""

import math
import threading
import time
from collections.abc import Sequence

from ..frontend import Waveform
from .faults import Fault
from .radio import StandInRadio
from .room import Room

_DUPLEX_PATIENCE_S = 30.0
"""For a client that keeps its transmit queue filled, and so means never to run dry."""
_CASUAL_PATIENCE_S = 0.5
_RETURN_PATIENCE_S = 15.0
_MAX_LAG_S = 1.0
_CLIENT_GUARD_S = 0.030
_LOOP_DELAY_SAMPLES = 256  # At least that of the filters and a link.


def tick_samples(waveform: Waveform) -> int:
    return waveform.frame_samples // 2


class Clock:
    """Owns the lock on all the radios. Air time passes only while some buffer is open."""

    def __init__(
        self, waveform: Waveform, room: Room, radios: Sequence[StandInRadio], waits: bool
    ) -> None:
        self.waits = waits
        self.lock = threading.RLock()
        self.ticked = threading.Condition(self.lock)
        self.lost_s = 0.0
        """Wall time by which a free-running clock fell too far behind to make up."""
        self._prodded = threading.Condition(self.lock)
        self._room, self._radios = room, radios
        self._tick = tick_samples(waveform)
        self._tick_s = self._tick / waveform.sample_rate_hz
        # A client that is left with this much queued never has to send zeros for a late answer.
        guard = round(_CLIENT_GUARD_S * waveform.sample_rate_hz)
        self._reserve = self._tick + guard + _LOOP_DELAY_SAMPLES
        # The most that a client is sure to reach: its lead, less a frame in and a frame out.
        self._reach = (waveform.lead_frames - 2) * waveform.frame_samples - _LOOP_DELAY_SAMPLES
        self._duplex: set[StandInRadio] = set()
        self._ticks = 0
        self._faults: list[tuple[Fault, StandInRadio]] = []
        self._stopping = False
        self._first_tick = 3  # Past every crystal's start, and with the kernels compiled.
        room.carry(self._first_tick * self._tick)

    @property
    def time_s(self) -> float:
        return self._ticks * self._tick_s

    def schedule(self, fault: Fault, radio: StandInRadio) -> None:
        with self.lock:
            self._faults.append((fault, radio))
            self._start_faults()
            self._prodded.notify()

    def prod(self) -> None:
        """Say, holding the lock, that a client has done something or has begun to wait."""
        if self.waits:
            self._prodded.notify()

    def stop(self) -> None:
        with self.lock:
            self._stopping = True
            self._prodded.notify()

    def run(self) -> None:
        if self.waits:
            self._run_waiting()
        else:
            self._run_free()

    def _run_free(self) -> None:
        due_s = time.monotonic()
        while not self._stopping:
            due_s += self._tick_s
            early_s = due_s - time.monotonic()
            if early_s < -_MAX_LAG_S:
                self.lost_s -= early_s
                due_s -= early_s
            # Even when behind: the servers need the lock between ticks.
            time.sleep(max(early_s, 0.1 * self._tick_s))
            with self.lock:
                if any(radio.streams or _has_passing_outage(radio) for radio in self._radios):
                    self._advance()

    def _run_waiting(self) -> None:
        while not self._stopping:
            with self.lock:
                held = [self._must_wait_for(radio) for radio in self._radios]
                if not any(held) and any(map(_needs_time, self._radios)):
                    self._advance()
                else:
                    self._prodded.wait(0.1)

    def _advance(self) -> None:
        self._ticks += 1
        self._start_faults()
        for radio in self._radios:
            radio.begin_tick(self.time_s)
        until = (self._first_tick + self._ticks) * self._tick
        self._room.follow_ramps(self.time_s, until - self._tick)
        self._room.carry(until)
        self.ticked.notify_all()

    def _start_faults(self) -> None:
        for fault, radio in [each for each in self._faults if each[0].at_s <= self.time_s]:
            self._faults.remove((fault, radio))
            radio.inject(fault)

    def _must_wait_for(self, radio: StandInRadio) -> bool:
        """Whether a tick now would cost this radio's client something that it could still avoid."""
        now_s, rx, tx = time.monotonic(), radio.rx, radio.tx
        if radio.outage or radio.lingering or radio.throttled:
            return False
        if tx is None or tx.cyclic:
            # A client that was cut off is reconnecting; one that has finished mutes the radio.
            returning = now_s < radio.transmitter_closed_s + _RETURN_PATIENCE_S
            if radio in self._duplex and returning and not radio.chip.tx_powerdown:
                return True
            self._duplex.discard(radio)
        elif tx.blocked_on is not None and not tx.allows(tx.blocked_on):
            radio.lost_samples = 0
        duplex = radio in self._duplex
        patience_s = _DUPLEX_PATIENCE_S if duplex else _CASUAL_PATIENCE_S
        if tx and not tx.cyclic:
            if rx and tx.size >= min(self._reserve, self._reach):
                self._duplex.add(radio)
            # The client tells the time by what it receives, so what it lost it cannot send.
            short = tx.size < min(self._reserve, self._reach - radio.lost_samples)
            if short and tx.allows(tx.block_samples) and now_s < tx.last_used_s + patience_s:
                return True
        if rx and rx.size >= rx.block_samples and now_s < rx.last_used_s + patience_s:
            return duplex or rx.size + radio.tick_samples > rx.capacity
        return False


def _has_passing_outage(radio: StandInRadio) -> bool:
    return any(fault and math.isfinite(fault.end_s) for fault in (radio.outage, radio.lingering))


def _needs_time(radio: StandInRadio) -> bool:
    if radio.outage or radio.lingering or radio.gated:
        return _has_passing_outage(radio)
    return any(
        stream.blocked_on is not None and not radio.can_transfer(stream, stream.blocked_on)
        for stream in radio.streams
    )
