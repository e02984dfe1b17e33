import csv
import math

import pytest

from plutocell.tools.studies._kit import judge, run_trials, trial_rng, write_csv


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [([True, True], "reproduced"), ([True, False], "partly"), (False, "not reproduced")],
)
def test_the_verdict_follows_from_the_checks(checks, verdict):
    assert judge("a claim", checks, "").verdict == verdict


def test_a_claim_with_no_check_gets_no_verdict():
    with pytest.raises(ValueError, match="no check"):
        judge("a claim", [], "")


@pytest.mark.parametrize("workers", [1, 2])
def test_trials_come_back_in_order(workers):
    assert run_trials(math.factorial, range(6), workers=workers) == [1, 1, 2, 6, 24, 120]


def test_a_trial_generator_depends_on_its_keys_alone():
    assert trial_rng("a", 1).random() == trial_rng("a", 1).random() != trial_rng("a", 2).random()


def test_text_that_a_spreadsheet_would_run_is_written_as_text(tmp_path):
    rows = [{"name": "=1+1", "@x": -2.5}, {"name": 'a,"b"\nc', "@x": math.nan}]
    write_csv(tmp_path / "t.csv", rows)
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["name", "'@x"], ["'=1+1", "-2.5"], ['a,"b"\nc', ""]]
