"""Checks an answer against its snapshot, and puts it in the form that the MAC takes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..answer import ANSWER_HEAD
from ..block import words_of
from ..interface import MAX_POWER_WORD, TABLE_WORD, UPLINK_WORD, Allocation, Floats, Snapshot
from ..solver.fallback import allocate_into
from .memory import Memory

_BUDGET_TOLERANCE = 1 + 1e-4  # lets through a sum that was rounded in float32
_BATCH = 16
_VALID, _VALID_WITH_EXTRAS, _ABSENT, _OWNER, _POWER, _BUDGET, _MCS = range(7)
_FAULTS = {
    _OWNER: "owner must hold whole numbers from -1 to K - 1",
    _POWER: "power must be finite and not negative",
    _BUDGET: "power sums to more than N in a column (on the uplink: for one station)",
    _MCS: "mcs must hold whole numbers from -1 to the last row of the rate table",
}
_blanks: defaultdict[tuple[int, int], list[Allocation]] = defaultdict(list)


def _blank(snapshot: Snapshot) -> Allocation:
    """Unfilled grids. On cold caches, a batch of them costs hardly more than one."""
    shape = snapshot._shape[1:]
    if not (stock := _blanks[shape]):
        owners, powers = (np.empty((_BATCH, *shape), kind) for kind in (np.int16, np.float32))
        stock += map(Allocation, owners, powers)
    return stock.pop()


class Answers:
    """A frame's allocations, for one snapshot or two. They are empty until `take` fills them."""

    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        self._snapshots, both = snapshots, len(snapshots) > 1
        self.allocations = _blank(snapshots[0]), _blank(snapshots[1]) if both else None
        self.left_out: tuple[tuple[int, ...], ...] = ((), ()) if both else ((),)
        self.substituted = False
        """Whether a policy left either allocation to another's method."""
        self.open: tuple[int, ...] = (0, 1) if both else (0,)
        """The indices of the snapshots that have no usable allocation yet."""

    @classmethod
    def load_kernels(cls) -> None:
        answers = cls([Snapshot([[0.0]], 1)])
        answers.fall_back()
        answers.open, memory = (0,), Memory()
        memory.load(answers._snapshots[0], None, 0.0)
        answers.take(memory)

    def take(self, memory: Memory) -> tuple[str, ...]:
        """Fill the open allocations from `memory`. Returns what was wrong with the answers."""
        wanted, self.open = self.open, ()
        errors: tuple[str, ...] = ()
        for index in wanted:
            at, grids = memory.answers_at[index], self.allocations[index]
            assert grids is not None and grids.power is not None
            status = _check(
                memory.words, at, self._snapshots[index]._data, grids.owner, grids.power
            )
            if not status:
                continue
            if status == _VALID_WITH_EXTRAS:
                self._take_extras(index, grids, memory.doubles[at:])
                continue
            self.open += (index,)
            if status != _ABSENT:  # whose cause has been told already
                errors += (_FAULTS[status],)
        return errors

    def fall_back(self) -> None:
        """Fill the open allocations with the fallback's."""
        for index in self.open:
            grids = self.allocations[index]
            assert grids is not None and grids.power is not None
            missed = allocate_into(words_of(self._snapshots[index]), grids.owner, grids.power)
            self._leave_out(index, missed.tolist())
        self.open = ()

    def _leave_out(self, index: int, ids: Iterable[float]) -> None:
        self.left_out = (*self.left_out[:index], tuple(map(int, ids)), *self.left_out[index + 1 :])

    def _take_extras(self, index: int, allocation: Allocation, words: "memoryview[float]") -> None:
        owners, powers, schemes, refused = map(int, words[:4])
        rest = words[ANSWER_HEAD + owners + powers :]
        if schemes:
            given = np.reshape(rest[:schemes], (len(allocation.owner), -1))
            allocation.mcs = np.where(allocation.owner >= 0, given, -1).astype(np.int8)
        self._leave_out(index, rest[schemes : schemes + refused])
        self.substituted |= bool(words[5])


@njit(cache=True, nogil=True)
def _check(
    words: Floats, at: int, block: bytearray, owner: NDArray[np.int16], power: NDArray[np.float32]
) -> int:
    """Copy the answer at `words[at]` into the grids (N, T), if it suits the snapshot's `block`."""
    head = np.frombuffer(block, np.float64)
    n_stations, (n_subchannels, n_columns) = int(head[0]), owner.shape
    for field in range(3):
        size = words[at + field]
        if size != 0 and size != owner.size and (size != n_subchannels or owner.size == 0):
            return _ABSENT
    owners, powers, schemes = int(words[at]), int(words[at + 1]), int(words[at + 2])
    uplink, n_schemes = head[UPLINK_WORD] != 0, head[TABLE_WORD] if head[TABLE_WORD] else 128.0
    spent = np.zeros((n_stations if uplink else 1, n_columns))
    first, whole = at + ANSWER_HEAD, words[at + 4] != 0
    # Where a field's value for slot (n, t) lies: `n * row + t * step` past its first.
    owner_row, owner_step = (n_columns, 1) if owners == owner.size else (1, 0)
    power_row, power_step = (n_columns, 1) if powers == owner.size else (1, 0)
    most_power, budget = head[MAX_POWER_WORD], n_subchannels * _BUDGET_TOLERANCE
    for n in range(n_subchannels):
        for t in range(n_columns):
            owner[n, t], power[n, t] = -1, 0.0
            k = words[first + n * owner_row + t * owner_step] if owners else -1.0
            if whole:
                k = float(np.float64(k).view(np.int64))
            if not (-1 <= k < n_stations and k == int(k)):
                return _OWNER
            share = words[first + owners + n * power_row + t * power_step] if powers else 1.0
            if k < 0 or share == 0:
                continue
            if not 0 < share < np.inf:
                return _POWER
            pool = int(k) if uplink else 0
            spent[pool, t] += share
            if spent[pool, t] > budget:
                return _BUDGET
            if schemes:
                slot = n * n_columns + t if schemes == owner.size else n
                mcs = words[first + owners + powers + slot]
                if not (-1 <= mcs < n_schemes and mcs == int(mcs)):
                    return _MCS
            owner[n, t], power[n, t] = int(k), min(share, most_power)
    return _VALID_WITH_EXTRAS if schemes or words[at + 3] or words[at + 5] else _VALID
