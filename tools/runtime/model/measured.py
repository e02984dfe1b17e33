"""The cell's own planner, with the air between its decisions and its feedback modelled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....configs.schema.model import AbstractRadio
from ....configs.schema.scenario import Scenario
from ....hw.emulator.seeding import key_for
from ....mac.bs.network_entry import DESCRIPTOR_INTERVAL_FRAMES, descriptors_of
from ....mac.bs.session import HANDSHAKE_BYTES, MISSES_TO_SUSPEND
from ....mac.direction import DOWNLINK, UPLINK
from ....mac.flows import UGS
from ....mac.formats.channel_report import FULL, SHORT, WIDEBAND, report_bytes
from ....mac.formats.maps import (
    CONTROL_COLUMNS,
    Control,
    ControlGrant,
    first_control_hop,
    fixed_bytes,
)
from ....mac.formats.messages import message_pdu
from ....mac.formats.pdu import BROADCAST_CID, HEADER_BYTES
from ....mac.formats.slot_map import HEADER_BITS
from ....mac.link.connections import feedback_room
from ....mac.planning.control_column import new_turns
from ....mac.planning.map_budget import map_zones, message_room_bytes
from ....mac.planning.mcs_choice import BYTES_PER_SLOT
from ....mac.planning.planner import Draft, Planner
from ....mac.settings import CellSettings
from ....mac.telemetry import Event
from ....phy.mcs import BURST_MCS
from ....phy.numerology import FRAME_SYMBOLS
from ....scheduler.deadline import Decision
from ....scheduler.interface import SERVICE_CLASSES, Floats, Ints
from ..engine import Question
from . import link_kernels as kernels
from .admission import Admission
from .channel import Channel, Grid, Links
from .feedback import SOUNDED, Feedback, learn, take_readings, use_control_columns
from .harq import Harq
from .link_kernels import PEER
from .mac import DELIVERED_BYTES, Cell, CellFrame, Mac
from .queue_kernels import BURST, RECEIVED, Counts

_MEASUREMENT_ERROR_DB = 0.3
_FADING_TERMS = 2.5  # a level, and most of a slope in frequency and in time
_TYPICAL_MAP_SLOTS = 20
_MAP_BYTES_PER_SLOT = int(BYTES_PER_SLOT[0])
_FRAME_STRIDE = 0x2545F4914F6CDD1D  # large and odd, so that frames share no draws


def _descriptor_bytes(cell: CellSettings) -> dict[int, int]:
    """By frame of the interval: a segmented cell sends the DCD and the UCD one after the other."""
    sizes = [len(message_pdu(BROADCAST_CID, each)) for each in descriptors_of(cell)]
    return dict(enumerate(sizes if cell.layout.segmented else [sum(sizes)]))


class MeasuredMac(Mac):
    """Stations are scheduled from the frame that they join, with no ranging."""

    def __init__(
        self, scenario: Scenario, radio: AbstractRadio, channel: Channel, cells: Sequence[Cell]
    ) -> None:
        layout, n_stations = scenario.layout, len(scenario.stations)
        self._layouts = scenario.cell_layouts
        shortest = min(map_zones(each, scenario.phy.map_repetition)[0] for each in self._layouts)
        columns = [layout.downlink_columns(shortest)]
        columns += [layout.uplink_columns - CONTROL_COLUMNS] * radio.uplink
        super().__init__(scenario, radio, channel, cells, columns)
        settings = self.settings
        self._n_subchannels = layout.profile.n_subchannels
        self._planner = Planner(settings, n_stations, dict(enumerate(self._layouts)))
        self._admissions = [Admission(self._planner, queues) for queues in self.queues]
        self._frames = np.array(
            [
                (
                    each.segment,
                    each.map_boost,
                    each.sounding_capacity,
                    first_control_hop(each),
                    _TYPICAL_MAP_SLOTS,
                    0,
                )
                for each in self._layouts
            ],
            kernels.FRAME,
        )
        self._descriptor_bytes = [
            _descriptor_bytes(replace(settings, layout=each)) for each in self._layouts
        ]
        self._seed_key = key_for(scenario.seed, "model") >> 2
        self._rule = self._planner.downlink.rule
        self._map_mcs = [mcs.repetition for mcs in BURST_MCS].index(settings.map_repetition)
        self._harq = [Harq(settings) for _ in self.queues]
        # What is replayed was measured already.
        self._error_db = 0.0 if radio.replay else _MEASUREMENT_ERROR_DB
        self._peers, self._turns = np.zeros(n_stations, PEER), new_turns(n_stations)
        for peer, station in zip(self._peers, scenario.stations, strict=True):
            requests = sum(f.service_class != SERVICE_CLASSES[UGS] for f in station.uplink)
            with_arq = sum(scenario.mac.arq if f.arq is None else f.arq for f in station.downlink)
            peer["other_bytes"] = HEADER_BYTES * requests + feedback_room(with_arq)
            peer["least_bytes"] = max(peer["other_bytes"], HANDSHAKE_BYTES)
            peer["terms"] = _FADING_TERMS if station.channel.spec.fades else 1.0
        forms = FULL, SHORT, WIDEBAND
        self._report_bytes = np.array(
            [report_bytes(self._n_subchannels, settings.harq, f) for f in forms]
        )
        self._n_grants, self._map_slots = self._frames["n_grants"], self._frames["map_slots"]
        self._bursts = np.zeros(self.zones[DOWNLINK].slots.size + self.zones[-1].slots.size, BURST)
        self._heard = np.zeros(n_stations, np.bool_)
        self._is_busy = np.zeros(n_stations, np.int64)
        self._headers: dict[tuple[int, int, int], tuple[int, int]] = {}
        self._feedback = [
            Feedback.empty(n_stations, min(n_stations, len(cells) * self._n_subchannels))
            for _ in range(settings.lead_frames + settings.grant_delay_frames)
        ]
        """A ring: a frame learns from its place, and then fills it."""
        share = layout.downlink_symbols / FRAME_SYMBOLS
        transit = settings.lead_frames - 1 + share, settings.grant_delay_frames + 1 - share
        self._transit_s = [frames * settings.frame_s for frames in transit]
        self._drafts: list[tuple[Draft, int]] = []  # each with its map's other bytes
        self.regroup()

    def greet(self, stations: Ints, frame: int) -> None:
        for feedback in self._feedback:
            feedback.drop(stations)
        self._peers["bursts"][stations] = self._peers["errors"][stations] = 0
        first = Feedback.empty(len(self.names), len(stations))
        for way, (readings, form) in enumerate([(first.reports, FULL), (first.soundings, SOUNDED)]):
            self._planner.directions[way].forget(stations)
            readings["station"], readings["form"] = stations, form
            links = self._links(way, frame, as_measured=True)
            noise = self._noise(way, links)
            take_readings(readings, links, noise, self._error_db, frame, self._key(frame))
        self._learn(first)
        self._hear_maps(self._links(DOWNLINK, frame), self._key(frame))
        # One that cannot read the maps gets no data until it has answered a control grant.
        peers = self._peers
        peers["missed_grants"][stations] = MISSES_TO_SUSPEND * (1 - peers["has_map"][stations])

    def set_up(self, stations: Ints, frame: int) -> None:
        for admission in self._admissions:
            for station in stations.tolist():
                admission.ask(station, frame)

    def regroup(self) -> None:
        # Each cell numbers its own stations, as each base station gives out its own CIDs.
        cell_of = self.channel.coverage.serving
        self._basic_cids = np.zeros(len(cell_of), np.int64)
        for index in range(len(self.cells)):
            self._basic_cids[cell_of == index] = np.arange(np.count_nonzero(cell_of == index)) + 1
        present = np.flatnonzero(self.present & self.attached)
        serving = self.channel.coverage.serving[present]
        self._members = present[serving.argsort(kind="stable")]
        self._first = np.sort(serving).searchsorted(np.arange(len(self.cells) + 1)).astype(np.int64)
        self._assign(present[self._peers["missed_grants"][present] < MISSES_TO_SUSPEND])

    def draft(self, frame: int) -> list[Question]:
        self._learn(self._feedback[frame % len(self._feedback)])
        for admission, queues in zip(self._admissions, self.queues, strict=True):
            for k, reason in admission.decide(frame, self.channel.coverage.serving, self.present):
                self.events.append(Event(frame, self.names[k], "flow-refused", reason))
            queues.start_frame(frame, self.present)
        self._drafts = [self._draft(frame, index) for index in range(len(self.cells))]
        return [draft.snapshots for draft, _ in self._drafts]

    def commit(
        self, frame: int, decisions: Sequence[Decision | None], counts: Counts
    ) -> list[CellFrame]:
        """The uplink that this frame's map grants is sent now too, through its own frame's air."""
        frames = [self._commit(index, decision) for index, decision in enumerate(decisions)]
        key, granted = self._key(frame), frame + self.settings.grant_delay_frames
        links = self._links(DOWNLINK, frame), self._links(UPLINK, granted)
        self._hear_maps(links[DOWNLINK], key)
        self._heard.fill(False)
        feedback = self._feedback[frame % len(self._feedback)]
        for way, zones in enumerate(self.zones):
            if len(frames) > 1:
                fading = self.channel.neighbours_fading(granted if way else frame)
                zones.interfere(self._leak(way), fading)
            count, harq = 0, self._harq[way]
            for index, cell in enumerate(frames):
                packing = cell.plan.packings[way]
                bursts, sinr = self._bursts[count:], harq.stored_sinr(index, packing)
                kernels.send_bursts(
                    bursts, packing.burst, packing.bursts, cell.stations, zones.slots[index],
                    links[way], self._peers, self._rule, key, way, sinr, counts,
                    feedback.first_tries, self._heard,
                )  # fmt: skip
                if self.settings.harq:
                    is_lost = (bursts["fate"][: len(sinr)] != RECEIVED).tolist()
                    harq.settle(index, cell.stations, packing, sinr, is_lost, frame)
                count += len(sinr)
            delivered = counts[way, DELIVERED_BYTES]
            self.queues[way].send(self._bursts[:count], self._transit_s[way], delivered)
        self._feed_back(frame, granted, links, feedback)
        return frames

    def _draft(self, frame: int, index: int) -> tuple[Draft, int]:
        cell, other_bytes = self.cells[index], self._header_bytes(frame, index)
        demands = [
            (queues.describe(cell.stations), harq.offer(index, cell.stations, frame))
            for queues, harq in zip(self.queues, self._harq, strict=True)
        ]
        draft = self._planner.draft(
            frame, cell.stations, cell.names, demands, other_bytes, self._highest_cid(index), index
        )
        return draft, other_bytes

    def _commit(self, index: int, decision: Decision | None) -> CellFrame:
        draft, other_bytes = self._drafts[index]
        plan = self._planner.commit(draft, decision)
        # None, if the map has no room.
        stations = self.cells[index].stations[: len(plan.schedules[DOWNLINK].stations)]
        used, map_bytes = [], other_bytes
        for zones, schedule, packing in zip(
            self.zones, plan.schedules, plan.packings, strict=False
        ):
            used.append(zones.lay(index, stations, schedule))
            map_bytes += (HEADER_BITS + packing.map_bits + 7) // 8
        self._map_slots[index] = -(-map_bytes // _MAP_BYTES_PER_SLOT)
        return CellFrame(stations, plan, map_bytes, used)

    def _highest_cid(self, index: int) -> int:
        stations = self.cells[index].stations
        return int(self._basic_cids[stations[-1]]) if len(stations) else 0

    def _header_bytes(self, frame: int, index: int) -> int:
        """The map burst's bytes besides the slot maps, going by the last frame's control."""
        listed = int(self._n_grants[index]), len(self.cells[index].stations), index
        if listed not in self._headers:
            layout, cid = self._layouts[index], listed[1]
            sounders = [cid] * min(listed[1], layout.sounding_capacity)
            control = Control((), [ControlGrant(cid, 0, 1)] * listed[0], sounders)
            header = fixed_bytes(control, self._n_subchannels)
            room = message_room_bytes(layout, self.settings.map_repetition, header)
            self._headers[listed] = header, max(room, 0)
        header, room = self._headers[listed]
        descriptors = self._descriptor_bytes[index].get(frame % DESCRIPTOR_INTERVAL_FRAMES, 0)
        return header + min(room, descriptors)

    def _feed_back(
        self, frame: int, granted: int, links: tuple[Links, Links], feedback: Feedback
    ) -> None:
        down_noise, up_noise = self._noise(DOWNLINK, links[0]), self._noise(UPLINK, links[1])
        self._is_busy.fill(0)
        for queues in self.queues:
            queues.mark_busy(self._is_busy)
        (reports, soundings, first_tries), key = feedback, self._key(frame)
        changed = use_control_columns(
            reports, soundings, first_tries, self._peers, self._frames, self._turns, self._members,
            self._first, self._is_busy, self._planner.uplink.links, self._rule, self._report_bytes,
            links[UPLINK], up_noise, frame, key, self._heard,
        )  # fmt: skip
        if len(self.queues) > 1:
            self.queues[UPLINK].request(frame, self._heard)
        down, up = self._links(DOWNLINK, frame, True), self._links(UPLINK, granted, True)
        take_readings(reports, down, down_noise, self._error_db, frame, key)
        take_readings(soundings, up, up_noise, self._error_db, granted, self._key(granted))
        if changed:
            self.regroup()

    def _learn(self, feedback: Feedback) -> None:
        learn(*feedback, self._planner.downlink.links, self._planner.uplink.links)

    def _hear_maps(self, down: Links, key: int) -> None:
        coverage = self.channel.coverage
        kernels.hear_maps(
            self._peers, down, coverage.leak[DOWNLINK], coverage.serving, self._frames,
            self._map_mcs, self._rule, key,
        )  # fmt: skip

    def _noise(self, way: int, links: Links) -> Grid:
        if way == len(self.zones) or len(self.cells) == 1:
            return links.floor
        return self.zones[way].noise(links, self._leak(way), self.channel.coverage.serving)

    def _links(self, way: int, frame: int, as_measured: bool = False) -> Links:
        """Power control is taken to have settled."""
        links = self.channel.links(way, frame, as_measured)
        if way == DOWNLINK or (target_db := self.settings.uplink_target_db) is None:
            return links
        return links._replace(snr=np.minimum(links.snr, 10 ** (target_db / 10)))

    def _leak(self, way: int) -> Floats:
        coverage = self.channel.coverage
        if way == DOWNLINK or (target_db := self.settings.uplink_target_db) is None:
            return coverage.leak[way]
        power = np.minimum(10 ** (target_db / 10) / coverage.snr[way], 1.0)
        return np.asarray(coverage.leak[way] * power[:, None])

    def _key(self, frame: int) -> int:
        return (self._seed_key + frame * _FRAME_STRIDE) % (1 << 62)
