"""Random maps, their bytes, and damage for any bytes."""

import struct

import numpy as np

from plutocell.mac.formats.map_writer import MapWriter
from plutocell.mac.formats.maps import CdmaGrant, Control, ControlGrant, Maps, first_control_hop
from plutocell.mac.formats.slot_map import BURST, SlotMap, write_slot_map
from plutocell.phy.coding.crc import crc32
from plutocell.phy.numerology import PROFILES, FrameLayout

LAYOUT = FrameLayout(PROFILES["5mhz"])
LAYOUTS = LAYOUT, FrameLayout(PROFILES["10mhz"], preamble_index=40, segmented=True)


def damaged(data, rng):
    """With up to four bytes changed, often to the extremes that lengths and counts fail on."""
    data = bytearray(data)
    for _ in range(rng.randrange(5)):
        data[rng.randrange(len(data))] = rng.choice([0, 1, 255, *rng.randbytes(3)])
    return bytes(data)


def random_slot_map(rng, shape, n_bursts):
    burst = rng.integers(-1, n_bursts, shape).astype(np.int16)
    burst.flat[:n_bursts] = np.arange(n_bursts)
    power_db = (rng.integers(-16, 16, shape) * (burst >= 0)).astype(np.int8)
    bursts = np.zeros(n_bursts, BURST)
    bursts["cid"], bursts["mcs"], bursts["tag"] = rng.integers(
        (1, 0, 0), (321, 10, 128), (n_bursts, 3)
    ).T
    bursts["n_slots"] = np.bincount(burst[burst >= 0], minlength=n_bursts)
    return SlotMap(burst, power_db, bursts, 0)


def as_sent(slot_map):
    """Without the fields that stay at the base station."""
    burst, power_db, bursts, depth = slot_map
    return (
        burst,
        power_db,
        bursts[["cid", "mcs", "tag", "n_slots", "is_distributed"]].tolist(),
        depth,
    )


def random_maps(seed, layout=LAYOUT):
    rng, n = np.random.default_rng(seed), layout.profile.n_subchannels
    down, up = (random_slot_map(rng, (n, t), int(rng.integers(12))) for t in (6, 5))
    grants = [ControlGrant(3, 1, 5), ControlGrant(200, 8, 8)]
    control = Control([CdmaGrant(17, 9, 4, True, 7)], grants, [3, 200, 1])
    return Maps(
        int(rng.integers(1 << 24)),
        6,
        down,
        8,
        up,
        control,
        first_hop=first_control_hop(layout, control),
    )


def encode_slot_map(slot_map):
    out = np.full(8000, 0xA5, np.uint8)
    return out[: (write_slot_map(out, *slot_map) + 7) // 8].tobytes()


def written(maps, layout):
    """The bytes of these maps, and their two zones."""
    writer = MapWriter(layout, maps.grant_delay_frames, 1)
    return writer.write(
        maps.frame_number, maps.map_symbols, maps.downlink, maps.uplink, maps.control
    )


def encode_maps(maps, layout):
    return written(maps, layout)[0]


def encode_compressed(
    frame_number,
    duration_code,
    downlink_symbols,
    downlink_ies,
    start_ps,
    uplink_symbols,
    uplink_ies,
):
    """The standard's compressed maps, in plain Python, round IEs that are already encoded."""
    body = b"".join([*downlink_ies, struct.pack(">xIB", start_ps, uplink_symbols), *uplink_ies])
    head, timing = 0b1101 << 12 | 15 + len(body), duration_code << 24 | frame_number
    data = struct.pack(">HI3xBB", head, timing, downlink_symbols, len(downlink_ies)) + body
    return data + crc32(data).to_bytes(4)
