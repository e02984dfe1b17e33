"""Policies in the scheduler's own process: the fallback, and the mode for debuggers and sweeps."""

from collections.abc import Sequence

import numpy as np

from ..interface import SHAPE, Floats
from .calling import Caller, Spec
from .wire import answer_words

FALLBACK: Spec = ("jeep", {"rounds": 0})
"""JEEP's first answer: minima met, the rest shared greedily by channel, and one power step."""


class Local:
    """After `answer`, the answers lie in `words` from index 0."""

    def __init__(self, specs: Sequence[Spec]) -> None:
        self.caller = Caller(specs)
        self.words: Floats = np.zeros(0)

    def answer(self, blocks: Sequence[Floats], due: float) -> tuple[float, dict[str, str]]:
        size = sum(answer_words(*SHAPE.unpack_from(block)) for block in blocks)
        if size > len(self.words):
            self.words = np.zeros(size)
        return self.caller.call([block.copy() for block in blocks], due, self.words, 0)
