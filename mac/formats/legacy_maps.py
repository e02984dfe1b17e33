"""The slot map of air format 1, which only recordings still hold.

bursts:8, CID width:4, HARQ:1
per burst:  basic CID, MCS:3, and with HARQ its tag:7
per run:    burst + 1 (0 is idle), power:5 unless idle, last in its row:1, else slots - 1:4
"""

import numpy as np

from ...phy.mcs import MCS_TABLE
from .bits import BitReader
from .slot_map import BURST, MIN_POWER_DB, SlotMap


def decode_slot_map_1(body: bytes, n_subchannels: int, n_columns: int) -> SlotMap | None:
    """None if `body` is not a map of a zone of that shape. MalformedError if it is cut short."""
    reader = BitReader(body)
    n_bursts, cid_bits, has_harq = reader.get(8), reader.get(4), reader.get(1)
    listed = [[reader.get(bits) for bits in (cid_bits, 3, 7 * has_harq)] for _ in range(n_bursts)]
    bursts = np.zeros(n_bursts, BURST)
    bursts["cid"], bursts["mcs"], bursts["tag"] = np.reshape(listed, (-1, 3)).T
    burst, power_db = SlotMap.idle(n_subchannels, n_columns)[:2]
    for n in range(n_subchannels if n_bursts else 0):
        start = 0
        while start < n_columns:
            index = reader.get(n_bursts.bit_length())
            level_db = reader.get(5) + MIN_POWER_DB if index else 0
            stop = n_columns if reader.get(1) else start + reader.get(4) + 1
            if index > n_bursts or stop > n_columns:
                return None
            burst[n, start:stop], power_db[n, start:stop] = index - 1, level_db
            start = stop
    bursts["n_slots"] = np.bincount(burst[burst >= 0], minlength=n_bursts)
    is_valid = bursts["n_slots"].all() and (bursts["mcs"] < len(MCS_TABLE)).all()
    return SlotMap(burst, power_db, bursts, 0) if is_valid else None
