"""Who gets the uplink's control column and its sounding symbol. No policy has a say in it."""

from collections import deque
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from ..formats.channel_report import FULL, SHORT, WIDEBAND, report_bytes
from ..formats.maps import CdmaGrant, Control, ControlGrant
from ..planning.control_column import new_turns, share_column, size_poll
from ..planning.planner import Planner
from ..settings import CellSettings
from .session import Session
from .staging import Staging

_CDMA_GRANT_LIFE_FRAMES = 12  # a grant names its code's frame by only four bits


class ControlScheduler:
    def __init__(self, cell: CellSettings, planner: Planner) -> None:
        self._cell, self._uplink = cell, planner.uplink
        self._n_slots = cell.layout.profile.n_subchannels
        forms = FULL, SHORT, WIDEBAND
        self._report_bytes = np.array([report_bytes(self._n_slots, cell.harq, f) for f in forms])
        self._needs = Staging((np.int64, 5))
        self._turns = new_turns(len(planner.uplink.links))
        self._grants = np.zeros((self._n_slots, 4), np.int64)
        self._sounders = np.zeros(cell.layout.sounding_capacity, np.int64)
        self._cdma: deque[tuple[int, CdmaGrant]] = deque()
        if len(planner.uplink.links):  # or the first poll would stall its frame to load the kernel
            size_poll(planner.uplink.links, planner.uplink.rule, 0, 0, 1)

    def grant_code(self, grant: CdmaGrant, frame: int) -> None:
        self._cdma.append((frame, grant))

    def forget(self, station: int) -> None:
        self._turns[:, station] = 0

    def schedule(self, frame: int, sessions: Sequence[Session]) -> Control:
        """Codes and polls may each take a part of the column; stations take turns at the rest."""
        cdma = self._take_cdma(frame) if self._cdma else []
        free = self._n_slots
        for each in cdma:
            free -= each.n_slots
        needs = bytearray()
        overdue, to_poll = frame - self._cell.grant_interval_frames, []
        for session in sessions:
            needs += session.control_needs()
            if session.needs_polls and session.polled_frame <= overdue:
                to_poll.append(session)
        polls, for_polls = self._size_polls(to_poll) if to_poll else ([], 0)

        is_segmented = self._cell.layout.segmented
        n_grants, n_sounders = share_column(
            self._needs.table(needs), self._turns, self._uplink.links,
            self._uplink.rule, self._report_bytes, free - min(for_polls, free // 3), frame,
            is_segmented, self._grants, self._sounders,
        )  # fmt: skip
        grants = []
        for place, mcs, n_slots, _ in self._grants[:n_grants].tolist():
            grants.append(ControlGrant(sessions[place].basic_cid, mcs, n_slots))
            sessions[place].polled_frame, free = frame, free - n_slots
        for session, grant in polls:
            if session.polled_frame < frame and grant.n_slots <= free:
                grants.append(grant)
                session.polled_frame, free = frame, free - grant.n_slots

        if is_segmented and grants:
            # Those at either end may meet a neighbour's, so stations take turns there.
            grants = grants[frame % len(grants) :] + grants[: frame % len(grants)]
        return Control(cdma, grants, [k + 1 for k in self._sounders.tolist()[:n_sounders]])

    def _take_cdma(self, frame: int) -> list[CdmaGrant]:
        while self._cdma and frame - self._cdma[0][0] > _CDMA_GRANT_LIFE_FRAMES:
            self._cdma.popleft()
        free, cdma = self._n_slots, []
        while self._cdma and free - self._cdma[0][1].n_slots >= self._n_slots // 3:
            cdma.append(self._cdma.popleft()[1])
            free -= cdma[-1].n_slots
        return cdma

    def _size_polls(self, due: list[Session]) -> tuple[list[tuple[Session, ControlGrant]], int]:
        """The longest waiting first, and the slots that all would take."""
        polls, links, rule = [], self._uplink.links, self._uplink.rule
        for s in sorted(due, key=attrgetter("polled_frame")):
            mcs, n_slots = size_poll(links, rule, s.station, s.missed_grants, s.request_bytes)
            polls.append((s, ControlGrant(s.basic_cid, mcs, n_slots)))
        return polls, sum([grant.n_slots for _, grant in polls])
