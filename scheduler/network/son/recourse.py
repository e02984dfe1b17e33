"""The choice of the next configuration. P counts the periods kept, and C the configurations."""

from typing import Literal, NamedTuple

import numpy as np

from ...interface import Floats, Ints

Rule = Literal["regret", "last-actual", "memoryless"]


class History(NamedTuple):
    """Oldest period first."""

    period: Ints
    utility: Floats
    """What each configuration would have given, over all cells; shape (P, C)."""
    deployed: Ints
    measured: Floats
    """What the deployed one did give."""


def transitions(history: History) -> Floats:
    """The chance that j is best in the period after i was, shape (C, C)."""
    best, size = history.utility.argmax(axis=1), history.utility.shape[1]
    counts = np.bincount(best[:-1] * size + best[1:], minlength=size**2).reshape(size, size)
    counts += np.diag(counts.sum(axis=1) == 0)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def penalties(history: History, rule: Rule) -> Floats:
    """What deploying c costs if j turns out best, at [j, c]."""
    utility = history.utility
    size = utility.shape[1]
    if rule == "memoryless" or len(utility) < 2:
        return np.zeros((size, size))
    if rule == "regret":
        was_best = utility.argmax(axis=1) == np.arange(size)[:, None]
        regret = utility.max(axis=1, keepdims=True) - utility
        return np.asarray(was_best @ regret / np.maximum(was_best.sum(axis=1, keepdims=True), 1))
    last = utility[-1].copy()
    for c in range(size):
        if len(measured := history.measured[history.deployed == c]):
            last[c] = measured[-1]
    return np.asarray(np.maximum(utility[-2, :, None] - last, 0.0))


def scores(history: History, rule: Rule) -> Floats:
    """The latest utility less the expected penalty, shape (C,).

    The stochastic program deploys exactly one configuration, so the highest score solves it.
    """
    latest = history.utility[-1]
    return np.asarray(latest - transitions(history)[latest.argmax()] @ penalties(history, rule))
