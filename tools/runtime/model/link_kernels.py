"""What the air does to maps, bursts and reports.

A burst's slots give it an effective SINR by mutual information, and the PHY's measured error curve
gives its fate. Chance is a function of the seed, frame, station and purpose, so policies share
their luck.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ....mac.formats.distributed import hop_stride
from ....mac.formats.maps import control_power_db
from ....mac.planning.mcs_choice import REPETITION, burst_bytes
from ....mac.records import Record, Table, kernel, record
from ....phy.effective_sinr import burst_error_rate, effective_sinr_db, information_at
from ....phy.ofdm.amc import SLOT_PILOTS
from ....phy.ofdm.subcarriers import PILOT_AMPLITUDE
from ....scheduler.interface import Floats, Ints
from .channel import Grid, Links
from .mac import BURST_ERRORS, BURSTS
from .queue_kernels import LOST, RECEIVED, UNHEARD, Counts, Flags
from .zones import Slots

PEER = record(
    other_bytes=int,
    least_bytes=int,
    missed_grants=int,
    has_map=int,
    bursts=int,
    errors=int,
    terms=float,
)
"""One station. The bytes are as `Session` has them for its control grant. `bursts` and `errors`
are the downlink's first tries since its last report got through. `terms` is how many unknowns a
receiver fits to a subchannel of its channel."""

FRAME = record(segment=int, map_boost=int, sounders=int, first_hop=int, map_slots=int, n_grants=int)
"""What sets one cell's frame apart from its neighbours'. The last two are of its latest."""

# The purposes of draws. As Python integers, each would have `chance` compiled for itself.
_MAP, _CONTROL, _BURST, NOISE = np.array([0, 1, 2, 1024])
_SLOT_PILOT_ENERGY = SLOT_PILOTS * PILOT_AMPLITUDE**2
_CURVES_ERROR = 1 / (6 * _SLOT_PILOT_ENERGY)  # of the channel estimates behind the measured curves


@kernel
def chance(key: int, station: int, purpose: int) -> float:
    """Uniform on [0, 1), by SplitMix64's mixing function."""
    x = np.uint64(key) + np.uint64(station << 12 | purpose) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float((x ^ x >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53


@kernel
def _as_estimated_db(sinr: float, terms: float, run_slots: int) -> float:
    """Less the error of a channel estimate from the pilots of `run_slots` adjacent slots."""
    error = max(terms / (run_slots * _SLOT_PILOT_ENERGY) - _CURVES_ERROR, 0.0)
    return 10 * math.log10(sinr / (1 + error + error / (sinr + 1e-9)) + 1e-9)


@kernel
def hear_maps(
    peers: Table, links: Links, leak: Floats, serving: Ints, frames: Table, mcs: int,
    rules: Table, key: int,
) -> None:  # fmt: skip
    """Set each station's `has_map`. Cells send their maps at once, each on its own segment."""
    n_subchannels, curves = links.fading.shape[1], rules[0]
    for k, peer in enumerate(peers):
        others = information = 0.0
        own = frames[serving[k]]
        for b in range(len(frames)):
            others += leak[k, b] * (frames[b].segment == own.segment)
        for n in range(n_subchannels):
            sinr = links.fading[k, n] * links.snr[k] / (links.floor[k, n] / own.map_boost + others)
            sinr_db = 10 * math.log10(sinr + 1e-9)
            information += information_at(curves.information, mcs, sinr_db, links.ripple[k, n])
        sinr_db = effective_sinr_db(curves.information, mcs, information / n_subchannels)
        lost = burst_error_rate(curves, mcs, sinr_db, own.map_slots)
        peer.has_map = chance(key, k, _MAP) >= lost


@kernel
def _mean_information(
    grid: NDArray[np.int16], packed: Table, slots: Slots, links: Links, peers: Table,
    curves: Record, is_uplink: bool,
) -> Floats:  # fmt: skip
    """Of each burst. slots: its cell's, of which the zone has the last columns."""
    n_subchannels, n_columns = grid.shape
    information, first = np.zeros(len(packed)), slots.shape[1] - n_columns
    for n in range(n_subchannels):
        start = 0
        for end in range(1, n_columns + 1):
            # A run of one sender's pilots. On the downlink, all are the base station's.
            before = slots[n, first + end - 1]["station"]
            after = slots[n, first + end]["station"] if end < n_columns else -1
            if min(before, after) >= 0 and (before == after or not is_uplink):
                continue
            last_sinr, last_burst, per_slot = -1.0, -1, 0.0
            for t in range(start, end if before >= 0 else start):
                slot, b = slots[n, first + t], grid[n, t]
                k, noise = slot["station"], links.floor[slot["station"], n] + slot["interference"]
                sinr = slot["power"] * links.fading[k, n] * links.snr[k] / noise
                if sinr != last_sinr or b != last_burst:
                    # Neighbours' boosted pilots fall on ours, and their own ripple adds to ours.
                    share = 0.0 if is_uplink else slot["interference"] / noise
                    terms = peers[k].terms * (1 + share * (PILOT_AMPLITUDE**2 - 1))
                    ripple = links.ripple[k, n] * (1 + share**2)
                    sinr_db = _as_estimated_db(sinr, terms, end - start)
                    mcs, last_sinr, last_burst = packed[b].mcs, sinr, b
                    per_slot = information_at(curves.information, mcs, sinr_db, ripple)
                information[b] += per_slot / packed[b].n_slots
            start = end
    return information


@kernel
def send_bursts(
    bursts: Table, grid: NDArray[np.int16], packed: Table, stations: Ints, slots: Slots,
    links: Links, peers: Table, rules: Table, key: int, way: int, sinr: Floats, counts: Counts,
    first_tries: Ints, heard: Flags,
) -> None:  # fmt: skip
    """Give the first rows of `bursts` the fates of one cell's.

    grid, packed: the `burst` and `bursts` of its `Packing`.
    sinr: of each burst, linear. It holds any earlier tries', and this one's is added.
    counts: of bursts and errors as their receivers saw them, added to; shape (2, 3, K).
    first_tries: the same for the outer loops, of which this adds to the uplink's; (2, 2, K).
    heard: set for the stations that got an uplink burst through.
    """
    curves, is_uplink = rules[0], way > 0
    information = _mean_information(grid, packed, slots, links, peers, curves, is_uplink)
    for b, each in enumerate(packed):
        k, mcs, burst = stations[each.row], each.mcs, bursts[b]
        burst["station"], burst["bytes"] = k, burst_bytes(mcs, each.n_slots)
        peer, burst["fate"] = peers[k], UNHEARD
        if not peer.has_map:
            continue
        sinr[b] += 10 ** (effective_sinr_db(curves.information, mcs, information[b]) / 10)
        coded_slots = each.n_slots // REPETITION[mcs]
        lost = burst_error_rate(curves, mcs, 10 * math.log10(sinr[b]), coded_slots)
        purpose = _BURST + 512 * is_uplink + 16 * (each.retry + 1) + mcs
        is_lost, is_new = chance(key, k, purpose) < lost, each.retry < 0
        burst["fate"] = LOST if is_lost else RECEIVED
        counts[way, BURSTS, k] += 1
        counts[way, BURST_ERRORS, k] += is_lost
        if is_uplink:
            heard[k] |= not is_lost
            first_tries[way, 0, k] += is_new
            first_tries[way, 1, k] += is_new and is_lost
        else:
            peer.bursts += is_new
            peer.errors += is_new and is_lost


@kernel
def report_arrives(
    k: int, mcs: int, first_hop: int, n_slots: int, terms: float, links: Links, noise: Grid,
    curves: Record, key: int,
) -> bool:  # fmt: skip
    n_subchannels, information = links.fading.shape[1], 0.0
    level = links.snr[k] * 10 ** (control_power_db(n_slots, n_subchannels) / 10)
    stride = hop_stride(n_subchannels)
    for hop in range(first_hop, first_hop + n_slots):
        n = hop * stride % n_subchannels
        sinr_db = _as_estimated_db(level * links.fading[k, n] / noise[k, n], terms, 1)
        information += information_at(curves.information, mcs, sinr_db, links.ripple[k, n])
    sinr_db = effective_sinr_db(curves.information, mcs, information / n_slots)
    lost = burst_error_rate(curves, mcs, sinr_db, n_slots // REPETITION[mcs])
    return chance(key, k, _CONTROL) >= lost
