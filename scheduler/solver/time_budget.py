"""Whether one more round fits before the deadline, on a host whose speed wavers."""

import math
from time import perf_counter
from typing import Self

from ..block import header_word
from ..interface import BUDGET_WORD, Snapshot

# How long a step may take against the one before. The first answer also pays for setting up.
_FIRST_ROUND, _NEXT_ROUND = 0.8, 2.0
_MARGIN_DECAY = 0.995  # a frame: an overrun is remembered for a second or so
_USED_SHARE = 0.8  # of the budget. The rest is for stalls outside the policy, which it cannot see.
_MAX_MARGIN_SHARE = 0.5  # of the budget. No margin would cover a longer stall.


class TimeBudget:
    """Expects a step to take about as long as the last, and keeps a margin for when it does not.

    The margin is a decaying maximum of how far past steps overran what was expected of them.
    """

    def __init__(self) -> None:
        self._margin_s = self._budget_s = 0.0
        self._last_s = self._end_s = self._expected_s = math.inf
        self._growth = _FIRST_ROUND

    def of(self, snapshot: Snapshot) -> Self:
        """Start a frame's clock. Used in a `with`, it learns from the last step too."""
        self._budget_s, self._last_s = header_word(snapshot, BUDGET_WORD) * 1e-6, perf_counter()
        self._end_s = self._last_s + _USED_SHARE * self._budget_s
        self._growth, self._expected_s = _FIRST_ROUND, math.inf
        self._margin_s *= _MARGIN_DECAY
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._expected_s < math.inf:
            self._end_step()

    def allows_more(self) -> bool:
        if self._end_s == math.inf:
            return True
        expected_s, self._growth = self._end_step() * self._growth, _NEXT_ROUND
        fits = self._last_s + expected_s + self._margin_s < self._end_s
        self._expected_s = expected_s if fits else math.inf
        return fits

    def _end_step(self) -> float:
        now_s = perf_counter()
        took_s, self._last_s = now_s - self._last_s, now_s
        overrun_s = min(took_s - self._expected_s, _MAX_MARGIN_SHARE * self._budget_s)
        self._margin_s = max(self._margin_s, overrun_s)
        return took_s
