"""Allocations that a caller hands in, held to the same checks as a policy's."""

from ..interface import Allocation, Snapshot
from .checking import Answers
from .faults import BadAnswerError
from .memory import Memory
from .packing import pack_answer


class GivenAnswers:
    def __init__(self) -> None:
        self._memory = Memory()

    def check(self, snapshot: Snapshot, answer: object) -> Allocation:
        """The answer in the form that the MAC takes. Raises BadAnswerError, a ValueError."""
        memory, answers = self._memory, Answers([snapshot])
        memory.load(snapshot, None, 0.0)
        try:
            packed = pack_answer(answer, snapshot._shape)
            at = 8 * memory.answers_at[0]
            memory.bytes[at : at + len(packed)] = packed
            for complaint in answers.take(memory):
                raise BadAnswerError(complaint)
        except BadAnswerError as error:
            raise BadAnswerError(
                f"the {snapshot.direction} of frame {snapshot.frame}: {error}"
            ) from None
        return answers.allocations[0]
