"""The Plan-Do-Check-Act loop."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from .recourse import History, Rule, scores
from .store import Decision, Measurement, Site, Store


class Organiser:
    """Deploy `deployed` for a period, measure it, and call `end_period`. A context manager.

    database: a file, made if need be. One with a history sets `period` and `deployed`.
    keep_periods, keep_measurements: for how many periods utilities and measurements are kept.
    """

    def __init__(
        self, sites: Sequence[Site], configurations: Sequence[str], rule: Rule = "regret", *,
        database: str | Path | None = None, keep_periods: int = 720, keep_measurements: int = 24,
    ) -> None:  # fmt: skip
        names = {site.name for site in sites}
        if rule not in get_args(Rule):
            raise ValueError(f"rule is {rule!r}; choose from {', '.join(get_args(Rule))}")
        if not (
            0 < len(names) == len(sites) and 0 < len(set(configurations)) == len(configurations)
        ):
            raise ValueError("sites and configurations must each have one name or more, none twice")
        if any(site.host not in {None} | names for site in sites):
            raise ValueError("a site's host must be the name of a site")
        if keep_periods < 1 or keep_measurements < 0:
            raise ValueError("keep_periods must be at least 1, and keep_measurements at least 0")
        self._configurations, self._rule = tuple(configurations), rule
        self._shape = len(configurations), len(sites)
        self._keep_periods, self._keep_measurements = keep_periods, keep_measurements
        self._store = Store(database, sites)
        latest = self._store.latest()
        self.period = 0 if latest is None else latest.period + 1
        """The number of the period that is under way."""
        self.deployed = configurations[0]
        if latest is not None and latest.forecast in configurations:
            self.deployed = latest.forecast
        # Read once and kept in step, which spares a query over every cell in every period.
        self._history = self._store.history(self._configurations, self.period - keep_periods)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    def end_period(
        self, utility: ArrayLike, measured: float, measurements: Iterable[Measurement] = ()
    ) -> Decision:
        """Store the period, age the old ones, and choose for the next.

        utility: what each configuration would have given in each site, shape (C, B).
        measured: what the deployed one gave, over all sites.
        Raises OSError if the database cannot be written; the period is then still under way.
        """
        by_cell, names = np.asarray(utility, np.float64), self._configurations
        if by_cell.shape != self._shape or not np.isfinite(by_cell.sum() + measured):
            raise ValueError(f"utility must have shape {self._shape}, and be finite like measured")
        total = by_cell.sum(axis=1)
        kept = self._history.period > self.period - self._keep_periods
        new = self.period, total, names.index(self.deployed), measured
        history = History._make(
            np.concatenate([column[kept], np.array([value])])
            for column, value in zip(self._history, new, strict=True)
        )
        best, forecast = names[total.argmax()], names[scores(history, self._rule).argmax()]
        decision = Decision(self.period, self.deployed, best, forecast, float(measured))
        self._store.add(
            decision, names, by_cell, measurements, self._keep_measurements, self._keep_periods
        )
        self._history, self.period, self.deployed = history, self.period + 1, forecast
        return decision
