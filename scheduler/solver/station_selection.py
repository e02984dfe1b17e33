"""Station selection: who is served in this frame, in what order of admission, at what minimum."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..block import open_block, words_of
from ..interface import SERVICE_CLASSES, Allocation, Floats, Ints, Snapshot
from .objective import MIN_CREDIT_BITS, TOLERANCE_BITS, Stations
from .per_station import PerStation
from .plan import SlotPlan
from .problem import Converted, Problem, convert, in_rows, keep
from .rates import Owners, bits_at, shannon_gap

INCUMBENT_DISCOUNT = 0.7  # an admitted station yields only to one that is this much cheaper
OVERBOOKING = 1.5  # power control may fit this many frames' worth of slots, as costed here, in one
_MAX_DEFICIT_SHARE = (
    0.3  # of the slots, as costed here: a deficit that would pass this is paid first
)
_NO_PRIORITY = np.zeros(0)
_SMALL_BACKLOG_S, _SMALL_BACKLOG_BYTES = 0.05, 512.0
_URGENCY = 64.0
_LAST_REAL_TIME_CLASS = SERVICE_CLASSES.index("rtps")

STANDING = np.dtype(
    [
        ("waited", np.float64),  # frames since its last turn
        ("refused", np.bool_),  # whether the last frame left its minimum unmet
        ("unmet", np.bool_),  # whether this frame has, so far
        ("eligible", np.bool_),  # whether its minimum may fit in this frame
    ]
)
Standing = NDArray[np.void]
Terms = tuple[float, bool, float]
"""The Shannon gap, whether minima count, and `credit_bits`."""


class StationSelector:
    """Narrows each snapshot to the stations that can be served, cheapest minimum first.

    When there are more than `max_bursts`, or than slots, the longest waiting go first. As in
    deficit round robin, a station that waits is owed its minimum for the frames that it missed.

    credit_bits: the surplus that each station is deemed to have already.
    """

    def __init__(
        self, ber: float = 1e-3, minima: bool = True, credit_bits: float = MIN_CREDIT_BITS
    ) -> None:
        self.terms: Terms = shannon_gap(ber), bool(minima), float(credit_bits)
        self.standing = PerStation(STANDING)
        self.left_out: tuple[int, ...] = ()
        """The ids of the stations whose minimum the last frame did not meet."""

    def problem(self, snapshot: Snapshot, priority: Floats = _NO_PRIORITY) -> Problem:
        """The frame's problem. It may have no stations.

        priority: shape (K,). If not all can be served, take those with the greatest rate times
        this, instead of taking turns.
        """
        standing = self.standing.for_rows(snapshot)
        converted = narrow(words_of(snapshot), self.terms, priority, standing)
        return Problem(snapshot, converted)

    def conclude(self, problem: Problem, plan: SlotPlan | None) -> Allocation:
        """Record whose minimum the frame met, and map its plan back to the snapshot's rows.

        plan: None for a problem with no stations.
        """
        if plan is None:
            idle = problem.idle()
            owner, power, bits = idle.owner.astype(np.int16), idle.power, problem.requested_bits
        else:
            owner, power, bits = plan.owner, plan.power, plan.bits
        standing = self.standing.values
        named, n_unmet = record(owner, problem.rows, bits, problem.requested_bits, standing)
        self.left_out = ()
        if n_unmet:
            self.left_out = tuple(problem.snapshot.station_ids[standing["unmet"]].tolist())
        return Allocation(named, power)


@njit(cache=True, nogil=True)
def narrow(words: Floats, terms: Terms, priority: Floats, standing: Standing) -> Converted:
    """The kernel of `StationSelector.problem`."""
    block, (gap, minima, credit_bits) = open_block(words), terms
    gain, steps, stations, peak_power = convert(block, gap)
    size, n_slots = len(stations), gain.shape[1] * block.n_columns
    for k in range(size):
        stations[k]["credit_bits"] = credit_bits
        stations[k]["min_bits"] = stations[k]["min_bits"] if minima else 0.0
    flows = block.flow_table[: len(block.flow_table) if minima else 0]
    urgent = urgent_bits_by_row(flows, size, block.frame_s, 8 / block.symbols_per_slot)
    order, best_bits, min_slots = _admission_order(
        gain, steps, stations, standing, peak_power, block.uplink, n_slots
    )
    limit = min(block.max_bursts, n_slots)
    if len(order) > limit:
        order = _select(
            order, limit, n_slots, stations, best_bits, min_slots, urgent,
            _SMALL_BACKLOG_S / block.frame_s, priority, standing,
        )  # fmt: skip
    else:
        for k in range(size):
            standing[k]["waited"] = 0.0
    return keep(order, gain, steps, stations, peak_power, urgent)


@njit(cache=True, nogil=True)
def urgent_bits_by_row(
    flows: NDArray[np.void], n_stations: int, frame_s: float, bits_per_byte: float
) -> Floats:
    """The bits beyond each minimum that would empty the short real-time queues now, (K,)."""
    bits = np.zeros(n_stations)
    for i in range(len(flows)):
        flow = flows[i]
        real_time = flow["service_class"] <= _LAST_REAL_TIME_CLASS
        small = max(flow["min_rate_bps"] / 8 * _SMALL_BACKLOG_S, _SMALL_BACKLOG_BYTES)
        if (real_time or flow["latency_limit_s"] < np.inf) and 0 < flow["backlog_bytes"] <= small:
            covered = flow["min_rate_bps"] / 8 * frame_s
            bits[flow["row"]] += max(flow["backlog_bytes"] - covered, 1e-6) * bits_per_byte
    return bits


@njit(cache=True, nogil=True)
def _admission_order(
    gain: Floats, steps: Floats, stations: Stations, standing: Standing, peak_power: float,
    uplink: bool, n_slots: int,
) -> tuple[Ints, Floats, Floats]:  # fmt: skip
    """The rows with a backlog and a usable subchannel, sorted by min_bits / best_bits.

    Then, each (K,) by row: the bits of its best subchannel, and the slots that its minimum takes
    there. Minima that cannot fit are waived.
    """
    size = len(stations)
    best_bits, min_slots, sort_key = np.zeros(size), np.zeros(size), np.zeros(size)
    order, listed = np.empty(size, np.int64), 0
    for k in range(size):
        standing[k]["unmet"], standing[k]["eligible"] = stations[k]["min_bits"] > 0, False
        strongest = 0.0
        for n in range(gain.shape[1]):
            strongest = max(strongest, gain[k, n])
        best_bits[k] = bits_at(strongest * (peak_power if uplink else min(peak_power, 1.0)), steps)
        if best_bits[k] == 0:  # in reach only with more than its share of power
            best_bits[k] = bits_at(strongest * peak_power, steps) / 2
        if best_bits[k] > 0 and stations[k]["max_bits"] > 0:
            min_slots[k] = stations[k]["min_bits"] / best_bits[k]
            sort_key[k] = min_slots[k] * (1.0 if standing[k]["refused"] else INCUMBENT_DISCOUNT)
            place = listed
            while place and sort_key[order[place - 1]] > sort_key[k]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = k
            listed += 1
    total, admitted = 0.0, 0
    for k in order[:listed]:
        fits = total + min_slots[k] <= OVERBOOKING * n_slots and admitted < n_slots
        if standing[k]["unmet"] and fits:
            standing[k]["eligible"] = True
            total += min_slots[k]
            admitted += 1
        else:
            stations[k]["min_bits"] = 0.0
    return order[:listed], best_bits, min_slots


@njit(cache=True, nogil=True)
def _select(
    order: Ints, limit: int, n_slots: int, stations: Stations, best_bits: Floats, min_slots: Floats,
    urgent: Floats, small_frames: float, priority: Floats, standing: Standing,
) -> Ints:  # fmt: skip
    """The `limit` rows of `order` with the best score, in order. Adds deficits to their minima."""
    score, skipped, most = np.zeros(len(best_bits)), np.ones(len(best_bits), np.bool_), 0.0
    for k in order:
        score[k] = standing[k]["waited"] + 1
        if len(priority):
            score[k] = priority[k] * min(
                best_bits[k] * n_slots / max(limit, 1), stations[k]["max_bits"]
            )
        most = max(most, score[k])
    for k in order:
        waited, eligible = standing[k]["waited"], standing[k]["eligible"]
        short_queue = stations[k]["max_bits"] <= small_frames * stations[k]["min_bits"]
        pressing = short_queue or (waited + 2) * min_slots[k] > _MAX_DEFICIT_SHARE * n_slots
        if eligible and (limit == n_slots or len(priority)):
            score[k] = (waited + 1) * (most + 1) * _URGENCY  # there are no turns to wait for
        elif urgent[k] or (eligible and pressing):
            score[k] *= _URGENCY
    for _ in range(limit):
        first, most = 0, -1.0
        for k in order:
            if skipped[k] and score[k] > most:
                first, most = k, score[k]
        skipped[first] = False
    kept = 0
    for k in order:
        place = standing[k]
        if skipped[k]:
            place["waited"] += 1
            # Waiting a turn is not being left out, unless the last turn was refused too.
            place["unmet"] = place["unmet"] and (place["refused"] or not place["eligible"])
            continue
        if place["eligible"]:
            frames = max(min(place["waited"] + 1, _MAX_DEFICIT_SHARE * n_slots / min_slots[k]), 1.0)
            stations[k]["min_bits"] = min(frames * stations[k]["min_bits"], stations[k]["max_bits"])
        place["waited"], order[kept] = 0, k
        kept += 1
    return order[:kept]


@njit(cache=True, nogil=True)
def record(
    owner: Owners, rows: Ints, bits: Floats, requested_bits: Floats, standing: Standing
) -> tuple[Ints, int]:
    """Mark those whose minimum is still unmet as refused. Returns `in_rows`, and their count."""
    for i in range(len(rows)):
        if bits[i] >= requested_bits[i] - TOLERANCE_BITS and standing[rows[i]]["eligible"]:
            standing[rows[i]]["unmet"] = False
    count = 0
    for k in range(len(standing)):
        standing[k]["refused"] = standing[k]["unmet"]
        count += standing[k]["unmet"]
    return in_rows(owner, rows), count
