"""The fastest MCS at which a burst meets the error target, given a forecast of its channel.

The prediction error splits in two. The part that a burst's subchannels have in common fades the
whole burst, so its quantile at the target comes off as a margin. The rest, with the ripple inside
each subchannel, averages out in the code, and goes into the mutual information (`effective_sinr`).
"""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ...phy.effective_sinr import information_at, link_curves
from ...phy.error_model import threshold_db
from ...phy.mcs import BURST_MCS, MCS_TABLE, Fec
from ...scheduler.interface import Floats
from ..records import BY_SUBCHANNEL, MAX_SUBCHANNELS, Record, Table, kernel, record

N_MCS = len(BURST_MCS)
BYTES_PER_SLOT = np.array([mcs.bytes_per_slot for mcs in BURST_MCS], np.int64)
"""Of a coded slot."""
REPETITION = np.array([mcs.repetition for mcs in BURST_MCS], np.int64)
NO_MCS = -1

# Of two that carry as much, the one that needs less in white noise comes first.
_FASTEST_FIRST = np.argsort(-BYTES_PER_SLOT / REPETITION, kind="stable")
_N_UNREPEATED = len(MCS_TABLE)
_MOST_SLOTS = 700


FORECAST = record(
    n_subchannels=int,
    age_frames=int,  # of the CSI
    offset_db=float,  # the outer loop's
    wants_diversity=bool,
    needs_repetition=bool,  # the policy was shown more than there is, so an MCS it names would fail
    backlog_bytes=float,
    average_rate_bps=float,
    sinr_db=BY_SUBCHANNEL,  # the expected power, at the equal share
    fading=BY_SUBCHANNEL,  # the same over its long-term mean, linear
    usable_db=BY_SUBCHANNEL,  # what a policy may count on
    error=BY_SUBCHANNEL,  # the variance of the prediction error
    ripple=BY_SUBCHANNEL,  # the variance within each subchannel
    correlation=BY_SUBCHANNEL,  # of the errors, by distance in subchannels
)
"""One station, when a frame is sent. Variances are as in `effective_sinr`."""

FOOTPRINT = record(
    slots=(int, MAX_SUBCHANNELS),
    power_db=(int, MAX_SUBCHANNELS),
    used=(int, MAX_SUBCHANNELS),  # this and the rest are room for `choose_mcs` to work in
    weight=BY_SUBCHANNEL,
    variance=BY_SUBCHANNEL,
)
"""How many slots a burst has in each subchannel, and at what power."""


@cache
def mcs_rule(fec: Fec, bler_target: float) -> Table:
    """One code's curves, and a target for the error rate of bursts, as a table of one record.

    Besides the fields of `LinkCurves`, it has:
    median_z: by a burst's coded slots, how many spreads over the midpoint half of such bursts fail.
    target_z: the same for the target.
    z: the target as a quantile of the normal distribution.
    """

    def quantiles(bler: float) -> Floats:
        slots = np.maximum(np.arange(_MOST_SLOTS), 1)
        return -np.array([NormalDist().inv_cdf(p) for p in -np.expm1(math.log1p(-bler) / slots)])

    fields: dict[str, Any] = link_curves(fec)._asdict() | {
        "threshold_db": threshold_db(fec, with_repetition=True),
        "median_z": quantiles(0.5),
        "target_z": quantiles(bler_target),
        "z": -NormalDist().inv_cdf(bler_target),
    }
    return np.array(
        [tuple(fields.values())], _rule_type(**{k: np.shape(v) for k, v in fields.items()})
    )


@cache
def _rule_type(**shapes: tuple[int, ...]) -> np.dtype[np.void]:
    """Numba is quickest to recognise a type that it has met as the very same object."""
    return record(**{name: (float, shape) for name, shape in shapes.items()})


@kernel
def burst_bytes(mcs: int, n_slots: int) -> int:
    return int(n_slots // REPETITION[mcs] * BYTES_PER_SLOT[mcs])


@kernel
def fade_margin_db(variance: float, z: float) -> float:
    """How far Nakagami fading lies below its mean at quantile `z`, by Wilson and Hilferty."""
    spread = math.sqrt(max(variance, 0.0)) / 3
    return -30 * math.log10(max(1 - spread * spread - z * spread, 0.25))


@kernel
def total_margin_db(fade_db: float, luck_db: float) -> float:
    """The fade and the decoder's luck are independent, so their margins add as powers."""
    return math.sqrt(fade_db * fade_db + luck_db * luck_db)


@kernel
def choose_mcs(f: Record, rule: Record, burst: Record) -> int:
    """For a `FOOTPRINT` on a `FORECAST`, or NO_MCS if the most robust would miss the target."""
    count = total = 0
    for n in range(f.n_subchannels):
        if burst.slots[n]:
            burst.used[count], burst.weight[count] = n, burst.slots[n] * math.sqrt(f.error[n])
            count, total = count + 1, total + burst.slots[n]
    used, weight, common, best_db = burst.used, burst.weight, 0.0, -math.inf
    for i in range(count):
        best_db = max(best_db, f.sinr_db[used[i]] + burst.power_db[used[i]])
        common += weight[i] ** 2
        for j in range(i):
            common += 2 * weight[i] * weight[j] * f.correlation[used[i] - used[j]]
    common /= max(total, 1) ** 2
    for n in used[:count]:
        burst.variance[n] = max(f.error[n] - common, 0.0) / (1 + common) + f.ripple[n]
    fade_db = fade_margin_db(common, rule.z)
    for mcs in _FASTEST_FIRST:
        coded = min(total // REPETITION[mcs], _MOST_SLOTS - 1)
        needed_db = rule.midpoint_db[mcs] + rule.spread_db[mcs] * rule.median_z[coded]
        luck_db = rule.spread_db[mcs] * (rule.target_z[coded] - rule.median_z[coded])
        margin_db = total_margin_db(fade_db, luck_db) + f.offset_db
        if coded == 0 or best_db - margin_db < needed_db:
            continue
        information = 0.0
        for n in used[:count]:
            sinr_db = f.sinr_db[n] + burst.power_db[n] - margin_db
            per_slot = information_at(rule.information, mcs, sinr_db, burst.variance[n])
            information += burst.slots[n] * per_slot
        if information >= total * information_at(rule.information, mcs, needed_db, 0.0):
            return int(mcs)
    return NO_MCS


@kernel
def most_robust_for(mcs: int, n_slots: int, n_bytes: float) -> int:
    """Room that the backlog does not need is spent on a lower MCS, short of repetition."""
    for lower in range(mcs if mcs < _N_UNREPEATED else 0):
        if burst_bytes(lower, n_slots) >= n_bytes and BYTES_PER_SLOT[lower] < BYTES_PER_SLOT[mcs]:
            return lower
    return mcs
