"""Policies in the scheduler's own process: the mode for debuggers, sweeps and the model."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from ..interface import Snapshot
from ..plugins.siblings import activate, active
from ..registry import is_built_in
from .calling import Caller, Spec
from .generators import Seed, SpareGenerators
from .memory import Memory


class Local:
    def __init__(self, specs: Sequence[Spec], seed: Seed | None = None) -> None:
        self.specs = specs
        self._is_ours = all(is_built_in(name) for name, _ in specs)
        self._generators = None if seed is None or self._is_ours else SpareGenerators()
        self._siblings, self.memory = active(), Memory()
        with nullcontext() if self._is_ours else self._as_its_own_process():
            self.caller = Caller(specs, self.memory, seed)

    def answer(self, downlink: Snapshot, uplink: Snapshot | None, due_s: float) -> dict[str, str]:
        """Leaves the answers in `memory`. Returns any faults."""
        request = self.memory.load(downlink, uplink, due_s)
        if self._is_ours:
            return self.caller.call(request)
        with self._as_its_own_process():
            return self.caller.call(request)

    @contextmanager
    def _as_its_own_process(self) -> Iterator[None]:
        """Lend a user's policy its modules and generators, and give the caller's back after."""
        outer = activate(self._siblings)
        if self._generators is not None:
            self._generators.swap()
        try:
            yield
        finally:
            if self._generators is not None:
                self._generators.swap()
            self._siblings = activate(outer)
