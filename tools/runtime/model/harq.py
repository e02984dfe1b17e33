"""Chase-combining HARQ in the model: the SINRs of a burst's transmissions add up."""

from dataclasses import dataclass

import numpy as np

from ....mac.link.harq import MAX_RETRIES_A_FRAME
from ....mac.planning.burst_packing import NO_RETRIES, Packing
from ....mac.settings import CellSettings
from ....scheduler.interface import Floats, Ints


@dataclass(slots=True, eq=False)
class Failed:
    station: int
    mcs: int
    n_slots: int
    first_frame: int
    due_frame: int = 0
    sinr: float = 0.0
    """Effective and linear, summed over its tries."""
    tries: int = 0


class Harq:
    """One direction. The bytes of a failed burst stay in their queue until a try gets through."""

    def __init__(self, settings: CellSettings) -> None:
        self._settings = settings
        self._failed: list[Failed] = []
        self._offered: dict[int, list[Failed]] = {}  # by cell

    def offer(self, cell: int, stations: Ints, frame: int) -> Ints:
        """The retransmissions that a cell's base station knows to be due, as the packer's table."""
        if not self._failed:
            return NO_RETRIES
        oldest = frame - self._settings.harq_life_frames
        self._failed = [each for each in self._failed if each.first_frame >= oldest]
        rows = {station: row for row, station in enumerate(stations.tolist())}
        due = [each for each in self._failed if each.due_frame <= frame and each.station in rows]
        self._offered[cell] = due = due[:MAX_RETRIES_A_FRAME]
        table = [(rows[each.station], each.mcs, each.n_slots) for each in due]
        return np.array(table, np.int64).reshape(-1, 3)

    def stored_sinr(self, cell: int, packing: Packing) -> Floats:
        """What the receiver of each burst holds of it already; shape (B,)."""
        if not self._failed:
            return np.zeros(len(packing.bursts))
        retries = packing.bursts["retry"].tolist()
        return np.array([self._offered[cell][r].sinr if r >= 0 else 0.0 for r in retries], float)

    def settle(
        self, cell: int, stations: Ints, packing: Packing, sinr: Floats, is_lost: list[bool],
        frame: int,
    ) -> None:  # fmt: skip
        """sinr: of each burst, with its earlier tries."""
        settings = self._settings
        for index, (row, mcs, n_slots, _, retry, *_) in enumerate(packing.bursts.tolist()):
            if retry >= 0:
                burst = self._offered[cell][retry]
            elif is_lost[index]:
                burst = Failed(int(stations[row]), mcs, n_slots, frame)
                self._failed.append(burst)
            else:
                continue
            burst.sinr, burst.tries = sinr[index], burst.tries + 1
            burst.due_frame = frame + settings.lead_frames + settings.grant_delay_frames
            if not is_lost[index] or burst.tries > settings.harq_retries:
                self._failed.remove(burst)
