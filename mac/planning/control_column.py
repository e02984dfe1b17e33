"""Whose turn it is to report and to sound, and what each control grant needs.

The base station and the system-level model share these rules. No policy has a say in them.
"""

import numpy as np

from ...phy.scratch import scratch
from ...scheduler.interface import Floats, Ints
from ..formats.channel_report import FULL, SHORT, WIDEBAND
from ..formats.maps import control_power_db
from ..records import Record, Table, kernel
from .link_adaptation import LOSS_DB_PER_VARIANCE
from .mcs_choice import BYTES_PER_SLOT, REPETITION, fade_margin_db

# From 16-QAM 3/4 down: a faster one would save no slot, and reports must arrive.
_CONTROL_MCS = np.array([3, 2, 1, 0, 7, 8, 9])
_Z = 1.4  # a report may fail one time in twelve, as the next makes up for it
_SHORT_RUN_LOSS_DB = 0.5  # a slot's own six pilots give its channel
_DB_PER_MISS, _MOST_MISSES = 2.0, 3
_IDLE_WAITS_FRAMES = 8
_PROBE_EVERY, _PROBE_BEYOND_FRAMES = 8, 6
_MISSES_TO_ASSUME_COLLISION, _COLLISION_SINR_DB = 2, 6.0

STATION, IS_BUSY, MISSES, OTHER_BYTES, LEAST_BYTES = range(5)
"""The columns of a cell's needs: each station's id, whether anything waits, its control grants
missed in a row, what a grant should hold besides a report, and the largest of those things."""
PLACE, MCS, SLOTS, FORM = range(4)
"""The columns of its grants. A place is a row of the needs."""


def new_turns(capacity: int) -> Floats:
    """For reports and for soundings, by station id: the time of its last turn in frames, and how
    many it has had."""
    return np.zeros((2, capacity, 2))


@kernel
def share_column(
    needs: Ints, turns: Floats, links: Table, rules: Table, report_bytes: Ints, free_slots: int,
    frame: int, may_collide: bool, grants: Ints, sounders: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Fill the first rows of `grants`, shape (N, 4), and of `sounders`; return how many of each.

    links, rules: the uplink's. report_bytes: by form. sounders: gets a station id for each slot.
    may_collide: whether a neighbour's reports may fall on ours.
    """
    room = scratch(max(len(grants), len(sounders)) + 1, np.int64)
    queue = room[: _in_turn(turns[0], needs, len(grants), room)]
    count = _size_grants(
        needs, queue, links, rules[0], report_bytes, free_slots, may_collide, grants
    )
    _take_turns(turns[0], needs, queue[:count], frame)
    queue = room[: _in_turn(turns[1], needs, len(sounders), room)]
    _take_turns(turns[1], needs, queue, frame)
    for slot, place in enumerate(queue):
        sounders[slot] = needs[place, STATION]
    return count, len(queue)


@kernel
def size_poll(
    links: Table, rules: Table, station: int, misses: int, n_bytes: int
) -> tuple[int, int]:
    """The MCS and slots of a grant for bandwidth requests alone."""
    link, sizes = links[station], scratch(1, np.int64)
    sizes[0] = n_bytes
    return _size_grant(link, link.outlook.sinr_db, misses, sizes, rules[0])[:2]


@kernel
def _size_grant(
    link: Record, sinr_db: float, misses: int, sizes: Ints, rule: Record
) -> tuple[int, int, int]:
    """The MCS and slots for the first of `sizes`, in bytes, that the link can carry, and which
    that is. Failing all, the most robust grant for the last."""
    outlook, n_subchannels = link.outlook, link.csi.n_subchannels
    level_db = sinr_db - _SHORT_RUN_LOSS_DB - _DB_PER_MISS * min(misses, _MOST_MISSES)
    best, best_db = (0, n_subchannels, len(sizes) - 1), -np.inf
    for index, n_bytes in enumerate(sizes):
        is_last = index == len(sizes) - 1
        for mcs in _CONTROL_MCS:
            n_slots = -(-n_bytes // BYTES_PER_SLOT[mcs]) * REPETITION[mcs]
            # A long report is not worth half of the column.
            if n_slots > (n_subchannels if is_last else max(n_subchannels // 2, sizes[-1] // 6)):
                continue
            spare_db = level_db + control_power_db(n_slots, n_subchannels) - rule.threshold_db[mcs]
            spare_db -= fade_margin_db(outlook.common + outlook.own / n_slots, _Z)
            spare_db -= LOSS_DB_PER_VARIANCE * outlook.own * (1 - 1 / n_slots)
            if spare_db >= 0:
                return mcs, n_slots, index
            if is_last and spare_db > best_db + 0.5:
                best, best_db = (mcs, n_slots, index), spare_db
    return best


@kernel
def _size_grants(
    needs: Ints, queue: Ints, links: Table, rule: Record, report_bytes: Ints, free_slots: int,
    may_collide: bool, grants: Ints,
) -> int:  # fmt: skip
    """Grant as many places of the queue as fit, in its order, and return how many. Reports are
    full if everyone's then fit, and short if not."""
    sizes, count = scratch(WIDEBAND + 2, np.int64), 0
    for longest in (FULL, SHORT):
        count, free = 0, free_slots
        for place in queue:
            link, misses = links[needs[place, STATION]], needs[place, MISSES]
            for form in range(WIDEBAND + 1):
                sizes[form] = report_bytes[form] + needs[place, OTHER_BYTES]
            sizes[-1] = max(report_bytes[WIDEBAND], needs[place, LEAST_BYTES])
            # The SINR of the data zone says nothing of a neighbour's reports, which may fall on a
            # station's own in every frame. So after a few misses its grant is sized for that.
            sinr_db = link.outlook.sinr_db
            if may_collide and misses >= _MISSES_TO_ASSUME_COLLISION:
                sinr_db = min(sinr_db, _COLLISION_SINR_DB)
            mcs, n_slots, index = _size_grant(link, sinr_db, misses, sizes[longest:], rule)
            if n_slots > free and (count or free < len(grants) // 3):
                break
            grants[count, PLACE], grants[count, SLOTS] = place, min(n_slots, free)
            grants[count, MCS], grants[count, FORM] = mcs, min(longest + index, WIDEBAND)
            count, free = count + 1, free - min(n_slots, free)
        if count == len(queue):
            break
    return count


@kernel
def _in_turn(turns: Floats, needs: Ints, most: int, queue: Ints) -> int:
    """Queue the places of the `most` that have waited longest, and return how many. CSI is of
    little use for a station with nothing queued, so where turns are scarce it waits longer.

    queue: with room for one more.
    """
    since = scratch(most + 1, np.float64)
    for place in range(len(needs)):
        time = turns[needs[place, STATION], 0] + _IDLE_WAITS_FRAMES * (not needs[place, IS_BUSY])
        at = min(place, most)
        while at and since[at - 1] > time:
            queue[at], since[at] = queue[at - 1], since[at - 1]
            at -= 1
        queue[at], since[at] = place, time
    return min(len(needs), most)


@kernel
def _take_turns(turns: Floats, needs: Ints, queue: Ints, frame: int) -> None:
    """Now and then, a station whose turns are rare gets two in a row. Nothing else would show
    whether its channel holds still for the frame or two in which its CSI is used."""
    for rank, place in enumerate(queue):
        k = needs[place, STATION]
        is_rare = frame - turns[k, 0] > _PROBE_BEYOND_FRAMES and turns[k, 1] > 0
        turns[k, 1] += 1
        if not (is_rare and turns[k, 1] % _PROBE_EVERY == 2):
            # With its rank, or ties would always favour the same stations.
            turns[k, 0] = frame + 1 + rank / 1024
