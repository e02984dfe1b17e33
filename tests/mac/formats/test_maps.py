"""The compiled writer of maps, against plain Python and NumPy."""

import contextlib
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.mac.formats.bits import BitReader, BitWriter, get_bits, put_bits
from plutocell.mac.formats.compressed_maps import MAX_MAP_BYTES, checked_length, wrap_compressed
from plutocell.mac.formats.map_writer import MapWriter
from plutocell.mac.formats.maps import Control, decode_maps, fixed_bytes
from plutocell.mac.formats.pdu import MalformedError
from plutocell.mac.formats.slot_map import SlotMap
from support.maps import (
    LAYOUT,
    LAYOUTS,
    as_sent,
    damaged,
    encode_compressed,
    encode_maps,
    encode_slot_map,
    random_maps,
    random_slot_map,
    written,
)


@given(st.lists(st.tuples(st.integers(0, 2**40), st.integers(0, 40)), max_size=8))
def test_the_kernels_bit_fields_are_those_of_the_classes(fields):
    writer, out, at = BitWriter(), np.full(41, 0xA5, np.uint8), 0
    for value, width in fields:
        writer.put(value % 2**width, width)
        at = put_bits(out, at, value, width)
    data = out[: (at + 7) // 8].tobytes()
    assert data == writer.to_bytes() and set(out[len(data) :]) == {0xA5}
    reader, at = BitReader(data + bytes(2)), 0
    for _, width in [*fields, (0, 16)]:
        value, at = get_bits(data, at, width)
        assert value == reader.get(width)


@pytest.mark.parametrize(("n_down", "n_up"), [(1, 2), (255, 256), (511, 510), (1000, 1000)])
def test_long_bodies_are_split_among_ies(n_down, n_up):
    def ies(head, body):
        parts = [body[at : at + 255].tobytes() for at in range(0, len(body), 255)]
        return [head + bytes([len(part)]) + part for part in parts]

    down, up = np.split(
        np.random.default_rng(0).integers(0, 256, n_down + n_up, np.uint8), [n_down]
    )
    out = bytearray(b"\xa5" * MAX_MAP_BYTES)
    length = wrap_compressed.py_func(out, 0x123456, 4, 29, 70_000, 18, 0xD, down, up, b"la")
    uplink_ies = [*ies(b"\xff\xff\xbd", up), b"la"]
    assert out[:length] == encode_compressed(
        0x123456, 4, 29, ies(b"\xed", down), 70_000, 18, uplink_ies
    )


@given(st.integers(0, 999), st.sampled_from(LAYOUTS))
def test_maps_survive_the_air_format_and_their_zones_are_as_a_reader_finds_them(seed, layout):
    maps = random_maps(seed, layout)
    data, *zones = written(maps, layout)
    assert checked_length(data + b"\xff\xff") == len(data)
    heard = decode_maps(data, layout)
    sent, read = (
        m._replace(downlink=as_sent(m.downlink), uplink=as_sent(m.uplink)) for m in (maps, heard)
    )
    np.testing.assert_equal(read, sent)
    np.testing.assert_equal(zones, [heard.downlink.zone(), heard.whole_uplink().zone()])


def test_an_uplink_keeps_its_arrays_while_it_is_in_flight_and_they_are_then_used_again():
    writer, sent = MapWriter(LAYOUT, 8, 3), [random_maps(seed) for seed in range(7)]
    zones = []
    for maps in sent:
        zones.append(
            writer.write(maps.frame_number, 6, maps.downlink, maps.uplink, maps.control)[2]
        )
        in_flight = [each.whole_uplink().zone() for each in sent[: len(zones)][-3:]]
        np.testing.assert_equal(zones[-3:], in_flight)
    assert np.shares_memory(zones[0].burst, zones[3].burst)


def test_maps_too_long_for_their_length_field_are_refused():
    rng = np.random.default_rng(0)
    down, up = (random_slot_map(rng, (48, 15), 255) for _ in range(2))
    with pytest.raises(ValueError, match="too long"):
        MapWriter(LAYOUTS[1], 1, 1).write(0, 6, down, up, Control())


@pytest.mark.parametrize("kept", range(4))
def test_the_fixed_part_of_the_maps_is_as_large_as_promised(kept):
    maps = random_maps(1)._replace(downlink=SlotMap.idle(24, 6), uplink=SlotMap.idle(24, 5))
    maps = maps._replace(control=Control(*(part[:kept] for part in maps.control)))
    slot_maps = len(encode_slot_map(maps.downlink)) + len(encode_slot_map(maps.uplink))
    assert len(encode_maps(maps, LAYOUT)) - slot_maps == fixed_bytes(maps.control, 24)


def test_damaged_maps_fail_their_crc_and_never_give_an_impossible_frame():
    rng = random.Random(0)
    for sent in [encode_maps(random_maps(seed), LAYOUT) for seed in range(10)] * 100:
        data = damaged(sent, rng)[: rng.randrange(15, 1000)]
        assert (checked_length(data) is None) == (data != sent)
        with contextlib.suppress(MalformedError):
            maps = decode_maps(data, LAYOUT)
            for slot_map in (maps.downlink, maps.whole_uplink()):
                assert slot_map.zone().slot_counts() == slot_map.bursts["n_slots"].tolist()
                assert slot_map.bursts["n_slots"].all()
                assert slot_map.burst.max() < len(slot_map.bursts)
                assert set(slot_map.bursts["mcs"].tolist()) <= set(range(10))
