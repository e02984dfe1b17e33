"""Sum-rate maximisation (max C/I): the greatest total rate, whoever gets it."""

from functools import lru_cache

import numpy as np
from numba import njit

from ..answer import answer_words
from ..block import header_word, open_block, words_of
from ..interface import UPLINK_WORD, Allocation, Floats, Snapshot
from ..solver.answering import allocation_in, write_grids
from ..solver.problem import convert
from ..solver.rates import count_bits, shannon_gap
from ..solver.rounds import optimised_power
from ..solver.search import Search
from ..solver.slot_layout import trim
from ..solver.station_selection import StationSelector
from ..solver.time_budget import TimeBudget

_LINEAR_CREDIT = 1e6  # ln(credit + bits) is then as good as linear in bits


class MaxRate:
    """Maximises the sum of rates over slots and power, up to each backlog.

    On the downlink, with long queues, that is the strongest station on each subchannel and then
    water-filling. Short queues, and the uplink's separate budgets, need a search.

    minima: meet minimum rates first, which the textbook rule does not.
    """

    def __init__(self, ber: float = 1e-3, minima: bool = False, rounds: int = 8) -> None:
        self._gap, self._minima = shannon_gap(ber), minima
        self._selector = StationSelector(ber, minima, _LINEAR_CREDIT)
        self._search = Search(rounds, alpha=1e-3)
        self._time_budget, self._was_textbook = TimeBudget(), False

    def allocate(self, snapshot: Snapshot) -> Allocation:
        with self._time_budget.of(snapshot) as time_budget:
            k, n, t = snapshot._shape
            if not (self._minima or header_word(snapshot, UPLINK_WORD)) and k and n and t:
                answer = np.empty(answer_words(k, n, t))
                self._was_textbook = _strongest(words_of(snapshot), self._gap, answer)
                if self._was_textbook:
                    return allocation_in(answer, n, t)
            problem = self._selector.problem(snapshot, priority=_ones(k))
            if not len(problem.rows):
                return problem.idle()
            plan = self._search.solve(problem, time_budget, urgent=self._minima)
            return self._selector.conclude(problem, plan)

    def _in_place(self, words: Floats, answer: Floats) -> bool:
        """The textbook's rule, as in `harness.calling.InPlace`, if it did for the last frame."""
        return self._was_textbook and _strongest(words, self._gap, answer)


_ones = lru_cache(maxsize=16)(np.ones)


@njit(cache=True, nogil=True)
def _strongest(words: Floats, gap: float, answer: Floats) -> bool:
    """False where the strongest stations are too many for the maps, or one's queue runs out."""
    block = open_block(words)
    gain, steps, stations, peak_power = convert(block, gap)
    owner = np.empty((gain.shape[1], block.n_columns), np.int16)
    has_won, n_winners = np.zeros(len(gain), np.bool_), 0
    for k in range(len(gain)):
        stations[k]["credit_bits"], stations[k]["min_bits"] = _LINEAR_CREDIT, 0.0
    for n in range(gain.shape[1]):
        best = 0
        for k in range(len(gain)):
            best = k if gain[k, n] > gain[best, n] else best
        for t in range(block.n_columns):
            owner[n, t] = best
        n_winners += not has_won[best]
        has_won[best] = True
    if block.uplink or n_winners > block.max_bursts:
        return False
    power, _ = optimised_power(owner, gain, steps, stations, peak_power, False)
    trim(owner, power, count_bits(owner, power, gain, steps, stations), stations)
    for k in range(len(gain)):
        if has_won[k] and stations[k]["bits"] >= stations[k]["max_bits"]:
            return False
    write_grids(owner, power, answer)
    return True
