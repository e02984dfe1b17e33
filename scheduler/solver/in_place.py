"""A whole frame in one kernel, from a snapshot's words to an answer's: how it opens and ends."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numba import njit

from ..answer import LEFT_OUT_WORD, answer_words
from ..block import open_block, words_of
from ..interface import Allocation, Floats, Ints, Snapshot
from .answering import allocation_in, write_grids
from .per_station import same_ids
from .problem import Converted
from .rates import Owners
from .rounds import trim_and_evaluate
from .station_selection import STANDING, Standing, StationSelector, Terms, narrow, record


class AnswersInPlace(ABC):
    """A policy whose every frame is one kernel. The arguments are a `StationSelector`'s."""

    def __init__(self, ber: float, minima: bool) -> None:
        self._selector = StationSelector(ber, minima)
        self.left_out: tuple[int, ...] = ()
        """The ids of the stations whose minimum the last allocation did not meet."""

    def allocate(self, snapshot: Snapshot) -> Allocation:
        standing, (k, n, t) = self._selector.standing.for_rows(snapshot), snapshot._shape
        self._in_place(words_of(snapshot), answer := np.empty(answer_words(k, n, t)))
        self.left_out = tuple(snapshot.station_ids[standing["unmet"]].tolist())
        return allocation_in(answer, n, t)

    @abstractmethod
    def _in_place(self, words: Floats, answer: Floats) -> bool:
        """As in `harness.calling.InPlace`. False only if the stations have changed."""


class Frame(NamedTuple):
    is_known: bool
    """Whether the stations are those of the last frame. If not, nothing else is of use."""
    problem: Converted
    n_columns: int
    uplink: bool
    equal_level: float
    """As in `Problem`."""
    ids: Ints
    standing: Standing
    after: Standing
    """The copy with which the problem was narrowed. It replaces `standing` once answered."""


@njit(cache=True, nogil=True)
def open_frame(words: Floats, terms: Terms, ids: Ints, standing: Standing) -> Frame:
    """Narrow a snapshot, and change nothing. `ids` and `standing` (K,) are the last frame's."""
    block = open_block(words)
    is_known = same_ids(ids, block.station_ids)
    after = standing.copy() if is_known else np.zeros(len(block.station_ids), STANDING)
    problem = narrow(words, terms, np.empty(0), after)
    level = min(float(len(problem[3])) if block.uplink else 1.0, problem[4])
    return Frame(is_known, problem, block.n_columns, block.uplink, level, ids, standing, after)


@njit(cache=True, nogil=True)
def can_serve(frame: Frame) -> bool:
    return frame.is_known and len(frame.problem[3]) > 0


@njit(cache=True, nogil=True)
def answer_with(
    frame: Frame, owner: Owners, power: Floats, bits: Floats, only_if_met: bool, answer: Floats
) -> bool:
    """Write trimmed grids (N, T), which give the problem's stations `bits`, and who is left out.

    only_if_met: if anyone would be, change nothing and return False.
    """
    named, n_unmet = record(owner, frame.problem[3], bits, frame.problem[5], frame.after)
    if only_if_met and n_unmet:
        return False
    end = write_grids(named, power, answer)
    for k in range(len(frame.ids)):
        frame.standing[k] = frame.after[k]
        if frame.after[k]["unmet"]:
            answer[end + int(answer[LEFT_OUT_WORD])] = frame.ids[k]
            answer[LEFT_OUT_WORD] += 1
    return True


@njit(cache=True, nogil=True)
def answer_if_met(frame: Frame, owner: Owners, power: Floats, answer: Floats) -> bool:
    """Trim the grids (N, T), and answer with them if they meet every minimum."""
    gain, steps, stations = frame.problem[:3]
    _, bits, missed, _, _, _ = trim_and_evaluate(owner, power, gain, steps, stations)
    return not missed and answer_with(frame, owner, power, bits, True, answer)


@njit(cache=True, nogil=True)
def answer_idle(frame: Frame, answer: Floats) -> bool:
    """For a frame that `can_serve` nobody. False, with nothing changed, if it is not known."""
    shape = frame.problem[0].shape[1], frame.n_columns
    owner, power = np.full(shape, -1, np.int16), np.zeros(shape)
    return frame.is_known and answer_with(frame, owner, power, np.empty(0), False, answer)
