"""Loads the two policies, calls them, and writes down what they answer."""

import math
import struct
import traceback
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from ..interface import (
    BUDGET_WORD,
    DIRECTIONS,
    SHAPE,
    Allocation,
    Direction,
    Floats,
    Flow,
    Policy,
    RateTable,
    Snapshot,
    from_block,
)
from ..registry import BUILT_IN, PolicyLoadError, make_policy, policy_for, source_hash
from .faults import BadAnswerError
from .wire import ANSWER_HEAD, MOST_TEXT, NO_ANSWER, answer_words

Spec = tuple[str, Mapping[str, Any]]
_HEAD = struct.Struct(f"{ANSWER_HEAD}d")


class Caller:
    """The policies of both directions, in whichever process they run."""

    def __init__(self, specs: Sequence[Spec]) -> None:
        self._policies: list[Policy] = []
        self.names: list[str] = []
        self.hashes: list[str | None] = []
        for direction, spec in zip(DIRECTIONS, specs, strict=True):
            name, policy = policy_for(direction, *spec)
            try:
                if name in BUILT_IN:  # on a twin, so that the real one starts with no history
                    rehearse(policy_for(direction, *spec)[1], direction)
                elif hasattr(policy, "warm_up"):
                    policy.warm_up()
            except Exception as error:
                raise PolicyLoadError(f"policy {name!r} failed to warm up: {error!r}") from error
            self._policies.append(policy)
            self.names.append(name)
            self.hashes.append(source_hash(policy))

    def call(
        self, blocks: Sequence[Floats], due: float, words: Floats, at: int
    ) -> tuple[float, dict[str, str]]:
        """Answer each snapshot into `words`, one after the other from `at`.

        blocks: copies, which the policies may keep. due: on `perf_counter`, or infinite.
        Returns the seconds spent in the policies, and the text of any fault by its kind.
        """
        computing, faults, waiting = 0.0, {}, len(blocks)
        for policy, block in zip(self._policies, blocks, strict=False):
            k, n, t = SHAPE.unpack_from(block)
            start = perf_counter()
            try:
                if k and n and t:
                    if due < math.inf:
                        block[BUDGET_WORD] = max(due - start, 0.0) * 1e6 / waiting
                    try:
                        answer = policy.allocate(from_block(block))
                    finally:
                        computing += perf_counter() - start
                    _write(
                        answer, getattr(policy, "left_out", ()), int(k), int(n), int(t), words, at
                    )
                else:
                    words[at : at + ANSWER_HEAD] = 0
            except BadAnswerError as error:
                words[at], faults[error.kind] = NO_ANSWER, str(error)[:MOST_TEXT]
            except (Exception, SystemExit) as error:
                words[at], faults["raised"] = NO_ANSWER, _trace(error)
            at += answer_words(k, n, t)
            waiting -= 1
        return computing, faults


def _write(answer: object, left_out: Any, k: int, n: int, t: int, words: Floats, at: int) -> None:
    if not isinstance(answer, Allocation):
        raise BadAnswerError(f"allocate() returned a {type(answer).__name__}, not an Allocation")
    start = at + ANSWER_HEAD
    owners = _put(answer.owner, "owner", n, t, words, start)
    start += owners
    powers = 0 if answer.power is None else _put(answer.power, "power", n, t, words, start)
    start += powers
    schemes = 0 if answer.mcs is None else _put(answer.mcs, "mcs", n, t, words, start)
    refused = len(left_out) if type(left_out) is tuple and len(left_out) <= k else 0
    if refused:
        words[start + schemes : start + schemes + refused] = left_out
    _HEAD.pack_into(words.data, 8 * at, owners, powers, schemes, refused)


def _put(values: Any, name: str, n: int, t: int, words: Floats, at: int) -> int:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise BadAnswerError(f"{name} is not an array: {error}") from None
    if array.dtype.kind not in "iuf":
        raise BadAnswerError(f"{name} holds {array.dtype}; it must hold numbers")
    if array.shape != (n,):
        if array.shape != (n, t) and array.shape != (n, 1):
            raise BadAnswerError(f"{name} has shape {array.shape}; it must be ({n},) or ({n}, {t})")
        array = array.ravel()
    words[at : at + len(array)] = array
    return len(array)


def _trace(error: BaseException) -> str:
    inside = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, inside))[-MOST_TEXT:].strip()


def rehearse(policy: Policy, direction: Direction) -> None:
    """Take a policy down each of its paths, so that every kernel is compiled before frame 0."""
    sinr_db = np.random.default_rng(0).uniform(0, 30, (6, 12))
    table = RateTable(np.array([1.0, 2.0, 4.0]), np.array([3.0, 9.0, 17.0]))
    voice = [Flow(0, "ugs", backlog_bytes=40.0)]
    for rate_table in (None, table):
        for min_rate_bps, max_bursts in ((1e4, None), (5e5, None), (1e4, 3)):
            snapshot = Snapshot(
                sinr_db, 3, min_rate_bps, flow_table=voice, rate_table=rate_table,
                max_bursts=max_bursts, direction=direction,
            )  # fmt: skip
            policy.allocate(snapshot)
    make_policy("round-robin").allocate(snapshot)  # even power, which the others need only rarely
