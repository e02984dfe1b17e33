"""From a snapshot to a network's input.

Trained models depend on every column and scale here, so none of them may ever change.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..block import open_block, words_of
from ..interface import Floats, Snapshot

Observation = NDArray[np.float32]

FEATURES = ("present", "backlog", "queue_delay", "average_rate", "min_rate", "csi_age", "mean_sinr")
"""The columns of a station's row. Its SINR on each subchannel follows them."""

_FULL_BACKLOG_BYTES = 1e5
_HALF_DELAY_S = 0.05
_RATE_FLOOR_BPS, _RATE_DECADES = 1e4, 4.0
_LOW_DB, _HIGH_DB = -10.0, 40.0


def row_size(n_subchannels: int) -> int:
    return len(FEATURES) + n_subchannels


def encode(snapshot: Snapshot, rows: Observation) -> None:
    """Fill `rows`, shape (stations, row size), with values from 0 to 1.

    A station's row is its id, which is its place in the scenario. An absent station's is all 0.
    """
    if not encode_words(rows, words_of(snapshot)):
        raise ValueError(
            f"the network takes stations 0 to {len(rows) - 1} on {rows.shape[1] - len(FEATURES)} "
            f"subchannels; the snapshot has {snapshot.station_ids} on {snapshot.sinr_db.shape[1]}"
        )


@njit(cache=True, nogil=True)
def encode_words(rows: Observation, words: Floats) -> bool:
    """As `encode`, from a snapshot's block. False if the snapshot does not fit the rows."""
    block = open_block(words)
    ids, sinr_db, margin_db = block.station_ids, block.sinr_db, block.margin_db
    first, n_subchannels = len(FEATURES), rows.shape[1] - len(FEATURES)
    if sinr_db.size != len(ids) * n_subchannels:
        return False
    rows[:] = 0
    for k, station in enumerate(ids):
        if not 0 <= station < len(rows):
            return False
        row, total = rows[station], 0.0
        for n in range(n_subchannels):
            usable_db = sinr_db[k, n] - margin_db[k, n]
            level = _unit((usable_db - _LOW_DB) / (_HIGH_DB - _LOW_DB))
            row[first + n] = level
            total += level
        row[0] = 1
        row[1] = _unit(math.log1p(block.backlog_bytes[k]) / math.log1p(_FULL_BACKLOG_BYTES))
        row[2] = _wait(block.queue_delay_s[k])
        row[3] = _rate(block.average_rate_bps[k])
        row[4] = _rate(block.min_rate_bps[k])
        row[5] = _wait(block.csi_age_s[k])
        row[6] = total / max(n_subchannels, 1)
    return True


@njit(cache=True, nogil=True)
def _unit(value: float) -> float:
    """Clipped to 0 to 1; NaN gives 0."""
    return min(value, 1.0) if value > 0 else 0.0


@njit(cache=True, nogil=True)
def _wait(time_s: float) -> float:
    return 1 - _HALF_DELAY_S / (_HALF_DELAY_S + time_s) if time_s > 0 else 0.0


@njit(cache=True, nogil=True)
def _rate(rate_bps: float) -> float:
    return _unit(math.log10(1 + rate_bps / _RATE_FLOOR_BPS) / _RATE_DECADES)
