"""One direction of one cell's frame: forecast, describe it to the policy, and pack the answer."""

import numpy as np
from numpy.typing import NDArray

from ...phy.mcs import BURST_MCS, MCS_TABLE, SYMBOLS_PER_SLOT
from ...phy.scratch import zeroed_scratch
from ...scheduler.interface import Allocation, Floats, Ints, Snapshot, assemble
from ..formats.maps import MAX_UPLINK_POWER
from ..formats.pdu import BURST_OVERHEAD_BYTES
from ..formats.slot_map import Bytes, Grid, linear_power
from ..records import Table, kernel
from ..settings import CellSettings
from ..telemetry import Schedule
from .accounts import age_average, credit_burst, rate_to_ask_bps
from .burst_packing import NO_RETRIES, Limits, Packer, Packing
from .link_adaptation import LinkAdaptation, predict
from .map_budget import stations_to_serve
from .mcs_choice import FORECAST, NO_MCS, burst_bytes

_MIN_RATE, _BACKLOG, _DELAY, _AVERAGE_RATE, _CSI_AGE = range(5)  # as `assemble` takes them


class ZonePlanner:
    """Call `forecast`, `snapshot` and `pack` in turn. What does not outlive the frame is kept in
    arrays that are used again, until the count of stations changes."""

    def __init__(
        self, settings: CellSettings, adaptation: LinkAdaptation, is_uplink: bool, cell: int
    ) -> None:
        self._links, self._rule = adaptation.links, adaptation.rule
        self._n_subchannels, self._frame_s = adaptation.n_subchannels, settings.frame_s
        self._is_uplink, self._cell = is_uplink, cell
        self._delay_frames = settings.grant_delay_frames if is_uplink else 0
        self._max_power = MAX_UPLINK_POWER if is_uplink else np.inf
        self._fixed_mcs = NO_MCS if settings.fixed_mcs is None else settings.fixed_mcs
        bits = np.array([mcs.information_bits_per_symbol for mcs in BURST_MCS])
        offered = slice(len(MCS_TABLE)) if settings.fixed_mcs is None else [settings.fixed_mcs]
        self._rate_table = np.array([bits[offered], adaptation.rule["threshold_db"][0, offered]])
        self._zone_slots = adaptation.n_subchannels * settings.layout.uplink_columns
        limits = Limits(
            settings.harq, self._max_power, is_uplink, settings.has_neighbours, self._fixed_mcs
        )
        self._packer = Packer(adaptation.rule, limits)
        self._stations, self._retries = np.zeros(0, np.int64), NO_RETRIES
        self._sinr_db: Floats = np.zeros((0, adaptation.n_subchannels))
        self._make_room(0)

    def forecast(self, frame: int, stations: Ints, flows: Table, retries: Ints) -> int:
        """For the zone in the maps of `frame`. Returns how many stations it takes to fill it."""
        if len(stations) != len(self._forecasts):
            self._make_room(len(stations))
        self._stations, self._retries = stations, retries
        self._sinr_db = np.empty(self._margin_db.shape)  # the schedule keeps it
        return _forecast(
            self._links, self._rule, stations, frame + self._delay_frames, flows, retries,
            self._frame_s, self._zone_slots, self._fixed_mcs, self._forecasts, self._sinr_db,
            self._margin_db, self._totals,
        )  # fmt: skip

    def snapshot(self, frame: int, flows: Table, n_columns: int, max_bursts: int) -> Snapshot:
        return assemble(
            self._sinr_db, self._margin_db, (self._totals,), self._stations, self._rate_table,
            flows, n_columns=n_columns, is_uplink=self._is_uplink, max_power=self._max_power,
            max_bursts=max_bursts, frame=frame, symbols_per_slot=SYMBOLS_PER_SLOT,
            frame_s=self._frame_s, cell=self._cell,
        )  # fmt: skip

    def pack(
        self, allocation: Allocation, names: tuple[str, ...], max_stations: int, map_bits: int,
        highest_cid: int,
    ) -> tuple[Packing, Schedule]:  # fmt: skip
        """The packing lasts until the next call. The schedule is new, as its readers keep it."""
        packing = self._packer.pack(
            allocation, self._forecasts, max_stations, map_bits, highest_cid, self._retries
        )
        burst, power_db, bursts, _, _, moved, dropped = packing
        shape = burst.shape
        owner, power = np.empty(shape, np.int16), np.empty(shape, np.float32)
        mcs = np.empty(shape, np.int8)
        _book(
            self._links, self._stations, self._frame_s, burst, power_db, bursts, owner,
            power, mcs,
        )  # fmt: skip
        return packing, Schedule(
            names, self._sinr_db, owner, power, mcs, len(bursts), moved, dropped
        )

    def idle(self, n_columns: int) -> tuple[Packing, Schedule]:
        shape = self._n_subchannels, n_columns
        grids = (
            np.full(shape, -1, np.int16),
            np.zeros(shape, np.float32),
            np.full(shape, -1, np.int8),
        )
        return Packing.idle(*shape), Schedule((), self._sinr_db[:0], *grids, 0, 0, 0)

    def _make_room(self, n_stations: int) -> None:
        shape = n_stations, self._n_subchannels
        self._forecasts, self._totals = np.empty(n_stations, FORECAST), np.empty((5, n_stations))
        self._margin_db: Floats = np.empty(shape)


@kernel
def _forecast(
    links: Table, rules: Table, stations: Ints, frame: int, flows: Table, retries: Ints,
    frame_s: float, zone_slots: int, fixed_mcs: int, forecasts: Table, sinr_db: Floats,
    margin_db: Floats, totals: Floats,
) -> int:  # fmt: skip
    """Fill the forecasts, and the last three as a snapshot has them. Returns how many stations it
    takes to fill the zone.

    totals: of each station's flows, with the MAC's overhead; shape (5, K).
    """
    predict(links, rules, stations, frame, forecasts)
    totals.fill(0.0)
    promised_bytes = zeroed_scratch(len(stations), np.float64)
    for flow in flows:
        row = flow["row"]
        if flow["backlog_bytes"] > 0:
            totals[_BACKLOG, row] += flow["backlog_bytes"] + 2 * BURST_OVERHEAD_BYTES
            totals[_DELAY, row] = max(totals[_DELAY, row], flow["queue_delay_s"])
        if flow["min_rate_bps"] > 0:
            totals[_MIN_RATE, row] += flow["min_rate_bps"]
            promised_bytes[row] += flow["backlog_bytes"]
    for index in range(len(retries)):
        totals[_BACKLOG, retries[index, 0]] += burst_bytes(retries[index, 1], retries[index, 2])
    for row, k in enumerate(stations):
        csi, account, f = links[k].csi, links[k].account, forecasts[row]
        minimum_bps = totals[_MIN_RATE, row]
        totals[_MIN_RATE, row] = rate_to_ask_bps(account, minimum_bps, promised_bytes[row], frame_s)
        totals[_AVERAGE_RATE, row] = f.average_rate_bps = account.average_rate_bps
        totals[_CSI_AGE, row], f.backlog_bytes = f.age_frames * frame_s, totals[_BACKLOG, row]
        for n in range(f.n_subchannels):
            # A link test must send whatever the SINR, at nominal power: so the rate table shows
            # every subchannel as just good enough.
            if fixed_mcs != NO_MCS:
                f.usable_db[n] = rules[0].threshold_db[fixed_mcs] + 1e-3
            sinr_db[row, n], margin_db[row, n] = csi.sinr_db[n], csi.sinr_db[n] - f.usable_db[n]
    return stations_to_serve(forecasts, zone_slots)


@kernel
def _book(
    links: Table, stations: Ints, frame_s: float, burst: Grid, power_db: Bytes, bursts: Table,
    owner: Grid, power: NDArray[np.float32], mcs: Bytes,
) -> None:  # fmt: skip
    """Address each burst and credit it to its station, and fill the last three for a `Schedule`."""
    for k in stations:
        age_average(links[k].account, frame_s)
    for each in bursts:
        k, each.n_bytes = stations[each.row], burst_bytes(each.mcs, each.n_slots)
        each.cid, each.tag = k + 1, 0  # as `Session` numbers them
        credit_burst(links[k].account, each.n_bytes, each.retry < 0, frame_s)
    for n in range(burst.shape[0]):
        for t in range(burst.shape[1]):
            owner[n, t], power[n, t], mcs[n, t] = -1, 0.0, -1
            if burst[n, t] >= 0:
                owner[n, t], mcs[n, t] = bursts[burst[n, t]].row, bursts[burst[n, t]].mcs
                power[n, t] = linear_power(power_db[n, t])
