"""Loads the two policies, calls them, and writes down what they answer."""

import struct
import traceback
from collections.abc import Mapping, Sequence
from mmap import mmap
from time import perf_counter
from typing import Any

import numpy as np

from ..interface import (
    BUDGET_WORD,
    DIRECTIONS,
    Allocation,
    Direction,
    Flow,
    Policy,
    RateTable,
    Snapshot,
    from_bytes,
)
from ..registry import BUILT_IN, PolicyLoadError, make_policy, policy_for, source_hash
from .faults import BadAnswerError
from .wire import ANSWER, MOST_TEXT, NO_ANSWER, answer_words

Spec = tuple[str, Mapping[str, Any]]
_WORD = struct.Struct("d")
_INT64, _FLOAT64 = np.dtype(np.int64), np.dtype(np.float64)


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

    def call(self, memory: mmap, sizes: Sequence[int], due: float) -> tuple[float, dict[str, str]]:
        """Answer the snapshots that begin `memory`, into the words after them.

        sizes: as in a request. due: on `perf_counter`, or infinite.
        Returns the seconds spent in the policies, and the text of any fault by its kind.
        """
        computing, faults, end, at = 0.0, {}, 0, sizes[3] + sizes[7]
        for side in (0, 1) if sizes[7] else (0,):
            k, n, t, words = sizes[4 * side : 4 * side + 4]
            policy, begin, end = self._policies[side], end, end + 8 * words
            try:
                if k and n and t:
                    data = bytearray(memory[begin:end])  # a copy, which the policy may keep
                    start = perf_counter()
                    budget_us = (due - start) * (1e6 if side or not sizes[7] else 0.5e6)
                    _WORD.pack_into(data, 8 * BUDGET_WORD, budget_us if budget_us > 0 else 0)
                    try:
                        answer = policy.allocate(from_bytes(data))
                    finally:
                        computing += perf_counter() - start
                    _write(answer, getattr(policy, "left_out", ()), k, n, t, memory, 8 * at)
                else:
                    ANSWER.pack_into(memory, 8 * at, 0, 0, 0, 0, 0)
            except (Exception, SystemExit) as error:
                _WORD.pack_into(memory, 8 * at, NO_ANSWER)
                if isinstance(error, BadAnswerError):
                    faults[error.kind] = str(error)[:MOST_TEXT]
                else:
                    faults["raised"] = _trace(error)
            at += answer_words(k, n, t)
        return computing, faults


def _write(answer: object, left_out: Any, k: int, n: int, t: int, memory: mmap, at: int) -> None:
    if not isinstance(answer, Allocation):
        raise BadAnswerError(f"allocate() returned a {type(answer).__name__}, not an Allocation")
    owner, power, mcs = answer.owner, answer.power, answer.mcs
    whole = type(owner) is np.ndarray and owner.dtype is _INT64
    owners = _grid_bytes(owner, "owner", n, t, _INT64 if whole else _FLOAT64)
    powers = b"" if power is None else _grid_bytes(power, "power", n, t, _FLOAT64)
    schemes = b"" if mcs is None else _grid_bytes(mcs, "mcs", n, t, _FLOAT64)
    refused = b""
    if type(left_out) is tuple and 0 < len(left_out) <= k:
        refused = struct.pack(f"{len(left_out)}d", *left_out)
    head = ANSWER.pack(
        len(owners) >> 3, len(powers) >> 3, len(schemes) >> 3, len(refused) >> 3, whole
    )
    data = head + owners + powers + schemes + refused
    memory[at : at + len(data)] = data


def _grid_bytes(array: Any, name: str, n: int, t: int, dtype: np.dtype[Any]) -> bytes:
    if type(array) is not np.ndarray or array.dtype is not dtype:
        try:
            array = np.asarray(array)
        except (ValueError, TypeError) as error:
            raise BadAnswerError(f"{name} is not an array: {error}") from None
        if array.dtype.kind not in "iuf":
            raise BadAnswerError(f"{name} holds {array.dtype}; it must hold numbers")
        array = array.astype(dtype)
    if array.shape not in ((n,), (n, t), (n, 1)):
        raise BadAnswerError(f"{name} has shape {array.shape}; it must be ({n},) or ({n}, {t})")
    data: bytes = array.tobytes()
    return data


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
