import json

import numpy as np
import pyarrow.parquet as pq
import pytest

from plutocell.configs import InputError
from plutocell.tools import compare, run
from plutocell.tools.cli import main

SHORT = {"radio.kind": "abstract", "frames": 60}


def test_a_comparison_is_of_the_runs_that_run_gives_and_keeps_options_with_their_policy(tmp_path):
    settings = SHORT | {"scheduler.options": {"equal_power": True}}
    result = compare(
        "loopback", ["jeep", "max-rate"], 2, overrides=settings, out=tmp_path, workers=1
    )
    jeep, max_rate = (each["downlink_goodput_kbps"] for each in result["policies"].values())
    alone = [
        run("loopback", each | {"seed": 2})["downlink"]["goodput_kbps"]
        for each in (settings, SHORT | {"scheduler.policy": "max-rate"})
    ]
    assert [jeep["values"][1], max_rate["values"][1]] == alone
    assert jeep["half_width"] == pytest.approx(12.706 * np.ptp(jeep["values"]) / 2, rel=1e-3)
    gain = result["differences"]["max-rate"]["downlink_goodput_kbps"]
    assert gain["mean"] == pytest.approx(max_rate["mean"] - jeep["mean"])
    assert json.loads((tmp_path / "compare.json").read_text()) == result
    assert pq.read_table(tmp_path / "results.parquet").num_rows == 4
    assert (tmp_path / "compare.png").stat().st_size > 10_000


def test_a_policy_that_always_fails_is_reported_and_not_given_the_fallbacks_figures(
    tmp_path, capfd
):
    (tmp_path / "bad.py").write_text(
        "class Bad:\n    def allocate(self, s):\n        print('noise')\n        return 1 / 0\n"
    )
    policies = f"round-robin,{tmp_path}/bad.py:Bad"
    options = ["--set", "radio.kind=abstract", "--frames", "5", "--seeds", "1", "--workers", "1"]
    with pytest.raises(SystemExit) as exit:
        main(["compare", "--policies", policies, *options, "--out", str(tmp_path / "out")])
    printed = capfd.readouterr().out
    assert exit.value.code == 1
    assert "ZeroDivisionError" in printed and "noise" not in printed
    good, bad = json.loads((tmp_path / "out/compare.json").read_text())["policies"].values()
    assert good["downlink_goodput_kbps"]["mean"] > 0
    assert bad["downlink_goodput_kbps"]["mean"] is None


@pytest.mark.parametrize(
    ("policies", "message"),
    [("jeep,jeep", "each once"), ("jeep,", "each once"), ("jeep,max-rat", "did you mean")],
)
def test_a_bad_list_of_policies_is_refused_before_anything_runs(policies, message):
    with pytest.raises(InputError, match=message):
        compare("loopback", policies)
