"""Which of a station's runs share a burst, and so an MCS."""

import numpy as np

from ...phy.mcs import MCS_TABLE
from ...phy.scratch import scratch, zeroed_scratch
from ..formats.pdu import BURST_OVERHEAD_BYTES
from ..records import Record, Table, kernel, record
from .mcs_choice import NO_MCS, burst_bytes, choose_mcs, most_robust_for

BACKLOG_GROWTH = 1.5  # an uplink queue may have grown since it was reported

# One more burst costs its headers, and one more chance to lose the SDUs that straddle it.
_EXTRA_BURST_BYTES = 2 * BURST_OVERHEAD_BYTES
_MOST_CUTS = 4
_FASTEST_MCS = len(MCS_TABLE) - 1


_RANKED = record(run=int, sinr_db=float)
_CUT = record(
    at=int,  # how many of the station's runs come before it
    drop_db=float,
    carried_bytes=int,  # by the best bursts that end here
    start=int,  # the cut at which the last of those begins, or -1
    mcs=int,
)


@kernel
def form_bursts(runs: Table, forecasts: Table, rule: Record, room: Table, may_split: bool) -> None:
    """Set the MCS of each localised run that has none, or empty it if it is of no use.

    room: one `FOOTPRINT` to work in.
    """
    ranked, cuts = scratch(len(runs), _RANKED), scratch(_MOST_CUTS + 1, _CUT)
    is_done = zeroed_scratch(len(forecasts), np.bool_)
    for first in range(len(runs)):
        k, count = runs[first].owner, 0
        for r in range(first, first if is_done[k] else len(runs)):
            run = runs[r]
            if run.owner != k or run.slots == 0 or run.is_forced or run.is_distributed:
                continue
            # An insertion sort, best first.
            at, sinr_db = count, forecasts[k].sinr_db[run.subchannel] + run.power_db
            while at and ranked[at - 1].sinr_db < sinr_db:
                ranked[at] = ranked[at - 1]
                at -= 1
            ranked[at].run, ranked[at].sinr_db, count = r, sinr_db, count + 1
        is_done[k] = True
        if count:
            own, edges = ranked[:count], cuts[: min(count, _MOST_CUTS) + 1]
            _find_edges(own, edges)
            _cut(runs, own, edges, forecasts[k], rule, room[0], may_split)


@kernel
def _find_edges(own: Table, cuts: Table) -> None:
    """Where runs of falling SINR may be cut: at both ends, and at each stretch's steepest drop."""
    for cut in cuts:
        cut.at, cut.drop_db, cut.carried_bytes, cut.start = 0, -1.0, 0, -1
    cuts[-1].at = len(own)
    for at in range(1, len(own)):
        cut = cuts[1 + (at - 1) * (len(cuts) - 2) // (len(own) - 1)]
        drop_db = own[at - 1].sinr_db - own[at].sinr_db
        if not drop_db < cut.drop_db:
            cut.at, cut.drop_db = at, drop_db


@kernel
def _cut(
    runs: Table, own: Table, cuts: Table, forecast: Record, rule: Record, footprint: Record,
    may_split: bool,
) -> None:  # fmt: skip
    """Dynamic programming: cut one station's runs, best first, into the bursts that carry most.
    What follows the last cut is left idle."""
    wanted_bytes = BACKLOG_GROWTH * forecast.backlog_bytes
    whole = mcs, n_slots = _burst_of(runs, own, forecast, rule, footprint)
    is_fastest = mcs == _FASTEST_MCS and burst_bytes(mcs, n_slots) > BURST_OVERHEAD_BYTES
    if is_fastest or (mcs != NO_MCS and burst_bytes(mcs, n_slots) >= wanted_bytes):
        for each in own:
            runs[each.run].mcs = most_robust_for(mcs, n_slots, wanted_bytes)
        return
    last = 0
    for j in range(1, len(cuts)):
        for i in range(j if may_split else 1):
            if i and cuts[i].start < 0:
                continue
            part, (mcs, n_slots) = own[cuts[i].at : cuts[j].at], whole
            if len(part) < len(own):
                mcs, n_slots = _burst_of(runs, part, forecast, rule, footprint)
            cost = _EXTRA_BURST_BYTES if i else BURST_OVERHEAD_BYTES
            carried_bytes = cuts[i].carried_bytes + burst_bytes(mcs, n_slots) - cost
            if mcs != NO_MCS and carried_bytes > cuts[j].carried_bytes:
                cuts[j].carried_bytes, cuts[j].start, cuts[j].mcs = carried_bytes, i, mcs
        last = j if cuts[j].carried_bytes > cuts[last].carried_bytes else last
    for each in own[cuts[last].at :]:
        runs[each.run].slots = 0
    while last:
        for each in own[cuts[cuts[last].start].at : cuts[last].at]:
            runs[each.run].mcs = cuts[last].mcs
        last = cuts[last].start


@kernel
def _burst_of(
    runs: Table, part: Table, forecast: Record, rule: Record, footprint: Record
) -> tuple[int, int]:
    """The MCS and size of a burst of these runs."""
    total = 0
    for n in range(forecast.n_subchannels):
        footprint.slots[n] = 0
    for each in part:
        run = runs[each.run]
        footprint.slots[run.subchannel] += run.slots
        footprint.power_db[run.subchannel] = run.power_db
        total += run.slots
    return choose_mcs(forecast, rule, footprint), total
