"""What the base stations hear back: reports, soundings, and how first transmissions fared."""

import math
from typing import NamedTuple, cast

import numpy as np

from ....mac.bs.session import MISSES_TO_IGNORE_SOUNDING, MISSES_TO_SUSPEND
from ....mac.formats.channel_report import expand_csi, quantise_csi
from ....mac.formats.maps import CONTROL_ROTATION
from ....mac.planning import control_column as column
from ....mac.planning.control_column import FORM, MCS, PLACE, SLOTS, share_column
from ....mac.planning.link_adaptation import count_bursts, measure
from ....mac.records import BY_SUBCHANNEL, Table, kernel, record
from ....phy.estimation.comb import MAX_SINR_DB, MIN_SINR_DB
from ....scheduler.interface import Floats, Ints
from .channel import Grid, Links
from .link_kernels import NOISE, chance, report_arrives
from .queue_kernels import Flags

NOBODY = SOUNDED = -1
READING = record(station=int, form=int, frame=int, sinr_db=BY_SUBCHANNEL, ripple_db=BY_SUBCHANNEL)
"""One measurement of a station, or of NOBODY. `form` is that of its report, or SOUNDED."""

_MOST_RIPPLE = 0.7
# Neighbours' reports do not meet in the model. A literal would have the kernel compiled again.
_MAY_COLLIDE = cast(bool, np.False_)


class Feedback(NamedTuple):
    """What link adaptation will learn of one frame."""

    reports: Table
    soundings: Table
    """Both of `READING`."""
    first_tries: Ints
    """By direction, the bursts and the errors of each station; shape (2, 2, K)."""

    @classmethod
    def empty(cls, n_stations: int, most_readings: int) -> "Feedback":
        readings = np.zeros((2, most_readings), READING)
        readings["station"] = NOBODY
        return cls(readings[0], readings[1], np.zeros((2, 2, n_stations), np.int64))

    def drop(self, stations: Ints) -> None:
        """What is on its way from a station's last cell says nothing of its next."""
        for readings in (self.reports, self.soundings):
            readings["station"][np.isin(readings["station"], stations)] = NOBODY
        self.first_tries[:, :, stations] = 0


@kernel
def learn(
    reports: Table, soundings: Table, first_tries: Ints, downlinks: Table, uplinks: Table
) -> None:
    """Empty a `Feedback` into the planner's links."""
    for way in range(2):
        readings, links = (soundings, uplinks) if way else (reports, downlinks)
        for each in readings:
            if each.station != NOBODY:
                measure(links, each.station, each.sinr_db[:], each.ripple_db[:], each.frame)
            each.station = NOBODY
        for k in range(len(links)):
            if first_tries[way, 0, k]:
                count_bursts(links, k, first_tries[way, 0, k], first_tries[way, 1, k])
            first_tries[way, 0, k] = first_tries[way, 1, k] = 0


@kernel
def use_control_columns(
    reports: Table, soundings: Table, first_tries: Ints, peers: Table, frames: Table, turns: Floats,
    members: Ints, first: Ints, is_busy: Ints, uplinks: Table, rules: Table, report_bytes: Ints,
    links: Links, noise: Grid, frame: int, key: int, heard: Flags,
) -> bool:  # fmt: skip
    """Share out each cell's control column and sounding symbol, as its base station would.

    Names in an empty `Feedback` the stations whose reports arrive and those that sound. Returns
    whether any station has fallen silent or come back.
    members: those present, cell b's from `first[b]` on.
    """
    n_subchannels = links.fading.shape[1]
    grants, sounders = np.empty((n_subchannels, 4), np.int64), np.empty(n_subchannels, np.int64)
    n_reports, n_soundings, changed = 0, 0, False
    for b, cell in enumerate(frames):
        own = members[first[b] : first[b + 1]]
        cell.n_grants, n_sounders = share_column(
            _needs(own, peers, is_busy), turns, uplinks, rules, report_bytes, n_subchannels, frame,
            _MAY_COLLIDE, grants, sounders[: cell.sounders],
        )  # fmt: skip
        hop = cell.first_hop + frame * CONTROL_ROTATION
        for i in range(cell.n_grants):
            k, mcs, n_slots = own[grants[i, PLACE]], grants[i, MCS], grants[i, SLOTS]
            peer = peers[k]
            was_silent = peer.missed_grants >= MISSES_TO_SUSPEND
            peer.missed_grants += 1
            if peer.has_map and report_arrives(
                k, mcs, hop, n_slots, peer.terms, links, noise, rules[0], key
            ):
                reports[n_reports].station, reports[n_reports].form = k, grants[i, FORM]
                first_tries[0, 0, k], first_tries[0, 1, k] = peer.bursts, peer.errors
                peer.missed_grants = peer.bursts = peer.errors = 0
                heard[k], n_reports = True, n_reports + 1
            changed |= was_silent != (peer.missed_grants >= MISSES_TO_SUSPEND)
            hop += n_slots
        for k in sounders[:n_sounders]:
            if peers[k].has_map and peers[k].missed_grants < MISSES_TO_IGNORE_SOUNDING:
                soundings[n_soundings].station, soundings[n_soundings].form = k, SOUNDED
                n_soundings += 1
    return changed


@kernel
def _needs(stations: Ints, peers: Table, is_busy: Ints) -> Ints:
    needs = np.empty((len(stations), 5), np.int64)
    for place, k in enumerate(stations):
        needs[place, column.STATION], needs[place, column.IS_BUSY] = k, is_busy[k]
        needs[place, column.MISSES] = peers[k].missed_grants
        needs[place, column.OTHER_BYTES] = peers[k].other_bytes
        needs[place, column.LEAST_BYTES] = peers[k].least_bytes
    return needs


@kernel
def take_readings(
    readings: Table, links: Links, noise: Grid, error_db: float, frame: int, key: int
) -> None:
    """Measure the stations named: SINR with an error of `error_db` rms, and the loss to ripple."""
    n_subchannels = links.fading.shape[1]
    for each in readings:
        k = each.station
        if k == NOBODY:
            break
        sinr_db, ripple_db = each.sinr_db[:n_subchannels], each.ripple_db[:n_subchannels]
        each.frame = frame
        for n in range(n_subchannels):
            purpose = NOISE + 4 * n + 2 * (each.form == SOUNDED)
            slip = (chance(key, k, purpose) - chance(key, k, purpose + 1)) * math.sqrt(6)
            true_db = 10 * math.log10(links.fading[k, n] * links.snr[k] / noise[k, n] + 1e-9)
            sinr_db[n] = min(max(true_db + error_db * slip, MIN_SINR_DB), MAX_SINR_DB)
            ripple_db[n] = -10 * math.log10(1 - min(links.ripple[k, n], _MOST_RIPPLE))
        if each.form != SOUNDED:
            expand_csi(quantise_csi(sinr_db, ripple_db, each.form), each.form, sinr_db, ripple_db)
