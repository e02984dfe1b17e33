"""The rate of a slot from its SINR in dB, and the range of its power.

`curve` has shape (2, M): the bits and the threshold in dB of each MCS that is worth using. M = 0
selects log2(1 + SINR), for an SINR from which the Shannon gap has been taken.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ..block import Block
from ..interface import Floats
from .objective import Stations
from .rates import MAX_DB, MIN_DB, NEPERS_PER_DB, Owners, shannon_gap, useful_steps
from .slot_layout import trim

_ROUNDING_DB = 1e-8
_LEAST_POWER_DB, _MOST_POWER_DB = -6, 9  # as `rates.POWER_GRID`; Shannon-gap rates have no top
_LINEAR = 10 ** (np.arange(-60, 61) / 10)


class Zone(NamedTuple):
    """What one direction of one frame has to give."""

    n_columns: int
    uplink: bool
    max_stations: int
    least_power_db: int
    most_power_db: int


def gap_db_at(ber: float) -> float:
    return 10 * math.log10(shannon_gap(ber))


@njit(cache=True, nogil=True)
def zone_of(block: Block, flat: bool) -> Zone:
    """flat: every slot takes the equal share of power."""
    n_stations, n_subchannels = block.sinr_db.shape
    most_db = math.floor(10 * math.log10(min(block.max_power, max(n_subchannels, 1))) + 1e-6)
    if block.rate_table.shape[1]:
        most_db = min(most_db, _MOST_POWER_DB)
    least_db = min(0 if flat else _LEAST_POWER_DB, most_db)
    max_stations = min(block.max_bursts, n_stations)
    return Zone(
        block.n_columns, block.uplink, max_stations, least_db, least_db if flat else most_db
    )


@njit(cache=True, nogil=True)
def read_channel(block: Block, gap_db: float) -> tuple[Floats, Floats, Zone]:
    """The usable SINR in dB, shape (K, N), the curve to read it on, and the zone.

    gap_db: the Shannon gap, for a snapshot with no rate table.
    """
    sinr_db, margin_db, curve = block.sinr_db, block.margin_db, np.empty((2, 0))
    if block.rate_table.shape[1]:
        curve, gap_db = useful_steps(block.rate_table), 0.0
    usable_db = np.empty(sinr_db.shape)
    for k in range(sinr_db.shape[0]):
        for n in range(sinr_db.shape[1]):
            db = sinr_db[k, n] - margin_db[k, n] - gap_db
            usable_db[k, n] = min(db, MAX_DB) if db >= MIN_DB else -math.inf
    return usable_db, curve, zone_of(block, False)


@njit(cache=True, nogil=True)
def is_flat(usable_db: Floats, k: int) -> bool:
    """Whether a station has one SINR across the band, as the MAC shows those that it scatters."""
    n = 1
    while n < usable_db.shape[1] and usable_db[k, n] == usable_db[k, 0]:
        n += 1
    return bool(n >= usable_db.shape[1])


@njit(cache=True, nogil=True)
def strongest_db(usable_db: Floats, k: int) -> float:
    best_db = -math.inf
    for n in range(usable_db.shape[1]):
        best_db = usable_db[k, n] if usable_db[k, n] > best_db else best_db
    return best_db


@njit(cache=True, nogil=True, inline="always")
def linear(power_db: int) -> float:
    power: float = _LINEAR[power_db + 60] if -60 <= power_db <= 60 else 10.0 ** (power_db / 10)
    return power


@njit(cache=True, nogil=True, error_model="numpy")
def bits_at_db(sinr_db: float, curve: Floats, smooth: bool) -> float:
    """Bits per symbol: those of the highest MCS in reach.

    smooth: interpolate between the steps. A burst takes its MCS from the mean mutual information
    of its slots, so what one slot has to spare counts toward the next step.
    """
    if curve.shape[1] == 0:
        return math.log2(1.0 + math.exp(sinr_db * NEPERS_PER_DB))
    reached = 0
    for m in range(curve.shape[1]):
        reached += sinr_db >= curve[1, m] - _ROUNDING_DB
    if reached == 0:
        return 0.0
    bits: float = curve[0, reached - 1]
    if smooth and reached < curve.shape[1]:
        past = (sinr_db - curve[1, reached - 1]) / (curve[1, reached] - curve[1, reached - 1])
        bits += past * (curve[0, reached] - bits)
    return bits


@njit(cache=True, nogil=True)
def bits_of_slots(owner: Owners, power: Floats, usable_db: Floats, curve: Floats) -> Floats:
    """What each slot carries, (N, T), by the steps of the curve."""
    bits = np.zeros(owner.shape)
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            k = owner[n, t]
            if t and k == owner[n, t - 1] and power[n, t] == power[n, t - 1]:
                bits[n, t] = bits[n, t - 1]
            elif k >= 0 and power[n, t] > 0:
                bits[n, t] = bits_at_db(
                    usable_db[k, n] + 10 * math.log10(power[n, t]), curve, False
                )
    return bits


@njit(cache=True, nogil=True)
def trim_to_backlogs(
    owner: Owners, power: Floats, usable_db: Floats, curve: Floats, stations: Stations
) -> Floats:
    """Idle the slots (N, T) that are of no use, and set the stations' bits. Returns each slot's."""
    slot_bits = bits_of_slots(owner, power, usable_db, curve)
    for k in range(len(stations)):
        stations[k]["bits"] = 0.0
    for n in range(owner.shape[0]):
        for t in range(owner.shape[1]):
            if owner[n, t] >= 0:
                stations[owner[n, t]]["bits"] += slot_bits[n, t]
    trim(owner, power, slot_bits, stations)
    return slot_bits


@njit(cache=True, nogil=True)
def least_power_db(sinr_db: float, curve: Floats, zone: Zone) -> int:
    """The least power at which a slot carries anything; past the zone's most if none will do."""
    wanted_db = (curve[1, 0] - _ROUNDING_DB if curve.shape[1] else MIN_DB) - sinr_db
    if not wanted_db <= zone.most_power_db:
        return zone.most_power_db + 1
    return math.ceil(max(wanted_db, zone.least_power_db))
