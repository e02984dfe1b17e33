"""Independent trials, spread over the cores, with results that do not depend on how."""

import zlib
from collections.abc import Callable, Iterable
from contextlib import closing

import numpy as np

from ...experiments.progress import progress_bar
from ...experiments.workers import Case, Result, WorkerError, call_all, usable_cores


def trial_rng(*keys: int | str) -> np.random.Generator:
    """A generator that depends on the keys alone, such as `("mesh", n_nodes, trial)`."""
    return np.random.default_rng([zlib.crc32(str(key).encode()) for key in keys])


def run_trials(
    trial: Callable[[Case], Result],
    cases: Iterable[Case],
    title: str = "trials",
    workers: int | None = None,
) -> list[Result]:
    """`trial(case)` for each case, in order. `trial` is a module's function, or a partial of one.

    Workers take about a second to start. `workers=1` runs the trials in this process.
    """
    todo = list(cases)
    results: dict[int, Result] = {}
    with progress_bar(title, len(todo)) as advance:
        if min(workers or usable_cores(), len(todo)) <= 1:
            for index, case in enumerate(todo):
                results[index] = trial(case)
                advance()
        else:
            with closing(call_all(trial, todo, workers)) as outcomes:
                for index, outcome in outcomes:
                    if isinstance(outcome, WorkerError):
                        raise outcome
                    results[index] = outcome
                    advance()
    return [results[index] for index in range(len(todo))]
