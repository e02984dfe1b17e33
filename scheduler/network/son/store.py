"""The geo-location database. A period is one transaction, so it is stored whole or not at all."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ...interface import Floats
from .recourse import History

FORMAT = 1
"""In the file's `user_version`. A later format must bring a migration from each earlier one."""
_APPLICATION_ID = int.from_bytes(b"pSON")
_SCHEMA = (
    """CREATE TABLE cell (
        id TEXT PRIMARY KEY, kind TEXT NOT NULL, x_m REAL NOT NULL, y_m REAL NOT NULL,
        pattern INTEGER NOT NULL, host TEXT REFERENCES cell)""",
    """CREATE TABLE sample (
        period INTEGER NOT NULL, time_s REAL, cell TEXT NOT NULL REFERENCES cell, user TEXT,
        x_m REAL, y_m REAL, block INTEGER, sinr_db REAL, mcs INTEGER, power_w REAL,
        rate_bps REAL)""",
    "CREATE INDEX sample_by_period ON sample (period)",
    """CREATE TABLE cell_utility (
        period INTEGER, cell TEXT REFERENCES cell, configuration TEXT, utility REAL NOT NULL,
        PRIMARY KEY (period, configuration, cell)) WITHOUT ROWID""",
    """CREATE TABLE decision (
        period INTEGER PRIMARY KEY, deployed TEXT NOT NULL, best TEXT NOT NULL,
        forecast TEXT NOT NULL, measured REAL NOT NULL)""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class Site(NamedTuple):
    """A cell. A small one inside a macro cell names that `host`, and has its pattern."""

    name: str
    kind: Literal["macro", "small"] = "macro"
    x_m: float = 0.0
    y_m: float = 0.0
    pattern: int = 1
    host: str | None = None


class Measurement(NamedTuple):
    """One user on one block, as its cell's collector saw it."""

    time_s: float
    cell: str
    user: str
    x_m: float
    y_m: float
    block: int
    sinr_db: float
    mcs: int
    power_w: float
    rate_bps: float


class Decision(NamedTuple):
    period: int
    deployed: str
    best: str
    """In hindsight."""
    forecast: str
    """Chosen for the next period."""
    measured: float
    """The utility that `deployed` gave."""


class Store:
    """With no path it lives in memory. A file that will not do raises ValueError, unchanged."""

    def __init__(self, path: str | Path | None, sites: Sequence[Site]) -> None:
        self._name = str(path or ":memory:")
        self._cells = [site.name for site in sites]
        try:
            self._db = sqlite3.connect(self._name, isolation_level=None)
            try:
                self._open(sites)
            except BaseException:
                self._db.close()
                raise
        except sqlite3.Error as error:
            raise ValueError(f"{self._name} cannot be used as a database: {error}") from None

    def close(self) -> None:
        self._db.close()

    def latest(self) -> Decision | None:
        row = self._db.execute("SELECT * FROM decision ORDER BY period DESC LIMIT 1").fetchone()
        return None if row is None else Decision(*row)

    def history(self, configurations: Sequence[str], since: int) -> History:
        """The periods from `since` on in which exactly these configurations were compared."""
        totals: dict[int, dict[str, float]] = {}
        for period, name, total in self._db.execute(
            "SELECT period, configuration, sum(utility) FROM cell_utility WHERE period >= ? "
            "GROUP BY period, configuration",
            (since,),
        ):
            totals.setdefault(period, {})[name] = total
        rows = self._db.execute("SELECT * FROM decision WHERE period >= ? ORDER BY 1", (since,))
        wanted = set(configurations)
        kept = [
            row for row in map(Decision._make, rows) if set(totals.get(row.period, ())) == wanted
        ]
        utility = [totals[row.period][name] for row in kept for name in configurations]
        return History(
            np.array([row.period for row in kept], np.int64),
            np.reshape(utility, (len(kept), len(configurations))),
            np.array([configurations.index(row.deployed) for row in kept], np.int64),
            np.array([row.measured for row in kept]),
        )

    def add(
        self, decision: Decision, configurations: Sequence[str], utility: Floats,
        measurements: Iterable[Measurement], keep_measurements: int, keep_periods: int,
    ) -> None:  # fmt: skip
        """Store a period, with `utility` by configuration and cell, and age the rest.

        Raises OSError if it cannot be written.
        """
        period, db = decision.period, self._db
        utilities = (
            (period, cell, name, value)
            for name, row in zip(configurations, utility.tolist(), strict=True)
            for cell, value in zip(self._cells, row, strict=True)
        )
        samples = ((period, *map(_plain, each)) for each in measurements)
        try:
            with self._transaction():
                if (latest := self.latest()) and latest.period >= period:
                    raise OSError(f"another run is writing to {self._name}")
                db.execute("INSERT INTO decision VALUES (?, ?, ?, ?, ?)", decision)
                db.executemany("INSERT INTO cell_utility VALUES (?, ?, ?, ?)", utilities)
                db.executemany(f"INSERT INTO sample VALUES (?{', ?' * 10})", samples)
                db.execute("DELETE FROM sample WHERE period <= ?", (period - keep_measurements,))
                for table in ("cell_utility", "decision"):
                    db.execute(f"DELETE FROM {table} WHERE period <= ?", (period - keep_periods,))
        except sqlite3.IntegrityError as error:
            raise ValueError(f"a measurement names a cell that is not a site: {error}") from None
        except sqlite3.Error as error:
            raise OSError(f"period {period} cannot be written to {self._name}: {error}") from None

    def _open(self, sites: Sequence[Site]) -> None:
        db = self._db
        db.execute("PRAGMA foreign_keys = ON")
        with self._transaction():
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    db.execute(statement)
                rows = [tuple(map(_plain, site)) for site in sites]
                rows.sort(key=lambda row: row[-1] is not None)  # hosts before their guests
                db.executemany("INSERT INTO cell VALUES (?, ?, ?, ?, ?, ?)", rows)
            self._check(sites)
        # A write-ahead log lets others read during a run, and survives a kill with no fsync.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")

    def _check(self, sites: Sequence[Site]) -> None:
        db = self._db
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise ValueError(f"{self._name} is a database of some other program")
        if (found := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise ValueError(
                f"{self._name} has format {found}; upgrade plutocell, which reads {FORMAT}"
            )
        stored = map(Site._make, db.execute("SELECT * FROM cell"))
        if changed := set(map(_rounded, stored)) ^ set(map(_rounded, sites)):
            names = ", ".join(sorted({site.name for site in changed}))
            raise ValueError(
                f"{self._name} is the history of another network; these differ: {names}"
            )

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:  # commits, or rolls back
            yield


def _plain(value: object) -> object:
    """SQLite would store a NumPy number as a blob."""
    return value.item() if isinstance(value, np.generic) else value


def _rounded(site: Site) -> Site:
    return site._replace(x_m=round(float(site.x_m), 2), y_m=round(float(site.y_m), 2))
