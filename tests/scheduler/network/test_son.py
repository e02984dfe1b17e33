import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from plutocell.scheduler.network.son import Measurement, Organiser, Site
from plutocell.scheduler.network.son.recourse import History, penalties, scores, transitions

FIXTURE = Path(__file__).parents[2] / "fixtures" / "format-1" / "son.sqlite"
SITES = [Site("hill", "macro", 0, 0, 1), Site("café", "small", 300, 250, 1, "hill")]
NAMES = ("C3", "C4", "C5")
RULES = ("regret", "last-actual", "memoryless")
WORKED = np.array(
    [(10, 6, 4), (5, 9, 7), (12, 8, 4), (6, 10, 8), (4, 8, 9), (11, 9, 4), (7, 10, 9), (10, 9, 8)],
    float,
)


def history_of(utility, deployed=None, measured=None):
    zeros = np.zeros(len(utility), int)
    given = (zeros if each is None else np.array(each) for each in (deployed, measured))
    return History(np.arange(len(utility)), np.array(utility, float), *given)


def measurement(period, cell="café"):
    return Measurement(period * 3600.0, cell, "ann", 310, 240, np.int64(5), 21.5, 3, 0.04, 115200)


def play(organiser, trace):
    return [
        organiser.end_period(
            np.outer(total, (0.75, 0.25)),
            total[NAMES.index(organiser.deployed)],
            [measurement(organiser.period)],
        )
        for total in trace
    ]


def play_anew(trace, rule="regret", **keys):
    with Organiser(SITES, NAMES, rule, **keys) as organiser:
        return play(organiser, trace)


def query(path, sql):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(sql).fetchall()


def test_the_worked_history_gives_its_transitions_penalties_and_scores():
    history = history_of(WORKED, [0, 0, 0, 0, 0, 0, 1, 2], [1, 1, 1, 1, 1, 6, 9, 9])
    expected_y = [(0, 11 / 4, 23 / 4), (11 / 3, 0, 5 / 3), (5, 1, 0)]
    np.testing.assert_allclose(transitions(history), [(0, 1, 0), (2 / 3, 0, 1 / 3), (1, 0, 0)])
    np.testing.assert_allclose(penalties(history, "regret"), expected_y)
    assert scores(history, "regret") == pytest.approx([19 / 3, 9, 19 / 3])
    assert scores(history, "last-actual").tolist() == [6, 8, 7]
    assert scores(history, "memoryless").tolist() == [10, 9, 8]
    assert [play_anew(WORKED, rule)[-1].forecast for rule in RULES[::2]] == ["C4", "C3"]


def test_a_configuration_never_deployed_is_judged_by_its_latest_utility():
    history = history_of([(1, 9, 2), (3, 5, 4)], [0, 0], [1, 2])
    assert penalties(history, "last-actual")[1].tolist() == [7, 4, 5]


@pytest.mark.parametrize("rule", RULES)
def test_chances_sum_to_one_and_penalties_start_at_zero_and_are_never_negative(rule):
    rng = np.random.default_rng(0)
    for size in range(1, 30):
        history = history_of(rng.random((size, 5)), rng.integers(0, 5, size), rng.random(size))
        assert transitions(history).sum(axis=1) == pytest.approx(np.ones(5))
        assert penalties(history, rule).min() >= 0
        assert size > 1 or np.array_equal(scores(history, rule), history.utility[0])


def test_regret_minimises_the_expected_cost_found_by_counting():
    trace = np.random.default_rng(1).random((40, 3))
    best = trace.argmax(axis=1)
    for n, decision in enumerate(play_anew(trace)[1:], 1):
        followers = [best[m + 1] for m in range(n) if best[m] == best[n]] or [best[n]]
        costs = [
            np.mean([trace[m, j] - trace[m] for m in range(n + 1) if best[m] == j], axis=0)
            for j in followers
        ]
        assert decision.forecast == NAMES[np.argmax(trace[n] - np.mean(costs, axis=0))]


def test_regret_learns_a_winner_that_cycles():
    trace = np.tile([(10, 9, 2), (2, 10, 9), (9, 2, 10)], (10, 1))
    assert all(each.deployed == each.best for each in play_anew(trace)[6:])
    assert not any(each.deployed == each.best for each in play_anew(trace, "memoryless")[1:])


@pytest.mark.parametrize("rule", RULES)
def test_a_period_is_decided_before_its_data_exists(rule):
    one, other = (play_anew([*WORKED, last], rule) for last in ((99, 0, 0), (0, 0, 99)))
    assert one[-1].deployed == other[-1].deployed == one[-2].forecast


def test_old_rows_are_deleted_and_have_no_effect(tmp_path):
    rng, path = np.random.default_rng(2), tmp_path / "son.sqlite"
    recent, keys = rng.random((30, 3)), {"keep_periods": 8, "keep_measurements": 3}
    one = play_anew([*100 * rng.random((10, 3)), *recent], database=path, **keys)
    other = play_anew(recent, **keys)
    assert [each.forecast for each in one[17:]] == [each.forecast for each in other[7:]]
    for table, oldest in (("sample", 37), ("cell_utility", 32), ("decision", 32)):
        assert query(path, f"SELECT min(period), max(period) FROM {table}") == [(oldest, 39)]


@pytest.mark.parametrize("rule", RULES)
def test_runs_that_carry_on_decide_as_one_long_run_does(rule, tmp_path):
    trace, path = np.random.default_rng(3).random((36, 3)), tmp_path / "son.sqlite"
    parts = [play_anew(part, rule, database=path, keep_periods=9) for part in np.split(trace, 6)]
    assert [each for part in parts for each in part] == play_anew(trace, rule, keep_periods=9)


def test_another_group_starts_its_own_learning_in_the_same_file(tmp_path):
    play_anew(WORKED, database=tmp_path / "db")
    with Organiser(SITES, ("C2", "C9"), database=tmp_path / "db") as organiser:
        assert organiser.end_period([[1, 1], [2, 2]], 2) == (8, "C2", "C9", "C9", 2)


KILLED = """
import os, signal, sys
from plutocell.scheduler.network.son import Measurement, Organiser, Site
def endless():
    yield from [Measurement(0, "hill", "x" * 200, 0, 0, 0, 0, 0, 0, 0)] * 20_000
    os.kill(os.getpid(), signal.SIGKILL)
organiser = Organiser({}, {}, database=sys.argv[1])
organiser.end_period([[1, 1], [3, 3], [2, 2]], 2)
organiser.end_period([[9, 9], [1, 1], [1, 1]], 2, endless())
"""


def test_a_kill_in_the_middle_of_a_write_loses_that_period_alone(tmp_path):
    path = tmp_path / "son.sqlite"
    child = subprocess.run([sys.executable, "-c", KILLED.format(SITES, NAMES), path], check=False)
    assert child.returncode == -signal.SIGKILL
    assert path.with_name("son.sqlite-wal").stat().st_size > 1e6  # part of it had reached the disk
    with Organiser(SITES, NAMES, database=path) as organiser:
        assert (organiser.period, organiser.deployed) == (1, "C4")
    assert query(path, "PRAGMA integrity_check") == [("ok",)]
    assert query(
        path, "SELECT count(*) FROM cell_utility UNION ALL SELECT count(*) FROM sample"
    ) == [(6,), (0,)]


def test_a_period_that_cannot_be_stored_leaves_no_trace(tmp_path):
    path = tmp_path / "son.sqlite"
    with (
        Organiser(SITES, NAMES, database=path) as one,
        Organiser(SITES, NAMES, database=path) as other,
    ):
        with pytest.raises(ValueError, match="not a site"):
            one.end_period(np.ones((3, 2)), 1, [measurement(0, "nowhere")])
        assert play(one, WORKED) == play_anew(WORKED)
        with pytest.raises(OSError, match="another run"):
            play(other, WORKED)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("PRAGMA user_version = 2", "has format 2"),
        ("PRAGMA application_id = 0", "other program"),
        ("UPDATE cell SET x_m = 7 WHERE id = 'hill'", "another network; these differ: hill"),
        (None, "not a database"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_and_left_unchanged(change, words, tmp_path):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    if change is None:
        path.write_text("period,utility\n" * 20)
    else:
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute(change)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        Organiser(SITES, NAMES, database=path)
    assert path.read_bytes() == before


def test_a_format_1_database_opens_whole_and_is_carried_on(tmp_path):
    """The fixture holds the first seven periods of the worked history. Never make it anew."""
    path = shutil.copy(FIXTURE, tmp_path)
    assert play_anew(WORKED[7:], database=path) == play_anew(WORKED)[7:]
    assert query(path, "SELECT * FROM sample") == [(n, *measurement(n)) for n in range(8)]
    assert query(path, "SELECT * FROM cell") == SITES
    totals = query(path, "SELECT sum(utility) FROM cell_utility GROUP BY period, configuration")
    assert np.array_equal(np.reshape(totals, (8, 3)), WORKED)
