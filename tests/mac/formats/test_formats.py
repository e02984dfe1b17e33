"""PDUs, management messages and maps: against outside vectors, round trips and damage."""

import contextlib
import dataclasses
import math
import random
from array import array

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plutocell.mac.flows import ServiceFlow
from plutocell.mac.formats import messages as m
from plutocell.mac.formats import pdu
from plutocell.mac.formats.arq_messages import (
    Ack,
    ArqDiscard,
    ArqFeedback,
    encode_ack,
    feedback_pdu,
)
from plutocell.mac.formats.channel_report import (
    FULL,
    SHORT,
    WIDEBAND,
    report_bytes,
    write_report,
)
from plutocell.mac.formats.segmenting import write_segments
from plutocell.phy.coding.crc import hcs_between
from support.mac import encode_fragments, expanded
from support.maps import damaged

ADDRESS = bytes.fromhex("020000000002")
MESSAGES = [
    m.Dcd(2_450_000, 148, 84),
    m.Dcd(2_450_000, 580, 84, (13, 15), 6, 3),
    m.Ucd((1, 5), (2, 6), (16, 8, 8)),
    m.Ucd((1, 5), (2, 6), (16, 8, 8), (0, 1), 224, 0),
    m.RangingResponse(True, power_db=-m.MOST_POWER_STEP_DB),
    m.RangingRequest(ADDRESS),
    m.RangingResponse(False, m.CodeAttributes(7, 210), -12, 300),
    m.RangingResponse(True, None, 0, 0, ADDRESS, 1, 321),
    m.RegistrationRequest(),
    m.RegistrationResponse(),
    m.FlowRequest(641, ServiceFlow(3, "uplink", 0, 64000, 128000, 0.02, 32)),
    m.FlowRequest(642, ServiceFlow(4, "downlink")),
    m.FlowResponse(641),
    m.FlowAck(641),
    m.FlowDeletion(641, 257),
    ArqDiscard(641, 2047),
]


def test_a_pdu_matches_the_standards_crc_example():
    # The example has its encryption bit set, which is how the top type bits are reached.
    payload = bytes.fromhex("BCF65721E75536C827A8D71B432CA548")
    expected = bytes.fromhex("40401A06C45A") + payload + bytes.fromhex("1BD1BA21")
    assert pdu.encode_pdu(0x06C4, payload, type_bits=0x40) == expected


def test_a_ranging_response_that_wireshark_accepts_is_read():
    sample = bytes.fromhex(
        "0040340000D105000104FFFFFFF40201F80304FFFFFED40401030806020000000002"
        "090200010A020141960400C207D2361C230E"
    )
    (only,) = pdu.decode_burst(sample).pdus
    expected = m.RangingResponse(True, m.CodeAttributes(7, 0xD2), -12, -300, ADDRESS, 1, 321)
    assert m.decode_message(only.payload) == dataclasses.replace(expected, power_db=-2)


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_a_message_survives_its_pdu(message):
    burst = pdu.decode_burst(m.message_pdu(9, message) + b"\xff" * 5)
    assert burst.intact
    assert [(p.cid, m.decode_message(p.payload)) for p in burst.pdus] == [(9, message)]


def reported(sinr_db, ripple_db, form, bursts=0, errors=0, harq_state=b""):
    data = bytearray(report_bytes(len(sinr_db), bool(harq_state), form))
    write_report(data, 1, form, sinr_db, ripple_db, bursts, errors, harq_state)
    (only,) = pdu.decode_burst(bytes(data)).pdus
    return m.decode_message(only.payload)


@pytest.mark.parametrize(("n_subchannels", "harq_state"), [(24, None), (48, 2**64 - 3)])
def test_a_channel_report_is_rounded_to_1_db_within_its_range(n_subchannels, harq_state):
    sinr_db = np.linspace(-25, 55, n_subchannels)
    sinr_db[3] = math.nan
    ripple_db = np.resize([0.2, 1.3, 2.0, 9.0], n_subchannels)
    state = b"" if harq_state is None else harq_state.to_bytes(8)
    report = reported(sinr_db, ripple_db, FULL, 300, 4, state)
    got_db, got_ripple_db = expanded(report, n_subchannels)
    expected = np.clip(np.floor(np.nan_to_num(sinr_db, nan=-10) + 0.5), -10, 40)
    assert got_db.tolist() == expected.tolist()
    assert got_ripple_db.tolist() == [0, 1, 2.5, 5] * (n_subchannels // 4)
    assert (report.bursts, report.errors, report.harq_state) == (300 % 256, 4, harq_state)
    assert report.covers(n_subchannels) and not report.covers(2 * n_subchannels)


def as_reported(sinr_db, form):
    return expanded(reported(sinr_db, np.zeros(len(sinr_db)), form), len(sinr_db))


@given(st.integers(0, 999), st.sampled_from([24, 48]))
def test_a_short_report_is_as_fine_as_a_full_one_near_its_best_subchannel(seed, n_subchannels):
    sinr_db = np.random.default_rng(seed).uniform(5, 30, n_subchannels)
    error_db = abs(as_reported(sinr_db, SHORT)[0] - sinr_db)
    assert error_db[sinr_db > sinr_db.max() - 7.5].max() <= 0.5 and error_db.max() <= 2.5


def test_a_wideband_report_gives_the_mean_power_and_how_far_the_harmonic_mean_lies_below():
    report = as_reported(np.resize([13.0, 3.0], 24), WIDEBAND)  # 20 and 2: means of 11 and 3.6
    assert report.tolist() == [[10] * 24, [5] * 24]


@settings(max_examples=200)
@given(st.sampled_from([240, 241, 242, 243]), st.integers(0, 30), st.binary(max_size=40))
def test_any_bytes_are_refused_as_a_channel_report_or_give_levels_in_range(kind, length, body):
    with contextlib.suppress(pdu.MalformedError):
        report = m.decode_message(bytes([37, kind, length]) + body)
        assert report.levels == body[2:length]
        sinr_db, ripple_db = expanded(report, 24 * report.covers(24))
        assert ((sinr_db >= -10) & (sinr_db <= 53) & (ripple_db >= 0) & (ripple_db <= 5)).all()


FRAGMENTS = st.lists(
    st.tuples(st.integers(0, 3), st.integers(0, 2047), st.binary(min_size=1, max_size=90)),
    min_size=1,
    max_size=6,
)


@given(FRAGMENTS, st.integers(0, pdu.MAX_REQUEST_BYTES))
def test_fragments_and_requests_share_a_burst(fragments, n_bytes):
    burst = pdu.decode_burst(encode_fragments(700, fragments) + pdu.encode_request(9, n_bytes))
    assert burst.pdus[0].fragments == fragments
    assert burst.requests == [(9, n_bytes)]


@given(FRAGMENTS, st.booleans(), st.integers(0, 90))
def test_compiled_segmenting_writes_the_pdu_that_plain_encoding_does(parts, continues, cut):
    sdus, first = [data for _, _, data in parts], 2045 + parts[0][1]
    cut %= len(sdus[-1])
    fragments = [[pdu.WHOLE, first + i, sdu] for i, sdu in enumerate(sdus)]
    fragments[0][0] |= pdu.HAS_EARLIER * continues
    fragments[-1][0] |= pdu.HAS_LATER * (cut > 0)
    fragments[-1][2] = sdus[-1][: len(sdus[-1]) - cut]
    data, sizes = b"".join(sdus), array("q", map(len, sdus))
    most_bytes = pdu.PDU_OVERHEAD_BYTES + pdu.SUBHEADER_BYTES * len(sdus) + len(data) - cut
    n_begun = continues * len(sdus[0])
    out, cursor, rest = bytearray(most_bytes), array("q", [first, n_begun]), sdus[0].rjust(2000)
    queued = bytearray(data[n_begun:]), sizes[continues:]
    length, carried, *taken = write_segments(out, 700, cursor, bytearray(rest), math.inf, *queued)
    assert (out[:length], carried) == (encode_fragments(700, fragments), len(data) - cut)
    assert taken == [len(sdus) - continues, len(data) - n_begun]
    assert list(cursor) == [first + len(sdus), cut]


@given(st.integers(0, 0xFFFF), st.integers(0, 1 << 21))
def test_a_request_is_its_fields_and_their_hcs_and_saturates(cid, n_bytes):
    header = (0x88 << 32 | min(n_bytes, 2**19 - 1) << 16 | cid).to_bytes(5)
    assert pdu.encode_request(cid, n_bytes) == header + bytes([hcs_between(header, 0, 5)])


def test_arq_feedback_has_the_standards_fields_and_is_refused_if_cut_short():
    acks = [(641, -1, True), (642, 5, True, 2, 0x7_E000_8001), (642, 90, False, 1, 0x8000)]
    (only,) = pdu.decode_burst(feedback_pdu(9, [encode_ack(*ack) for ack in acks])).pdus
    assert only.payload == bytes.fromhex("21 02813FFC 0282401580010007 028281680001")
    assert m.decode_message(only.payload) == ArqFeedback(
        [Ack(641, 2047, True), Ack(642, 5, True, (0x8001, 7)), Ack(642, 90, False, (1,))]
    )
    for payload in [only.payload[:n] for n in range(len(only.payload))] + [b"\x21\0\0\xe0\0\0\0"]:
        with pytest.raises(pdu.MalformedError):
            m.decode_message(payload)


def test_a_damaged_burst_never_yields_a_wrong_pdu():
    rng = random.Random(0)
    for _ in range(2000):
        sizes = [rng.randint(1, 90) for _ in range(rng.randint(1, 6))]
        fragments = [(rng.randrange(4), rng.randrange(2048), rng.randbytes(n)) for n in sizes]
        data = encode_fragments(700, fragments) + m.message_pdu(1, MESSAGES[3])
        sent, heard = pdu.decode_burst(data).pdus, damaged(data, rng)[: rng.randrange(1000)]
        assert all(p in sent for p in pdu.decode_burst(heard).pdus)


def test_a_damaged_message_is_refused_or_read_as_its_type():
    rng = random.Random(0)
    for message in MESSAGES * 300:
        payload = damaged(bytes([message.TYPE]) + message.encode(), rng)[: rng.randrange(81)]
        payload += rng.randbytes(rng.choice([0, rng.randrange(13)]))
        with contextlib.suppress(pdu.MalformedError):
            decoded = m.decode_message(payload)
            assert payload[0] == decoded.TYPE


@settings(max_examples=300)
@given(st.binary(max_size=60), st.sampled_from([0x0C, 0x0A, 0x00]))
def test_random_bytes_give_only_fragments_that_they_contain(data, type_bits):
    assert not pdu.decode_burst(data).pdus
    (only,) = pdu.decode_burst(pdu.encode_pdu(700, data, type_bits)).pdus
    assert all(part and part in data for _, _, part in only.fragments)
    subheader_bytes = {0x0C: 2, 0x0A: 3, 0x00: 0}[type_bits]
    assert sum(subheader_bytes + len(part) for _, _, part in only.fragments) in (0, len(data))
