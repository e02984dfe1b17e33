"""A whole mobile's entry and loss of the cell, with bytes in place of its PHY."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from plutocell.mac.bs.network_entry import descriptors_of
from plutocell.mac.formats import messages as m
from plutocell.mac.formats.compressed_maps import FRAME_MODULUS
from plutocell.mac.formats.maps import CONTROL_COLUMNS, CdmaGrant, Control, ControlGrant, Maps
from plutocell.mac.formats.pdu import BROADCAST_CID, INITIAL_RANGING_CID, decode_burst
from plutocell.mac.formats.slot_map import SlotMap
from plutocell.mac.ms.mobile import Mobile
from plutocell.mac.ms.session import Ports
from plutocell.mac.settings import CellSettings
from plutocell.mac.telemetry import Detail, Event
from plutocell.phy.numerology import FrameLayout
from plutocell.phy.zone import Quality
from support.mac import CELL, DOWN, PROFILE, UP, address, ends, messages
from support.maps import encode_maps

N, MAP_SYMBOLS = PROFILE.n_subchannels, 4
DCD, UCD = m.Dcd(2_450_000, 1, 1), m.Ucd((1, 5), (1, 5), (16, 8, 8))
GRANT = Control(grants=[ControlGrant(1, 0, 16)])
NO_GRANT = Control()
SAMPLES = np.zeros(PROFILE.frame_samples, np.complex64)
SILENCE = SimpleNamespace(ranging_code=None, payloads=[])


def cids_for(station):
    return m.RangingResponse(True, None, 0, 0, address(station), station + 1, station + 321)


class Air:
    """Stands in for the mobile's receiver and transmitter, and plays the base station."""

    locked, carrier_offset_hz, cell = True, 0.0, CELL

    def __init__(self):
        self.frame, self.n_samples, self.events = 0, 0, []
        self.ports = Ports(*ends([DOWN, UP], "uplink"))

    def push(self, samples, tuning_hz):
        return [self.downlink] if self.locked else []

    def schedule(self, reference, frames_ahead, **uplink):
        self.uplink = SimpleNamespace(**uplink)

    def pop(self, start_sample, n):
        return SAMPLES

    def clear(self):
        self.uplink = SILENCE

    reset = clear

    def configure(self, downlink_symbols, fec):
        self.configured = downlink_symbols, fec

    def step(self, *broadcast, primary=(), control=NO_GRANT, **options):
        """Send one frame, and return the uplink that answers it."""
        self.frame += 1
        layout, delay = self.cell.layout, self.cell.grant_delay_frames
        down = SlotMap.idle(N, layout.downlink_columns(MAP_SYMBOLS))
        up = SlotMap.idle(N, layout.uplink_columns - CONTROL_COLUMNS)
        burst = encode_maps(Maps(self.frame, MAP_SYMBOLS, down, delay, up, control), layout)
        for message in broadcast:
            is_ranging = isinstance(message, m.RangingResponse)
            burst += m.message_pdu(INITIAL_RANGING_CID if is_ranging else BROADCAST_CID, message)
        burst += b"".join(m.message_pdu(321, message) for message in primary)
        self.downlink = SimpleNamespace(
            map_burst=burst, start_sample=self.n_samples, quality=Quality(), segmented=False,
            sinr_db=np.full(N, 20.0), channel=np.ones(18 * N, np.complex64),
        )  # fmt: skip
        self.uplink = SILENCE
        reports = self.mobile.step(SAMPLES, **options).reports
        self.n_samples += len(SAMPLES)
        self.events += [report.kind for report in reports if isinstance(report, Event)]
        return self.uplink

    def next_code(self, within_frames=4):
        codes = (self.step().ranging_code for _ in range(within_frames))
        return next((code for code in codes if code is not None), None)

    def accept(self, code, advance_samples=0):
        sent_frame = self.frame + 1
        response = m.RangingResponse(True, (code, sent_frame % 256), advance_samples)
        return self.step(response, control=Control([CdmaGrant(code, sent_frame % 16, 4, False)]))

    def find_cell(self):
        code = self.step(DCD, UCD).ranging_code
        return self.next_code() if code is None else code

    def join(self):
        self.accept(self.find_cell())
        self.step(cids_for(0), control=GRANT)
        self.step(primary=[m.FlowRequest(642, UP)], control=GRANT)
        self.step(primary=[m.FlowAck(642)], control=GRANT)


@pytest.fixture
def air(monkeypatch):
    air = Air()
    monkeypatch.setattr("plutocell.mac.ms.mobile.DownlinkReceiver", lambda *_: air)
    monkeypatch.setattr("plutocell.mac.ms.uplink.UplinkTransmitter", lambda *_: air)
    air.mobile = Mobile(
        "ms0", address(0), CELL.provisioned(), air.ports, np.random.default_rng(2), Detail()
    )
    return air


@pytest.mark.parametrize("first", [DCD, UCD])
def test_it_is_silent_until_it_has_both_descriptors(air, first):
    assert air.step(first) is SILENCE and air.next_code(20) is None
    assert air.find_cell() in UCD.initial_codes


def test_it_learns_the_cell_over_the_air(air):
    layout = FrameLayout(PROFILE, 20, guard_symbols=2)
    air.cell = cell = CellSettings(
        layout, fec="ctc", lead_frames=3, grant_delay_frames=5, harq=True, harq_retries=7,
        uplink_target_db=12,
    )  # fmt: skip
    assert cell.provisioned() == replace(CELL, lead_frames=3).provisioned()
    air.step(*descriptors_of(cell))
    assert air.mobile.cell == cell
    assert air.configured == (20, "ctc")
    assert air.next_code() is not None
    assert (air.uplink.advance_samples, air.uplink.power_db) == (2 * 576, 12 - 20)


def test_it_stays_out_of_a_cell_whose_code_it_lacks(air):
    air.step(replace(DCD, code_types=(29,)), UCD)
    assert air.next_code(20) is None


def test_it_starts_again_when_the_frame_is_divided_anew(air):
    air.join()
    air.cell = replace(CELL, layout=FrameLayout(PROFILE, 32))
    assert air.step(control=GRANT) is SILENCE
    assert air.events == ["cell-restarted"]
    assert air.find_cell() in UCD.initial_codes


def test_it_corrects_its_timing_gives_its_address_and_then_registers(air):
    uplink = air.accept(air.find_cell(), advance_samples=33)
    assert uplink.advance_samples == 33
    assert messages(*uplink.payloads) == [m.RangingRequest(address(0))]
    assert messages(*air.step(cids_for(0), control=GRANT).payloads, m.RegistrationRequest)


def test_it_ranges_again_when_the_cids_go_to_another_mobile(air):
    air.accept(air.find_cell())
    assert air.step(cids_for(1), control=Control(grants=[ControlGrant(2, 0, 16)])) is SILENCE
    assert air.next_code(CELL.answer_frames - 2) is None
    assert air.next_code(10) in UCD.initial_codes


def test_a_duplicate_cid_assignment_does_not_restart_the_session(air):
    air.join()
    (payload,) = air.step(cids_for(0), control=GRANT).payloads
    assert not messages(payload, m.RegistrationRequest) and decode_burst(payload).requests


def test_with_data_and_no_grant_it_contends_and_then_requests_bandwidth(air):
    air.join()
    air.ports.queues[UP.sfid].source.sdus.append(bytes(300))
    code = air.next_code()
    assert code in UCD.request_codes
    uplink = air.step(control=Control([CdmaGrant(code, (air.frame + 1) % 16, 2, True)]))
    assert decode_burst(*uplink.payloads).requests == [(642, 303)]
    assert air.next_code(20) is None


def test_it_gives_the_cell_up_only_after_a_time_out_with_no_grant(air):
    air.join()
    for control in (GRANT, NO_GRANT):
        for _ in range(CELL.time_out_frames):
            air.step(control=control)
    assert not air.events
    air.step()
    assert air.events == ["lost-cell"]
    assert messages(*air.accept(air.next_code()).payloads, m.RangingRequest)


@pytest.mark.parametrize("fault", ["lost-lock", "discontinuity"])
def test_after_a_fault_it_ranges_before_it_sends_and_keeps_its_session(air, fault):
    air.join()
    air.locked = False
    air.step(discontinuity=fault == "discontinuity")
    air.locked = True
    uplink = air.step(control=GRANT)
    assert not uplink.payloads
    code = air.next_code() if uplink.ranging_code is None else uplink.ranging_code
    assert code in UCD.initial_codes and not air.accept(code).payloads
    assert decode_burst(*air.step(control=GRANT).payloads).requests
    assert air.events == (["lost-lock"] if fault == "lost-lock" else [])


def test_a_frame_number_that_goes_back_means_that_the_cell_restarted(air):
    air.join()
    air.frame = 0
    assert air.step(control=GRANT) is SILENCE and air.events == ["cell-restarted"]
    air.join()
    assert air.ports.queues[UP.sfid].source.times_opened == 2


def test_missed_frames_and_a_wrapped_frame_number_keep_the_session(air):
    air.frame = FRAME_MODULUS - 20
    air.join()
    air.frame += 30
    assert air.step(control=GRANT).payloads and not air.events
    assert air.mobile.frame == air.frame + 1 > FRAME_MODULUS


def test_switched_off_it_drops_its_queue_and_is_silent_until_switched_on(air):
    air.join()
    queue = air.ports.queues[UP.sfid]
    queue.source.sdus.append(bytes(300))
    air.step()
    air.mobile.switch(False)
    assert air.step(DCD, UCD, control=GRANT) is SILENCE and air.next_code(20) is None
    assert air.events == ["switched-off"] and queue.totals.dropped_bytes == {"left_cell": 300}
    air.mobile.switch(True)
    air.join()
    assert queue.source.times_opened == 2
