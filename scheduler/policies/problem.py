"""A snapshot in the terms that the kernels work in."""

import math
from functools import lru_cache

import numpy as np

from ..interface import Allocation, Floats, Ints, Snapshot
from .rates import LEAST_GAIN, POWER_LADDER, Owners, flat_offers, shannon_gap
from .worth import LEAST_CREDIT, STATION

_NO_STEPS = np.empty((2, 0))
_NEPERS_PER_DB = math.log(10) / 10
_MOST_SINR_DB = 200.0


class Problem:
    """One direction of one frame, for the stations in `rows` of the snapshot.

    `gain` (K, N) and `steps` are as in `rates`; `stations` (K,) is as in `worth`.
    """

    def __init__(self, snapshot: Snapshot, ber: float = 1e-3) -> None:
        self.snapshot = snapshot
        self.n_subchannels, self.n_columns = snapshot.sinr_db.shape[1], snapshot.n_columns
        self.n_slots = self.n_subchannels * self.n_columns
        self.uplink = snapshot.direction == "uplink"
        self.bits_per_bps = snapshot.frame_s / snapshot.symbols_per_slot
        self.bits_per_byte = 8 / snapshot.symbols_per_slot
        self.top_power = min(snapshot.max_power, float(self.n_subchannels))
        exponent = snapshot.sinr_db - snapshot.margin_db
        np.minimum(exponent, _MOST_SINR_DB, out=exponent)
        exponent *= _NEPERS_PER_DB
        if (table := snapshot.rate_table) is None:
            self.steps = _NO_STEPS
            exponent -= math.log(shannon_gap(ber))
        else:
            self.steps, self.top_power = _staircase(
                table.bits_per_symbol.tobytes(), table.threshold_db.tobytes(), self.top_power
            )
        self.gain: Floats = np.exp(exponent, out=exponent)
        self.gain[~(self.gain >= LEAST_GAIN)] = 0.0
        self.rows: Ints = np.arange(len(self.gain))
        self.stations = np.zeros(len(self.gain), STATION)
        self.stations["cap"] = cap = snapshot.backlog_bytes * self.bits_per_byte
        self.stations["need"] = np.minimum(snapshot.min_rate_bps * self.bits_per_bps, cap)
        self.stations["credit"] = LEAST_CREDIT

    @property
    def has_steps(self) -> bool:
        return self.steps is not _NO_STEPS

    def keep(self, chosen: Ints) -> None:
        """Leave only the `chosen` stations, in that order."""
        self.rows = self.rows[chosen]
        self.gain = self.gain[chosen]
        self.stations = self.stations[chosen]

    def even_offers(self, boost: bool = False) -> tuple[Floats, Floats]:
        """The bits and power of a slot, each (K, N), when stations share the band evenly.

        boost: raise a slot that would miss the lowest MCS.
        """
        # On the uplink every station brings a budget of its own.
        share = max(len(self.rows), 1) if self.uplink else 1
        self.stations["level"] = min(share, self.top_power)
        return flat_offers(self.gain, self.steps, self.stations, self.top_power if boost else 0.0)

    def allocation(self, owner: Owners, power: Floats) -> Allocation:
        """Turn a grid of our stations back into the snapshot's rows."""
        rows = np.empty(len(self.rows) + 1, np.int64)
        rows[:-1], rows[-1] = self.rows, -1
        return Allocation(rows.take(owner), power)

    def idle(self) -> Allocation:
        shape = self.n_subchannels, self.n_columns
        return Allocation(np.full(shape, -1), np.zeros(shape))


@lru_cache(maxsize=16)
def _staircase(bits: bytes, threshold_db: bytes, top_power: float) -> tuple[Floats, float]:
    """The steps that are worth climbing, and the highest rung of power that is allowed."""
    steps: list[tuple[float, float]] = []
    for threshold, carried in sorted(
        zip(np.frombuffer(threshold_db), np.frombuffer(bits), strict=True)
    ):
        if carried > (steps[-1][0] if steps else 0):
            steps.append((carried, 10 ** (threshold / 10)))
    rungs = POWER_LADDER[top_power * (1 + 1e-9) >= POWER_LADDER]
    table = np.ascontiguousarray(np.array(steps or [(0.0, math.inf)]).T)
    return table, min(float(rungs[-1]), top_power) if len(rungs) else top_power
