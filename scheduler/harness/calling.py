"""Loads the two policies, calls them, and writes down what they answer."""

import hashlib
import inspect
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ..answer import ANSWER, NO_ANSWER, answer_words
from ..interface import (
    BUDGET_WORD,
    DIRECTIONS,
    DirectionName,
    Floats,
    Flow,
    Policy,
    RateTable,
    Snapshot,
)
from ..plugins.objects import PolicyObject, shown
from ..plugins.siblings import Siblings, activate
from ..plugins.sources import hash_files
from ..registry import (
    BUILT_IN,
    PolicyLoadError,
    file_of,
    is_built_in,
    policy_for,
    sources_of,
)
from .faults import BadAnswerError
from .generators import Seed
from .memory import MAX_LAYOUTS, Memory, Shape, places_of
from .packing import pack_answer
from .wire import COMPUTE_WORD, DUE_WORD, FINISHED_WORD, MAX_TEXT_CHARS

Spec = tuple[str, Mapping[str, Any]]
_BUILT_IN_MODULES = tuple(f".scheduler.{entry.module}" for entry in BUILT_IN.values())
_IDLE, _ABSENT = ANSWER.pack(0, 0, 0, 0, 0, 0), ANSWER.pack(NO_ANSWER, 0, 0, 0, 0, 0)

InPlace = Callable[[Floats, Floats], bool]
"""A built-in's `_in_place`: from a snapshot's words straight to an answer's, with no copy and no
objects between. False, with nothing changed, leaves the frame to `allocate`."""


@dataclass(slots=True)
class _Desk:
    """A direction's policy, and its place in one layout of the memory."""

    policy: Policy
    in_place: InPlace | None
    siblings: Siblings | None
    """Its modules, if the directions have to take turns."""
    share: float
    """Of the time that is left when its turn comes."""
    budget_at: int
    block: Floats
    answer: Floats
    shape: Shape
    is_empty: bool
    block_bytes: memoryview
    answer_bytes: memoryview


class Caller:
    """The policies of both directions, in whichever process they run.

    It takes the process for its own: it seeds it, and leaves a policy's sibling modules in place.
    """

    def __init__(self, specs: Sequence[Spec], memory: Memory, seed: Seed | None = None) -> None:
        self._memory = memory
        self._policies: list[Policy] = []
        self._desks: dict[bytes, list[_Desk]] = {}
        self.names: list[str] = []
        self.hashes: list[str | None] = []
        self._siblings = _siblings_for(specs)
        seed = seed if any(self._siblings) else None
        if seed is not None:
            seed.sow()
        for direction, spec, siblings in zip(DIRECTIONS, specs, self._siblings, strict=True):
            if siblings is not None:
                activate(siblings)
            name, policy = policy_for(direction, *spec)
            try:
                if type(policy).__module__.endswith(_BUILT_IN_MODULES):
                    # On a copy, so that the real one starts with no history.
                    warm_up(policy_for(direction, *spec)[1], direction)
                elif hasattr(policy, "warm_up"):
                    policy.warm_up()
            except Exception as error:
                raise PolicyLoadError(f"policy {name!r} failed to warm up: {error!r}") from error
            self._policies.append(policy)
            self.names.append(name)
            self.hashes.append(_hash(spec[0] if name == shown(spec[0]) else name, policy, siblings))
        if seed is not None:
            seed.sow_numba()
        self._takes_turns = all(self._siblings) and self._siblings[0] is not self._siblings[1]

    def call(self, request: bytes) -> dict[str, str]:
        """Answer the snapshots in the memory. Returns the text of any fault, by its kind."""
        desks = self._desks.get(request) or self._lay_out(request)
        doubles, compute_s = self._memory.doubles, 0.0
        faults: dict[str, str] = {}
        due_s = doubles[DUE_WORD]
        for desk in desks:
            if desk.is_empty:
                desk.answer_bytes[: len(_IDLE)] = _IDLE
                continue
            start = perf_counter()
            doubles[desk.budget_at] = (due_s - start) * desk.share * 1e6 if due_s > start else 0.0
            if desk.in_place is not None:
                try:
                    is_answered = desk.in_place(desk.block, desk.answer)
                except Exception:  # `allocate` will meet it again, and that is reported
                    is_answered = False
                took_s = perf_counter() - start
                compute_s += took_s
                if is_answered:
                    continue
                doubles[desk.budget_at] = max(doubles[desk.budget_at] - took_s * 1e6, 0.0)
            compute_s += _ask(desk, faults)
        doubles[COMPUTE_WORD], doubles[FINISHED_WORD] = compute_s, perf_counter()
        return faults

    def _lay_out(self, request: bytes) -> list[_Desk]:
        n_words, places = places_of(request)
        memory = self._memory
        memory.map(n_words)
        if len(self._desks) == MAX_LAYOUTS:
            self._desks.clear()
        desks = self._desks[request] = []
        for policy, siblings, place in zip(self._policies, self._siblings, places, strict=False):
            shape, begin, middle, end = place
            shares_time = not desks and len(places) > 1 and places[1].shape[0] > 0
            desk = _Desk(
                policy, _in_place_of(policy), siblings if self._takes_turns else None,
                0.5 if shares_time else 1.0, begin + BUDGET_WORD, memory.words[begin:middle],
                memory.words[middle:end], shape, not all(shape),
                memory.bytes[8 * begin : 8 * middle], memory.bytes[8 * middle : 8 * end],
            )  # fmt: skip
            desks.append(desk)
        return desks


def _in_place_of(policy: Policy) -> InPlace | None:
    """Only of our own classes: a user's subclass may have its own `allocate`."""
    is_ours = type(policy).__module__.startswith("plutocell.scheduler.policies.")
    return getattr(policy, "_in_place", None) if is_ours else None


def label_of(specs: Sequence[Spec]) -> str:
    """Who is to blame for what their process does: a user's policy, before one of ours."""
    names = [name for name, _ in specs if not is_built_in(name)] or [name for name, _ in specs]
    return "policy " + " or ".join(dict.fromkeys(repr(shown(name)) for name in names))


def _siblings_for(specs: Sequence[Spec]) -> list[Siblings | None]:
    """None for a built-in. Policies from one folder share their modules, as in any program."""
    folders = {name: file and file.parent for name, _ in specs for file in [file_of(name)]}
    made = {folder: Siblings(folder) for name, folder in folders.items() if not is_built_in(name)}
    return [None if is_built_in(name) else made[folders[name]] for name, _ in specs]


def _hash(name: str, policy: Policy, siblings: Siblings | None) -> str | None:
    """SHA-256 of the code behind a policy, so that a result names it."""
    if isinstance(name, PolicyObject):
        return hashlib.sha256(name.pickled).hexdigest()
    try:
        files = sources_of(name)
        if files and siblings is not None:
            files |= siblings.files
        return hash_files(files or [Path(inspect.getfile(type(policy)))])
    except (OSError, TypeError):
        return None


def _ask(desk: _Desk, faults: dict[str, str]) -> float:
    """Call `allocate`, and write down its answer. Returns the time that the call took."""
    policy, snapshot = desk.policy, object.__new__(Snapshot)
    if desk.siblings is not None:
        activate(desk.siblings)
    fields = snapshot.__dict__
    fields["_data"], fields["_shape"] = bytearray(desk.block_bytes), desk.shape  # its to keep
    start = perf_counter()
    try:
        try:
            answer = policy.allocate(snapshot)
        finally:
            compute_s = perf_counter() - start
        substituted = getattr(policy, "substituted", False) is True
        packed = pack_answer(answer, desk.shape, getattr(policy, "left_out", ()), substituted)
    except BadAnswerError as error:
        packed, faults[error.kind] = _ABSENT, str(error)[:MAX_TEXT_CHARS]
    except (Exception, SystemExit) as error:
        packed, faults["raised"] = _ABSENT, _trace(error)
    desk.answer_bytes[: len(packed)] = packed
    return compute_s


def _trace(error: BaseException) -> str:
    inside = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, inside))[-MAX_TEXT_CHARS:].strip()


def warm_up(policy: Policy, direction: DirectionName) -> None:
    """Take a policy down each of its paths, so that every kernel is compiled before frame 0."""
    sinr_db = np.random.default_rng(0).uniform(0, 30, (6, 12))
    table = RateTable(np.array([1.0, 2.0, 4.0]), np.array([3.0, 9.0, 17.0]))
    voice = [Flow(0, "ugs", backlog_bytes=40.0)]
    ids = np.arange(6)
    for rate_table in (None, table):
        for min_rate_bps, max_bursts in ((1e4, None), (5e5, None), (1e4, 3)):
            ids += 6  # each path first with no history, and then with some
            snapshot = Snapshot(
                sinr_db, 3, min_rate_bps, flow_table=voice, station_ids=ids, rate_table=rate_table,
                max_bursts=max_bursts, direction=direction,
            )  # fmt: skip
            policy.allocate(snapshot)
            if in_place := _in_place_of(policy):
                in_place(np.frombuffer(snapshot._data), np.empty(answer_words(*snapshot._shape)))
            policy.allocate(snapshot)
    from ..solver.plan import load_rare_kernels  # it needs Numba, which a user's policy may not

    load_rare_kernels()
