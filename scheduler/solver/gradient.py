"""Slot assignment by the gradient rule: each run goes to the greatest dU/dbits times efficiency.

On the downlink a slot at power p costs 1 + price * p, so its efficiency is the most that
bits(p) / (1 + price * p) can be. On the uplink it is the slot's bits, less what the station's other
slots lose as its power is spread thinner.

A station always bids for its strongest free subchannel. Bids only fall, so they are renewed only
when they come to the top (lazy greedy), and a frame takes about K N steps in all.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..interface import Floats, Ints
from .objective import TOLERANCE_BITS, Stations
from .rate_curve import Zone, bits_at_db, is_flat, least_power_db, linear, strongest_db
from .rates import Owners
from .slot_layout import arrange

_BID = np.dtype(
    [
        ("subchannel", np.int64),  # -1 once it can use none
        ("power_db", np.int64),
        ("bits", np.float64),  # what one more slot adds
        ("efficiency", np.float64),
        ("burst", np.int64),  # its place among the stations served, or -1
        ("slots", np.int64),
        ("total_db", np.float64),  # the SINR of those slots, summed
        ("quota", np.int64),  # of slots, or 0 if its band is not flat
        ("lean", np.float64),  # the factor on its merit once it has them
    ]
)
_ALL_BUT_SIGN = 2**63 - 1
FIRST_PRICE = 0.4
"""Of downlink power, when nothing is known of the cell."""
_MAX_STEP = 0.5  # a run may raise a station's surplus by this share before it must bid again
# Where the band is flat, merit alone would give a whole frame to one station, or a run to each.
# But a burst is lost whole, so a long one needs more margin, and a short one is mostly headers.
# So such a station's merit leans toward a quota of slots.
_FLAT_BURSTS = 4
_LEAN_BELOW_QUOTA, _LEAN_PAST_QUOTA = 1.1, 0.7
_LEAN_AMONG_FLAT = 0.4  # where all are flat, a firmer lean puts none at a disadvantage


@njit(cache=True, nogil=True)
def _break_ties(usable_db: Floats, bids: Stations) -> Floats:
    """Stations with a flat band prefer, by a hair, the subchannels that the others want least."""
    unwanted_db, tilted_db = np.full(usable_db.shape[1], 60.0), usable_db.copy()
    for k in range(len(bids)):
        best_db = strongest_db(usable_db, k)
        for n in range(0 if bids[k]["quota"] or best_db == -math.inf else len(unwanted_db)):
            unwanted_db[n] = min(unwanted_db[n], best_db - usable_db[k, n])
    for k in range(len(bids)):
        for n in range(len(unwanted_db) if bids[k]["quota"] else 0):
            tilted_db[k, n] += 1e-9 * unwanted_db[n]
    return tilted_db


@njit(cache=True, nogil=True, error_model="numpy")
def _downlink_bid(bid: np.void, sinr_db: float, curve: Floats, zone: Zone, price: float) -> None:
    """Climb, from the power of the station's last bid, to the most efficient."""
    least_db = least_power_db(sinr_db, curve, zone)
    power_db = min(bid["power_db"], zone.most_power_db)
    if curve.shape[1] and sinr_db + power_db > curve[1, -1]:  # past the top MCS it buys nothing
        power_db = math.ceil(curve[1, -1] - sinr_db)
    power_db = max(power_db, least_db)
    best = bits_at_db(sinr_db + power_db, curve, True) / (1 + price * linear(power_db))
    for step in (1, -1):
        while least_db <= power_db + step <= zone.most_power_db:
            trial = bits_at_db(sinr_db + power_db + step, curve, True)
            trial /= 1 + price * linear(power_db + step)
            if trial <= best:
                break
            best, power_db = trial, power_db + step
        if power_db > max(bid["power_db"], least_db):
            break
    bid["power_db"], bid["efficiency"] = power_db, best


@njit(cache=True, nogil=True)
def strongest_free(usable_db: Floats, free: Ints) -> int:
    """The first subchannel with the greatest SINR among those with `free` (N,) slots, or -1.

    It compares the floats' bits, since only a maximum of integers runs in SIMD lanes.
    """
    most = none = np.int64(-_ALL_BUT_SIGN)
    for n in range(len(free)):
        bits = np.float64(usable_db[n]).view(np.int64)
        most = max(most, bits ^ (bits >> 63 & _ALL_BUT_SIGN) if free[n] else none)
    best_db = np.int64(most ^ (most >> 63 & _ALL_BUT_SIGN)).view(np.float64)
    for n in range(len(free)):
        if usable_db[n] == best_db and free[n]:
            return n
    return -1


@njit(cache=True, nogil=True, error_model="numpy")
def _renew(
    bid: np.void, usable_db: Floats, smooth: bool, free: Ints, curve: Floats, zone: Zone,
    price: float,
) -> None:  # fmt: skip
    """Bid for the strongest subchannel that has `free` (N,) slots. usable_db: shape (N,)."""
    best = strongest_free(usable_db, free)
    sinr_db = usable_db[best]
    if best < 0 or least_power_db(sinr_db, curve, zone) > zone.most_power_db:
        bid["subchannel"], bid["efficiency"] = -1, 0.0
        return
    if zone.uplink:
        held, budget = bid["slots"], len(free) * zone.n_columns
        power_db, loss = float(zone.most_power_db), 0.0
        if (held + free[best]) * linear(zone.most_power_db) > budget:
            before_db = min(10 * math.log10(budget / max(held, 1)), power_db)
            power_db = 10 * math.log10(budget / (held + free[best]))
            mean_db = bid["total_db"] / max(held, 1)
            loss = bits_at_db(mean_db + before_db, curve, True)
            loss = (loss - bits_at_db(mean_db + power_db, curve, True)) * held / free[best]
        bid["power_db"] = math.floor(power_db)
        bid["efficiency"] = bits_at_db(sinr_db + power_db, curve, True) - loss
        bid["bits"] = max(
            bits_at_db(sinr_db + power_db, curve, smooth) - loss, bid["efficiency"] / 2
        )
    else:
        _downlink_bid(bid, sinr_db, curve, zone, price)
        bid["bits"] = bits_at_db(sinr_db + bid["power_db"], curve, smooth)
    bid["subchannel"] = best if bid["efficiency"] > 0 else -1


@njit(cache=True, nogil=True, error_model="numpy")
def _grant(
    bid: np.void, station: np.void, wanted_bits: float, most: int, usable_db: Floats, free: Ints,
    count: Ints, power: Floats,
) -> int:  # fmt: skip
    """Give a bid the slots that carry `wanted_bits`: at least one, and up to `most`."""
    n = bid["subchannel"]
    slots: int = max(math.ceil(min(wanted_bits / bid["bits"] - 1e-9, min(free[n], most))), 1)
    free[n] -= slots
    count[bid["burst"], n] += slots
    power[bid["burst"], n] = linear(bid["power_db"])
    bid["slots"] += slots
    bid["total_db"] += slots * usable_db[n]
    station["bits"] += slots * bid["bits"]
    return slots


@njit(cache=True, nogil=True, inline="always")
def _surplus(station: np.void) -> float:
    """1 / (dU/dbits). What was due and did not fit has no priority among the rest."""
    surplus: float = max(station["bits"] - station["min_bits"], 0.0) + station["credit_bits"]
    return surplus


@njit(cache=True, nogil=True, error_model="numpy")
def _merit(bid: np.void, station: np.void, opening_bits: float) -> float:
    """opening_bits: what the first run of a new burst loses to headers, per slot."""
    if bid["subchannel"] < 0 or station["bits"] >= station["max_bits"] - TOLERANCE_BITS:
        return 0.0
    merit: float = bid["efficiency"] / _surplus(station)
    if bid["quota"] and bid["burst"] >= 0:
        merit *= _LEAN_BELOW_QUOTA if bid["slots"] < bid["quota"] else bid["lean"]
    elif not bid["quota"] and bid["burst"] < 0:
        merit *= bid["bits"] / (bid["bits"] + opening_bits)
    return merit


@njit(cache=True, nogil=True, inline="always")
def _play_off(merit: Floats, winner: Ints, node: int) -> None:
    ahead = 2 * node + (merit[2 * node + 1] > merit[2 * node])
    merit[node], winner[node] = merit[ahead], winner[ahead]


@njit(cache=True, nogil=True, error_model="numpy")
def assign(
    usable_db: Floats, curve: Floats, zone: Zone, stations: Stations, order: Ints, urgent: Floats,
    smooth: NDArray[np.bool_], price: float, burst_bits: float,
) -> tuple[Owners, float]:  # fmt: skip
    """Owners (N, T), and the mean power that their bids counted on. Sets the stations' bits.

    First each station in `order` (K,) gets its `min_bits`, then up to `urgent` (K,) bits in all
    from half of what is left, and the rest goes by merit.
    smooth: (K,), as in `bits_at_db`. burst_bits: what serving one more station costs.
    """
    n_stations, n_subchannels = usable_db.shape
    bids, rows = np.zeros(n_stations, _BID), np.empty(zone.max_stations, np.int16)
    count = np.zeros((zone.max_stations, n_subchannels), np.int64)
    power, free = np.zeros(count.shape), np.full(n_subchannels, zone.n_columns)
    left, served = n_subchannels * zone.n_columns, 0
    waiting = n_flat = 0
    for station in stations:
        waiting += station["max_bits"] > 0
    quota = left // min(max(waiting, 1), _FLAT_BURSTS) if burst_bits else 0
    for k in range(n_stations):
        bids[k]["quota"] = quota if is_flat(usable_db, k) else 0
        bids[k]["burst"], stations[k]["bits"] = -1, 0.0
        n_flat += bids[k]["quota"] > 0
    for bid in bids:
        bid["lean"] = _LEAN_AMONG_FLAT if n_flat == n_stations else _LEAN_PAST_QUOTA
    if 0 < n_flat < n_stations:
        usable_db = _break_ties(usable_db, bids)

    for tier in range(2):
        spare = left // 2 if tier else 0
        for k in order:
            bid, station = bids[k], stations[k]
            due_bits = urgent[k] if tier else station["min_bits"]
            while station["bits"] < due_bits - TOLERANCE_BITS and left > spare:
                _renew(bid, usable_db[k], False, free, curve, zone, price)
                if bid["subchannel"] < 0 or (bid["burst"] < 0 and served == len(rows)):
                    break
                if bid["burst"] < 0:
                    bid["burst"], rows[served] = served, k
                    served += 1
                wanted_bits, most = due_bits - station["bits"], left - spare
                left -= _grant(bid, station, wanted_bits, most, usable_db[k], free, count, power)
            if tier and station["bits"] >= due_bits > station["min_bits"]:
                station["min_bits"] = due_bits  # so that the power step keeps it

    # A tournament tree: stations are the leaves, from index K, and node 1 holds the winner.
    merit, winner = np.zeros(2 * n_stations), np.empty(2 * n_stations, np.int64)
    opening_bits = burst_bits / (2 * zone.n_columns)  # a burst has two runs or so
    for k in range(n_stations):
        winner[n_stations + k] = k
        if left and stations[k]["bits"] < stations[k]["max_bits"]:
            _renew(bids[k], usable_db[k], smooth[k], free, curve, zone, price)
            merit[n_stations + k] = _merit(bids[k], stations[k], opening_bits)
    for node in range(n_stations - 1, 0, -1):
        _play_off(merit, winner, node)
    while left and merit[1] > 0:
        k = winner[1]
        bid, station = bids[k], stations[k]
        if bid["burst"] < 0 and served == len(rows):
            bid["subchannel"] = -1
        elif free[bid["subchannel"]] == 0:
            _renew(bid, usable_db[k], smooth[k], free, curve, zone, price)
        else:
            if bid["burst"] < 0:
                bid["burst"], rows[served] = served, k
                served += 1
            wanted_bits = min(station["max_bits"] - station["bits"], _MAX_STEP * _surplus(station))
            left -= _grant(bid, station, wanted_bits, left, usable_db[k], free, count, power)
        node = n_stations + k
        merit[node] = _merit(bid, station, opening_bits)
        while node > 1:
            node >>= 1
            _play_off(merit, winner, node)

    owner = arrange(count[:served], power[:served], zone.n_columns, zone.uplink)
    spent = 0.0
    for n in range(n_subchannels):
        for t in range(zone.n_columns):
            if owner[n, t] >= 0:
                spent += power[owner[n, t], n]
                owner[n, t] = rows[owner[n, t]]
    return owner, spent / (owner.size - left) if left < owner.size else 1.0
