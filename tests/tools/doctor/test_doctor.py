"""The doctor on healthy and sick benches."""

import json

import pytest

from plutocell.configs.errors import InputError
from plutocell.configs.loading import dump_scenario
from plutocell.tools import diagnose
from plutocell.tools.cli import main
from support.plutos import any_radios, pluto_scenario, standins

pytestmark = pytest.mark.needs("iio_info")


def verdicts(report):
    return [(each["check"], each["verdict"]) for each in report["findings"]]


def test_a_healthy_bench_passes_every_check_and_gets_a_report(tmp_path):
    with any_radios(pluto_scenario()) as moved:
        report = diagnose(moved, seconds=0.2, out=tmp_path)
    assert report["healthy"]
    assert {check for check, _ in verdicts(report)} == {
        *("library", "radio", "throughput", "level", "crystal", "loop delay", "host timing")
    }
    assert json.loads((tmp_path / "doctor.json").read_text()) == report
    text = (tmp_path / "doctor.txt").read_text()
    assert all(word in text for word in ("fw_version", "profile: pluto", "python: 3."))


def test_clipping_a_wild_crystal_and_lost_samples_each_fail_with_their_cure(tmp_path):
    channel = {"snr_db": 50, "clock_ppm": -90}
    scenario = pluto_scenario({"name": "ms", "on": 1, "channel": channel, "rx_gain_db": 65})

    def on_finding(finding):
        if finding.check == "radio" and "ms" in finding.subject:
            for second in range(1, 3):  # The second falls within the streaming, whenever it starts.
                standin.inject("overrun", "bs", 0.01, standin.clock.time_s + 1.5 * second)

    with standins(scenario) as (standin, moved):
        report = diagnose(moved, seconds=2.0, out=tmp_path, on_finding=on_finding)
    failed = {each["check"]: each for each in report["findings"] if each["verdict"] == "failed"}
    assert not report["healthy"]
    assert set(failed) == {"throughput", "level", "crystal"}
    assert "USB controller" in failed["throughput"]["cure"]
    assert "lower rx_gain_db" in failed["level"]["cure"]
    assert "xo_correction" in failed["crystal"]["cure"]
    assert failed["crystal"]["figures"]["clock_ppm"] == pytest.approx(-90, abs=0.1)


def test_the_command_names_a_radio_that_is_gone_and_still_checks_the_other(tmp_path, capsys):
    with standins(pluto_scenario()) as (standin, moved):
        standin.inject("disconnect", "bs", float("inf"))
        (tmp_path / "bench.yaml").write_text(dump_scenario(moved))
        with pytest.raises(SystemExit) as stopped:
            main(["doctor", str(tmp_path / "bench.yaml"), "--json", "--out", str(tmp_path / "out")])
    report = json.loads(capsys.readouterr().out)
    assert stopped.value.code == 1
    assert verdicts(report) == [("library", "ok"), ("radio", "failed"), ("radio", "ok")]
    assert "check its cable" in report["findings"][1]["cure"]


def test_a_scenario_without_plutos_is_bad_input():
    with pytest.raises(InputError, match=r"radio\.kind pluto"):
        diagnose("loopback")
