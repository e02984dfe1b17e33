"""The MAC that papers assume: Shannon-gap rates, perfect CSI, and no maps, headers or errors."""

import math
from collections.abc import Sequence
from time import perf_counter_ns

import numpy as np
from numba import njit

from ....configs.schema.model import AbstractRadio
from ....configs.schema.scenario import Scenario
from ....mac.planning.planner import FramePlan
from ....mac.telemetry import Schedule
from ....phy.numerology import SLOT_DATA
from ....scheduler.deadline import Decision
from ....scheduler.interface import (
    AVERAGE_RATE_WINDOW_S,
    Allocation,
    Floats,
    Ints,
    Snapshot,
    assemble,
)
from ....scheduler.solver.rates import shannon_gap
from ..engine import Question
from .channel import Channel, Grid
from .mac import BURSTS, DELIVERED_BYTES, Cell, CellFrame, Mac
from .queue_kernels import BURST, RECEIVED, Counts, Table
from .zones import Slots

_NO_RATE_TABLE, _NO_LIMIT = np.zeros((2, 0)), -1


class IdealMac(Mac):
    """Cells decide at once, so each sees this frame's fading but earlier frames' interference."""

    def __init__(
        self, scenario: Scenario, radio: AbstractRadio, channel: Channel, cells: Sequence[Cell]
    ) -> None:
        layout = scenario.layout
        self._columns = [layout.downlink_columns(0), layout.uplink_columns][: 1 + radio.uplink]
        super().__init__(scenario, radio, channel, cells, self._columns)
        self._gap = shannon_gap(radio.ber)
        self._average_bps = np.zeros((len(self._columns), len(self.names)))
        self._bursts = np.zeros(len(self.names), BURST)
        self._no_margin_db = np.zeros((len(self.names), len(channel.offsets_hz)))
        self._sinr_db: list[Floats] = []
        self._snapshot_us = 0.0

    def greet(self, stations: Ints, frame: int) -> None:
        self._average_bps[:, stations] = 0.0

    def draft(self, frame: int) -> list[Question]:
        began_ns, coverage = perf_counter_ns(), self.channel.coverage
        links = [self.channel.links(way, frame, True) for way in range(len(self.zones))]
        sinr_db = self._sinr_db = []
        for link, zones, leak, queues in zip(
            links, self.zones, coverage.leak, self.queues, strict=False
        ):
            queues.start_frame(frame, self.present)
            sinr = link.fading * link.snr[:, None] / zones.noise(link, leak, coverage.serving)
            sinr_db.append(10 * np.log10(np.maximum(sinr, 1e-30)))
        questions: list[Question] = [
            [self._ask(way, frame, index, each) for way, each in enumerate(sinr_db)]
            if len(cell.stations)
            else []
            for index, cell in enumerate(self.cells)
        ]
        self._snapshot_us = (perf_counter_ns() - began_ns) / 1e3 / len(self.cells)
        return questions

    def commit(
        self, frame: int, decisions: Sequence[Decision | None], counts: Counts
    ) -> list[CellFrame]:
        coverage, frame_s = self.channel.coverage, self.settings.frame_s
        links = [self.channel.links(way, frame, True) for way in range(len(self.zones))]
        frames = [self._commit(index, decision) for index, decision in enumerate(decisions)]
        for way, zones in enumerate(self.zones):
            zones.interfere(coverage.leak[way])
            count = _carry(
                self._bursts, zones.slots, *links[way][:3], self._gap, self._average_bps[way],
                frame_s, counts[way, BURSTS],
            )  # fmt: skip
            self.queues[way].send(self._bursts[:count], frame_s, counts[way, DELIVERED_BYTES])
        return frames

    def _commit(self, index: int, decision: Decision | None) -> CellFrame:
        cell = self.cells[index]
        stations = cell.stations
        seen_db = [each[stations] for each in self._sinr_db]
        answers, timing = (decision[:2], decision.timing) if decision else ((None, None), None)
        schedules = [
            _schedule(cell.names, *each)
            for each in zip(seen_db, self._columns, answers, strict=False)
        ]
        used = [z.lay(index, stations, s) for z, s in zip(self.zones, schedules, strict=True)]
        plan = FramePlan(0, (), schedules, timing, self._snapshot_us, 0.0)
        return CellFrame(stations, plan, 0, used)

    def _ask(self, way: int, frame: int, cell: int, sinr_db: Floats) -> Snapshot:
        stations = self.cells[cell].stations
        flows = self.queues[way].describe(stations)
        totals = _by_station(flows, stations, self._average_bps[way])
        return assemble(
            sinr_db.take(stations, axis=0), self._no_margin_db[: len(stations)], (totals,),
            stations, _NO_RATE_TABLE, flows, n_columns=self._columns[way], is_uplink=way > 0,
            max_power=math.inf, max_bursts=_NO_LIMIT, frame=frame, symbols_per_slot=SLOT_DATA,
            frame_s=self.settings.frame_s, cell=cell,
        )  # fmt: skip


def _schedule(
    names: tuple[str, ...], sinr_db: Floats, n_columns: int, answer: Allocation | None
) -> Schedule:
    shape = sinr_db.shape[1], n_columns
    if answer is None:
        answer = Allocation(np.full(shape, -1, np.int16), np.zeros(shape, np.float32))
    assert answer.power is not None
    served = np.count_nonzero(np.bincount(answer.owner.ravel() + 1)[1:])
    no_mcs = np.full(shape, -1, np.int8)
    return Schedule(names, sinr_db, answer.owner, answer.power, no_mcs, int(served), 0, 0)


@njit(cache=True, nogil=True)
def _by_station(flows: Table, stations: Ints, average_bps: Floats) -> Floats:
    """A snapshot's minimum rate, backlog, delay, average rate and age of CSI; shape (5, K)."""
    totals = np.zeros((5, len(stations)))
    for flow in flows:
        row = flow["row"]
        totals[0, row] += flow["min_rate_bps"]
        totals[1, row] += flow["backlog_bytes"]
        totals[2, row] = max(totals[2, row], flow["queue_delay_s"])
    for row, k in enumerate(stations):
        totals[3, row] = average_bps[k]
    return totals


@njit(cache=True, nogil=True)
def _carry(
    bursts: Table, slots: Slots, fading: Grid, snr: Floats, floor: Grid, gap: float,
    average_bps: Floats, frame_s: float, burst_counts: Counts,
) -> int:  # fmt: skip
    """Fill `bursts` with one per station served, at the SINR of each slot. Returns how many."""
    bits = np.zeros(len(snr))
    for b in range(slots.shape[0]):
        for n in range(slots.shape[1]):
            for slot in slots[b, n]:
                k = slot["station"]
                if k >= 0:
                    signal = slot["power"] * fading[k, n] * snr[k]
                    sinr = signal / (floor[k, n] + slot["interference"])
                    bits[k] += SLOT_DATA * math.log2(1 + sinr / gap)
    count = 0
    for k in range(len(bits)):
        average_bps[k] += (bits[k] / frame_s - average_bps[k]) * frame_s / AVERAGE_RATE_WINDOW_S
        if bits[k] > 0:
            burst = bursts[count]
            burst["station"], burst["bytes"], burst["fate"] = k, bits[k] / 8, RECEIVED
            burst_counts[k] += 1
            count += 1
    return count
