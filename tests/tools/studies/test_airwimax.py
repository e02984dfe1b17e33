import csv
import json

import pytest

from plutocell.configs import InputError
from plutocell.tools import study
from plutocell.tools.studies import airwimax
from plutocell.tools.studies.airwimax.trial import Outcome, Setting, Trial, run_trial


def test_a_light_load_is_carried_whole_and_an_overload_splits_the_policies():
    light = run_trial(Trial(Setting(70, 64), "jeep", 1, 8))
    assert light.throughput_mbps == pytest.approx(70 * 0.064 / 7, rel=0.03)
    assert light.served_on_average == 70
    greedy, fair = (run_trial(Trial(Setting(140, 1024), p, 1, 4)) for p in ("max-rate", "max-min"))
    assert greedy.throughput_mbps > 1.5 * fair.throughput_mbps
    assert fair.jain_index > 0.9 > greedy.jain_index


def test_the_verdicts_follow_the_data_and_every_file_is_written(tmp_path, monkeypatch):
    def invented(trial):
        """As published for `jeep`, but for the low service rates; `jeep-paper` beats all."""
        rank = ("max-min", "jeep", "max-rate", "jeep-paper").index(trial.policy)
        return Outcome(1 + rank + trial.drop / 10, 0.9 - rank / 5, 100 - 10 * rank, 1)

    monkeypatch.setattr(airwimax, "run_trials", lambda _, cases, title: map(invented, cases))
    result = study("AirWiMAX", quick=True, out=tmp_path)
    yes, partly, no = "reproduced", "partly", "not reproduced"
    expected = [yes] * 4 + [no, yes, yes] + [partly] * 4 + [no, partly, partly]
    assert [claim["verdict"] for claim in result["claims"]] == expected
    stored = json.loads((tmp_path / "study.json").read_text())
    assert stored["figures"] == ["experiments.png", "sensitivity.png"]
    assert stored["data"] == ["drops.csv", "means.csv"]
    with (tmp_path / "claims.csv").open() as file:
        assert [row["verdict"] for row in csv.DictReader(file)] == expected


def test_an_unknown_study_lists_the_known_ones():
    with pytest.raises(InputError, match="airwimax"):
        study("wimax")
