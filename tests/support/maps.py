"""Random maps, and damage for any bytes."""

import numpy as np

from plutocell.mac.formats.maps import CdmaGrant, Control, ControlGrant, Maps
from plutocell.mac.formats.slot_map import SlotMap
from plutocell.phy.numerology import PROFILES, FrameLayout

LAYOUT = FrameLayout(PROFILES["5mhz"])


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
    lists = rng.integers(1, 321, n_bursts), rng.integers(0, 10, n_bursts)
    harq = rng.integers(0, 128, n_bursts).astype(np.int8)
    return SlotMap(
        burst,
        power_db,
        lists[0].astype(np.int16),
        lists[1].astype(np.int8),
        harq,
        np.zeros(n_bursts, np.bool_),
        0,
    )


def random_maps(seed, layout=LAYOUT):
    rng, n = np.random.default_rng(seed), layout.profile.n_subchannels
    down, up = (random_slot_map(rng, (n, t), int(rng.integers(12))) for t in (6, 5))
    grants = [ControlGrant(3, 1, 5), ControlGrant(200, 8, 8)]
    control = Control([CdmaGrant(17, 9, 4, True, 7)], grants, [3, 200, 1])
    return Maps(int(rng.integers(1 << 24)), 6, down, 8, up, control)
