"""The mobile's compiled reader of maps, against the plain one that reads recordings."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.mac.formats.maps import decode_maps
from plutocell.mac.formats.pdu import MalformedError, encode_pdu
from plutocell.mac.ms.map_burst import MapReader
from plutocell.phy.coding.crc import crc32
from plutocell.phy.mcs import BURST_MCS
from support.maps import LAYOUT, LAYOUTS, damaged, encode_maps, random_maps


def listed(slot_map, places, cid):
    counts, rows = slot_map.zone().slot_counts(), slot_map.bursts[["cid", "mcs", "tag"]].tolist()
    return [
        [b, mcs, counts[b], tag, BURST_MCS[mcs].burst_bytes(counts[b])]
        for b, (its_cid, mcs, tag) in enumerate(rows)
        if b in places and its_cid == cid
    ]


def assert_alike(heard, maps):
    whole, n_data, sounders = maps.whole_uplink(), len(maps.uplink.bursts), maps.control.sounders
    for name in ("frame_number", "map_symbols", "grant_delay_frames"):
        assert getattr(heard, name) == getattr(maps, name)
    uplink = heard.uplink_part(range(len(whole.bursts)))
    np.testing.assert_equal((heard.downlink, uplink), (maps.downlink.zone(), whole.zone()))
    assert (list(heard.cdma), heard.first_cdma) == (maps.control.cdma, n_data)
    assert heard.grants == {
        cid: (
            listed(maps.downlink, range(len(maps.downlink.bursts)), cid),
            listed(whole, range(n_data), cid),
            listed(whole, range(n_data, len(whole.bursts)), cid),
            [[slot, 0, 0, 0, 0] for slot, each in enumerate(sounders) if each == cid],
        )
        for cid in {*maps.downlink.bursts["cid"], *whole.bursts["cid"], *sounders}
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
    whole, part = random_maps(1).whole_uplink().zone(), heard.uplink_part((0, 2))
    assert (part.burst == np.select([whole.burst == 0, whole.burst == 2], [0, 1], -1)).all()
    assert part.mcs.tolist() == whole.mcs[[0, 2]].tolist() and (part.power == whole.power).all()


def test_what_other_mobiles_read_between_does_not_change_what_one_reads():
    first, second = (encode_maps(random_maps(seed), LAYOUT) for seed in (1, 2))
    body = second[:-30] + bytes(26)  # which is found to be malformed only after its downlink
    ours, theirs = MapReader(LAYOUT), MapReader(LAYOUT)
    for between in (second, body + crc32(body).to_bytes(4)):
        ours.read(first)
        theirs.read(between)
        assert_alike(ours.read(first), random_maps(1))


def test_a_mobile_on_another_thread_has_arrays_of_its_own():
    first, second = (encode_maps(random_maps(seed), LAYOUT) for seed in (1, 2))
    heard = MapReader(LAYOUT).read(first)
    with ThreadPoolExecutor(1) as other:
        assert_alike(other.submit(MapReader(LAYOUT).read, second).result(), random_maps(2))
    assert_alike(heard, random_maps(1))
