"""Link adaptation: from measurements to a forecast for the packer, and a margin for the policy.

The packer chooses each burst's MCS from the forecast (`mcs_choice`). A policy sees less: one
usable SINR a subchannel, which gives about the same MCS from the rate table for a typical burst.
"""

import math

import numpy as np

from ...phy.scratch import scratch
from ...scheduler.interface import Floats, Ints
from ..records import Record, Table, kernel, record
from ..settings import CellSettings
from .accounts import ACCOUNT, charge_losses
from .csi import CSI, DB_PER_NEPER, add_measurement, ageing, power_variance, predicted_amplitude
from .mcs_choice import (
    FOOTPRINT,
    NO_MCS,
    choose_mcs,
    fade_margin_db,
    mcs_rule,
    total_margin_db,
)
from .olla import OLLA, leak_olla, new_olla, step_olla

LOSS_DB_PER_VARIANCE = 3.5
"""What fading within a burst costs a typical MCS."""

_DIVERSITY_BELOW_RHO = 0.5
_TYPICAL_SLOTS = 20
_TABLE_Z = 3.09  # the rate table's thresholds lose one slot in a thousand
_NEVER, _ALWAYS, _AUTO = range(3)

OUTLOOK = record(sinr_db=float, common=float, own=float)
"""For a burst at no particular place, by the next measurement: the mean SINR, the variance that
the band has in common, and the rest. Zeros until measured."""

LINK = record(ahead_frames=int, diversity=int, olla=OLLA, account=ACCOUNT, outlook=OUTLOOK, csi=CSI)
"""All that the planner remembers of one station in one direction."""


class LinkAdaptation:
    """One direction, for station ids below `capacity`."""

    def __init__(self, capacity: int, settings: CellSettings) -> None:
        self.rule = mcs_rule(settings.fec, settings.bler_target)
        self.n_subchannels = settings.layout.profile.n_subchannels
        forced = settings.diversity
        if forced is None and settings.fixed_mcs is not None:
            forced = False
        self._new = new = np.zeros(1, LINK)
        new["csi"]["n_subchannels"], new["olla"] = self.n_subchannels, new_olla(settings)
        new["ahead_frames"] = settings.round_trip_frames - 2
        new["diversity"] = _AUTO if forced is None else int(forced)
        self.links = new.repeat(capacity)
        """Of `LINK`, by station id."""

    @property
    def sinr_db(self) -> Floats:
        """The latest measurements, shape (capacity, N)."""
        return np.asarray(self.links["csi"]["sinr_db"][:, : self.n_subchannels])

    def is_measured(self, station: int) -> bool:
        return bool(self.links["csi"]["n_measured"][station])

    def forget(self, stations: int | Ints) -> None:
        self.links[stations] = self._new[0]


@kernel
def measure(links: Table, station: int, sinr_db: Floats, ripple_db: Floats, now: int) -> None:
    """Take SINR and its ripple loss, each of shape (N,), measured in frame `now`."""
    link = links[station]
    h, outlook, n_subchannels = link.csi, link.outlook, link.csi.n_subchannels
    age_frames = link.ahead_frames + (now - h.frame if h.n_measured else 0)
    add_measurement(h, sinr_db, ripple_db, now)
    rho, sigma_2 = ageing(h, age_frames)
    power = squares = unsure = ripple = 0.0
    for n in range(n_subchannels):
        expected = (predicted_amplitude(h, n, rho) ** 2 + sigma_2) * h.rms[n] ** 2
        power += expected
        squares += expected**2
        unsure += sigma_2 * h.rms[n] ** 2
        ripple += h.ripple[n]
    error = power_variance(unsure / power)
    outlook.sinr_db, outlook.common = 10 * math.log10(power / n_subchannels), error * h.band_share
    across_band = n_subchannels * squares / power**2 - 1
    outlook.own = min(error - outlook.common + across_band + ripple / n_subchannels, 1.0)


@kernel
def count_bursts(links: Table, station: int, bursts: int, errors: int) -> None:
    """Learn how first transmissions fared."""
    step_olla(links[station].olla, bursts, errors)
    charge_losses(links[station].account, errors)


@kernel
def predict(links: Table, rules: Table, stations: Ints, now: int, forecasts: Table) -> None:
    """Fill a `FORECAST` for each station, for bursts sent in frame `now`. Call it once a frame.

    Their backlogs and average rates are left for the planner.
    """
    rule, room = rules[0], scratch(1, FOOTPRINT)
    for row, k in enumerate(stations):
        link, f = links[k], forecasts[row]
        _forecast(link, now, f)
        _usable(link.csi, f, rule)
        leak_olla(link.olla, not _lift_to_table(f, rule, room))


@kernel
def _forecast(link: Record, now: int, f: Record) -> None:
    h = link.csi
    f.n_subchannels, f.age_frames, f.offset_db = h.n_subchannels, now - h.frame, link.olla.offset_db
    rho, sigma_2 = ageing(h, f.age_frames)
    # What little is known of the mean counts as error too.
    sigma_2 *= 1 + (1 - rho) / h.n_fades
    mean_ripple = 0.0
    for n in range(h.n_subchannels):
        mean_ripple += h.ripple[n]
    mean_ripple /= h.n_subchannels
    power = fading_db = error = 0.0
    for n in range(h.n_subchannels):
        if rho or n == 0:  # stale CSI, as most of a crowd's is, says the same of all
            power = predicted_amplitude(h, n, rho) ** 2 + sigma_2
            fading_db, error = DB_PER_NEPER / 2 * math.log(power), power_variance(sigma_2 / power)
        f.sinr_db[n], f.fading[n] = h.rms_db[n] + fading_db, power
        f.error[n], f.correlation[n] = error, h.correlation[n]
        f.ripple[n] = rho * h.ripple[n] + (1 - rho) * mean_ripple
    is_stale = link.diversity == _AUTO and rho < _DIVERSITY_BELOW_RHO
    f.wants_diversity, f.needs_repetition = is_stale or link.diversity == _ALWAYS, False


@kernel
def _usable(h: Record, f: Record, rule: Record) -> None:
    """A distributed burst meets the whole band, so only the long-term profile tells its
    subchannels apart. A localised one has a few subchannels, often neighbours."""
    spread_db, n_subchannels = rule.spread_db[2], h.n_subchannels
    median_z = rule.median_z[_TYPICAL_SLOTS]
    luck_db = spread_db * (rule.target_z[_TYPICAL_SLOTS] - median_z)
    fixed_db = spread_db * (_TABLE_Z - median_z) - f.offset_db
    if not f.wants_diversity:
        share = 0.25 + 0.75 * h.band_share
        for n in range(n_subchannels):
            common = share * f.error[n]
            own = min((f.error[n] - common) / (1 + common) + f.ripple[n], 1.0)
            margin_db = total_margin_db(fade_margin_db(common, rule.z), luck_db)
            f.usable_db[n] = f.sinr_db[n] + fixed_db - margin_db - LOSS_DB_PER_VARIANCE * own
        return
    power = squares = error = ripple = 0.0
    for n in range(n_subchannels):
        power, squares = power + f.fading[n], squares + f.fading[n] ** 2
        error, ripple = error + f.error[n], ripple + f.ripple[n]
    power, squares = power / n_subchannels, squares / n_subchannels
    error, ripple = error / n_subchannels, ripple / n_subchannels
    common = error * h.band_share
    own = min((error - common) / (1 + common) + squares / power**2 - 1 + ripple, 1.0)
    margin_db = total_margin_db(fade_margin_db(common, rule.z), luck_db)
    fixed_db += DB_PER_NEPER / 2 * math.log(power) - margin_db - LOSS_DB_PER_VARIANCE * own
    for n in range(n_subchannels):
        f.usable_db[n] = h.rms_db[n] + fixed_db


@kernel
def _lift_to_table(f: Record, rule: Record, room: Table) -> bool:
    """The rate table has no repetition. So a station that needs it everywhere is shown as just
    able to use the table's first row, on its better subchannels. False if it can use none."""
    least_db = rule.midpoint_db[0] + _TABLE_Z * rule.spread_db[0] + 0.01
    best_db, burst = -math.inf, room[0]
    for n in range(f.n_subchannels):
        best_db = max(best_db, f.usable_db[n])
    if best_db >= least_db:
        return True
    for n in range(f.n_subchannels):
        burst.slots[n], burst.power_db[n] = 5 * (f.usable_db[n] > best_db - 3), 0
    if choose_mcs(f, rule, burst) == NO_MCS:
        return False
    f.needs_repetition = True
    for n in range(f.n_subchannels):
        f.usable_db[n] = least_db if burst.slots[n] else f.usable_db[n]
    return True
