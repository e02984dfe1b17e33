"""The mobile's compiled reader of maps, against the plain one that reads recordings."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.mac.formats.maps import decode_maps, encode_maps
from plutocell.mac.formats.pdu import MalformedError, encode_pdu
from plutocell.mac.ms.map_burst import MapReader
from plutocell.phy.coding.crc import crc32
from plutocell.phy.mcs import BURST_MCS
from plutocell.phy.numerology import PROFILES, FrameLayout
from support.maps import LAYOUT, damaged, random_maps

LAYOUTS = LAYOUT, FrameLayout(PROFILES["10mhz"], preamble_index=40, segmented=True)


def listed(slot_map, places, cid):
    counts, columns = slot_map.zone().slot_counts(), (slot_map.mcs, slot_map.harq)
    mcs, tags = (column.tolist() for column in columns)
    return [
        (b, mcs[b], counts[b], tags[b], BURST_MCS[mcs[b]].burst_bytes(counts[b]))
        for b in places
        if slot_map.cid[b] == cid
    ]


def assert_alike(heard, maps):
    whole, n_data, sounders = maps.whole_uplink(), len(maps.uplink.cid), maps.control.sounders
    assert heard[:3] == (maps.frame_number, maps.map_symbols, maps.grant_delay_frames)
    np.testing.assert_equal((heard.downlink, heard.uplink), (maps.downlink.zone(), whole.zone()))
    assert (list(heard.cdma), heard.first_cdma) == (maps.control.cdma, n_data)
    assert heard.grants == {
        cid: (
            listed(maps.downlink, range(len(maps.downlink.cid)), cid),
            listed(whole, range(n_data), cid),
            listed(whole, range(n_data, len(whole.cid)), cid),
            [(slot, 0, 0, 0, 0) for slot, each in enumerate(sounders) if each == cid],
        )
        for cid in {*maps.downlink.cid.tolist(), *whole.cid.tolist(), *sounders}
    }


@given(st.integers(0, 999), st.sampled_from(LAYOUTS), st.booleans())
def test_it_reads_what_the_plain_reader_does_and_the_messages_after(seed, layout, has_message):
    data = encode_maps(random_maps(seed, layout), layout)
    heard = MapReader(layout).read(data + encode_pdu(7, b"hello") * has_message + b"\xff" * seed)
    assert_alike(heard, decode_maps(data, layout))
    assert [pdu[:2] for pdu in heard.management] == [(7, b"hello")] * has_message


def test_it_refuses_just_the_damaged_maps_that_the_plain_reader_does_though_their_crc_passes():
    rng, reader, n_read = random.Random(0), MapReader(LAYOUT), 0
    sent = [encode_maps(random_maps(seed), LAYOUT)[:-4] for seed in range(8)]
    for trial in range(2000):
        body = sent[trial % 8]
        body = body[:2] + damaged(body[2:], rng)
        data = body + crc32(body).to_bytes(4)
        try:
            maps = decode_maps(data, LAYOUT)
        except MalformedError:
            assert reader.read(data) is None
        else:
            n_read += 1
            assert_alike(reader.read(data), maps)
    assert 500 < n_read < 1500


@pytest.mark.parametrize("length", [0, 1, 20, -1])
def test_maps_that_are_cut_short_or_fail_their_crc_are_not_read(length):
    data, reader = encode_maps(random_maps(1), LAYOUT), MapReader(LAYOUT)
    assert reader.read(data[:length]) is None
    assert reader.read(data[:-1] + bytes([data[-1] ^ 1])) is None


def test_a_part_of_the_uplink_holds_only_its_own_bursts():
    heard = MapReader(LAYOUT).read(encode_maps(random_maps(1), LAYOUT))
    whole, part = heard.uplink, heard.uplink_part((0, 2))
    assert (part.burst == np.select([whole.burst == 0, whole.burst == 2], [0, 1], -1)).all()
    assert part.mcs.tolist() == whole.mcs[[0, 2]].tolist() and (part.power == whole.power).all()
