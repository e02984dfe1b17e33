"""The base station: each step receives one frame's uplink and builds a later frame."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache, partial
from time import perf_counter_ns
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...phy.tx.downlink import DownlinkTransmitter
from ...scheduler.deadline import Decision
from ...scheduler.interface import FLOW_DTYPE, Ints, Snapshot
from ..direction import DOWNLINK, UPLINK, Direction
from ..flows import ServiceFlow
from ..formats.compressed_maps import FRAME_MODULUS
from ..formats.map_writer import MapWriter
from ..formats.maps import Control, fixed_bytes
from ..formats.pdu import BURST_OVERHEAD_BYTES
from ..link.harq import MAX_RETRIES_A_FRAME, HarqBurst
from ..planning.burst_packing import NO_RETRIES
from ..planning.map_budget import message_room_bytes
from ..planning.planner import Draft, FramePlan, Planner
from ..records import Table
from ..settings import CellSettings
from ..telemetry import DIRECTIONS, Detail, Event, FrameReport, NodeOutput, Report, SentBurst
from .control_grants import ControlScheduler
from .core import Core
from .network_entry import NetworkEntry
from .session import Session, Subscriber
from .staging import Staging
from .uplink import Granted, UplinkProcessor

_Retries = tuple[list[HarqBurst], Ints]
"""The retransmissions on offer, and the same as the packer's table."""
_NO_HARQ: _Retries = [], NO_RETRIES


class _Scheduled(NamedTuple):
    """The rows of the snapshots, which seldom change."""

    sessions: list[Session]
    stations: Ints
    names: tuple[str, ...]
    highest_cid: int

    @classmethod
    def of(cls, sessions: list[Session]) -> Self:
        stations = np.array([session.station for session in sessions], np.int64)
        names = tuple(session.name for session in sessions)
        return cls(sessions, stations, names, sessions[-1].basic_cid if sessions else 0)


class _OpenFrame(NamedTuple):
    """A frame between `receive` and `transmit`."""

    draft: Draft
    control: Control
    messages: bytes
    down_retries: list[HarqBurst]
    up_retries: list[HarqBurst]
    reports: list[Report]
    gather_us: float


class BaseStation:
    """Call `receive` and `transmit` in turn, with the scheduler between them.

    Frame 0 is the first that it builds. It leaves the antenna `lead_frames` later.
    """

    _open: _OpenFrame

    def __init__(
        self, cell: CellSettings, subscribers: Sequence[Subscriber] | Core, detail: Detail,
        index: int = 0, name: str = "",
    ) -> None:  # fmt: skip
        """In a network, cells share a core, and each has its own `index` and `name`."""
        core = subscribers if isinstance(subscribers, Core) else Core(subscribers)
        self.index, self.is_on = index, True
        self.frame = 0
        """The next frame to be built."""
        self._cell, self._detail = cell, detail
        self._planner = Planner(cell, len(core.subscribers), {index: cell.layout})
        self._control = ControlScheduler(cell, self._planner)
        self._entry = NetworkEntry(core, self._planner, self._control, name)
        self._uplink = UplinkProcessor(self._planner, self._entry, detail)
        n_in_flight = cell.grant_delay_frames + cell.lead_frames
        self._maps = MapWriter(cell.layout, cell.grant_delay_frames, n_in_flight)
        self._transmitter = DownlinkTransmitter(cell.layout, cell.fec)
        self._message_room_bytes = cache(
            partial(message_room_bytes, cell.layout, cell.map_repetition)
        )
        self._down_flows, self._up_flows = Staging(FLOW_DTYPE), Staging(FLOW_DTYPE)
        self._scheduled = _Scheduled.of([])
        self._left_out: dict[tuple[str, int], float] = {}

    @property
    def sessions(self) -> Collection[Session]:
        return self._entry.sessions.values()

    def switch(self, on: bool) -> None:
        """Switched off, it loses its sessions. Call `idle` then, in place of the other two."""
        self.is_on = on
        if not on:
            self._entry.end_all(self.frame, "cell-off")

    def relay(self, session: Session, flows: Sequence[ServiceFlow]) -> None:
        """Have a relay's link carry these flows besides its own."""
        self._entry.relay(session, flows)

    def dismiss(self, session: Session) -> None:
        """Forget a mobile that has turned up behind a relay. Its queues go on serving it there."""
        self._entry.release(session)

    def idle(self, n_samples: int) -> NodeOutput:
        """Send silence, and keep count of the network's frames."""
        self._uplink.discard()
        reports: list[Report] = list(self._entry.events)
        self._entry.events.clear()
        self.frame += 1
        return NodeOutput(np.zeros(n_samples, np.complex64), None, reports)

    def receive(self, samples: NDArray[np.complex64]) -> list[Snapshot]:
        """Decode exactly one frame of samples, and return the next frame's snapshots, if any."""
        cell, frame, entry = self._cell, self.frame, self._entry
        heard_frame = frame - cell.lead_frames
        now_s = (heard_frame + 1) * cell.frame_s
        # The PHY goes first, or it would flush the sessions from the cache between two uses.
        uplink = self._uplink.demodulate(samples, heard_frame)
        for session in entry.sessions.values():
            session.connections.tick(heard_frame, frame, now_s)
            for backlog in session.backlogs.values():
                backlog.tick(frame)
        reports = [] if uplink is None else self._uplink.take(uplink, heard_frame, frame, now_s)
        entry.tick(frame)
        reports += entry.events
        entry.events.clear()
        self._open = self._draft(frame, now_s, reports)
        return self._open.draft.snapshots

    def _draft(self, frame: int, now_s: float, reports: list[Report]) -> _OpenFrame:
        cell, layout = self._cell, self._cell.layout
        began_ns = perf_counter_ns()
        listening = [s for s in self._entry.sessions.values() if frame not in s.scan_frames]
        control = self._control.schedule(frame, listening)
        header_bytes = fixed_bytes(control, layout.profile.n_subchannels)
        messages = self._entry.take_messages(frame, self._message_room_bytes(header_bytes))

        sessions: list[Session] = []
        down, up = bytearray(), bytearray()
        for session in listening:
            if session.is_reachable and frame >= session.pauses_until:
                session.list_flows(len(sessions), frame, now_s, down, up)
                sessions.append(session)
        if sessions != self._scheduled.sessions:
            self._scheduled = _Scheduled.of(sessions)
        down_retries, down_table = up_retries, up_table = _NO_HARQ
        if cell.harq:
            down_retries, down_table = _retries(sessions, DOWNLINK, frame)
            up_retries, up_table = _retries(sessions, UPLINK, frame + cell.grant_delay_frames)
        demands = (self._down_flows.table(down), down_table), (self._up_flows.table(up), up_table)
        gather_us = (perf_counter_ns() - began_ns) / 1e3
        _, stations, names, highest_cid = self._scheduled
        draft = self._planner.draft(
            frame, stations, names, demands, header_bytes + len(messages), highest_cid, self.index
        )
        return _OpenFrame(draft, control, messages, down_retries, up_retries, reports, gather_us)

    def transmit(self, decision: Decision | None) -> NodeOutput:
        """Pack the allocations, fill the downlink's bursts from the queues, and modulate."""
        cell, frame = self._cell, self.frame
        draft, control, messages, down_retries, up_retries, reports, gather_us = self._open
        del self._open
        sessions, granted_frame = self._scheduled.sessions, frame + cell.grant_delay_frames
        plan = self._planner.commit(draft, decision)
        planned_ns = perf_counter_ns()
        down, up = plan.packings
        payloads = self._fill(down.bursts, sessions, down_retries, frame)
        granted = self._grant(up.bursts, sessions, up_retries, granted_frame)
        number = frame % FRAME_MODULUS
        maps, downlink, uplink = self._maps.write(
            number, plan.map_symbols, down[:4], up[:4], control
        )
        self._uplink.expect(granted_frame, number, uplink, granted, control)
        map_burst = maps + messages
        samples = self._transmitter.frame(
            map_burst, plan.map_symbols, cell.map_repetition, downlink, payloads, frame
        )
        snapshot_us = plan.snapshot_us + gather_us
        times_us = snapshot_us, plan.pack_us, (perf_counter_ns() - planned_ns) / 1e3
        reports.append(
            FrameReport(
                frame, plan.schedules[DOWNLINK], plan.schedules[UPLINK], plan.map_symbols,
                len(map_burst), plan.timing, *times_us, self.index,
            )
        )  # fmt: skip
        if any(plan.left_out):
            reports += self._note_left_out(frame, plan)
        if self._detail.bursts:
            reports.append(SentBurst(frame, "downlink", self._transmitter.last_fch, is_fch=True))
            reports += [SentBurst(frame, "downlink", data) for data in (map_burst, *payloads)]
        self.frame += 1
        return NodeOutput(samples, None, reports)

    def _note_left_out(self, frame: int, plan: FramePlan) -> Iterator[Event]:
        """An event when a station's minimum does not fit, unless that was so within a second."""
        for direction, stations in zip(DIRECTIONS, plan.left_out, strict=False):
            for station in stations:
                session = self._entry.sessions.get(station + 1)
                last_frame = self._left_out.get((direction, station), -math.inf)
                if session is not None and (frame - last_frame) * self._cell.frame_s > 1:
                    yield Event(frame, session.name, "left-out", direction)
                self._left_out[direction, station] = frame

    def _fill(
        self, bursts: Table, sessions: list[Session], retries: list[HarqBurst], frame: int
    ) -> list[bytes]:
        """Each downlink burst's payload. With HARQ, this also tags it."""
        payloads: list[bytes] = []
        for b, (row, mcs, n_slots, n_bytes, retry, *_) in enumerate(bursts.tolist()):
            session = sessions[row]
            if retry >= 0:
                session.harq[DOWNLINK].resend(retries[retry], frame)
                payload, bursts["tag"][b] = retries[retry].payload, retries[retry].tag
            else:
                payload = session.connections.fill(n_bytes)
                if self._cell.harq and payload:
                    bursts["tag"][b] = session.harq[DOWNLINK].start(mcs, n_slots, frame, payload)
            payloads.append(payload)
        return payloads

    def _grant(
        self, bursts: Table, sessions: list[Session], retries: list[HarqBurst], frame: int
    ) -> list[Granted]:
        """Count each uplink burst against its station's backlog. With HARQ, this also tags it."""
        granted = []
        for b, (row, mcs, n_slots, n_bytes, retry, cid, tag, *_) in enumerate(bursts.tolist()):
            session = sessions[row]
            if retry >= 0:
                session.harq[UPLINK].resend(retries[retry], frame)
                tag = bursts["tag"][b] = retries[retry].tag
            else:
                session.count_grant(max(n_bytes - BURST_OVERHEAD_BYTES, 0), frame)
                if self._cell.harq:
                    tag = bursts["tag"][b] = session.harq[UPLINK].start(mcs, n_slots, frame)
            granted.append((cid, tag, retry < 0))
        return granted


def _retries(sessions: list[Session], direction: Direction, frame: int) -> _Retries:
    """The oldest HARQ retransmissions."""
    waiting = [(row, a) for row, s in enumerate(sessions) for a in s.harq[direction].waiting(frame)]
    if not waiting:
        return _NO_HARQ
    waiting.sort(key=lambda item: item[1].first_frame)
    del waiting[MAX_RETRIES_A_FRAME:]
    table = np.array([(row, a.mcs, a.n_slots) for row, a in waiting], np.int64)
    return [attempt for _, attempt in waiting], table
