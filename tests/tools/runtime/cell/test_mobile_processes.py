"""Mobiles in processes of their own."""

import os
import signal

import pytest

from plutocell.tools.runtime.cell import mobile_processes
from plutocell.tools.runtime.run import run_scenario
from support.cell import Log, scenario_of, station
from support.networks import at, street

pytestmark = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")

WAIT = {"on_late": "wait"}


@pytest.mark.parametrize(
    ("n_mobiles", "n_cores", "sizes"),
    [
        (1, 2, [1]),
        (4, 2, [4]),
        (8, 2, [6]),
        (4, 64, [4]),
        (9, 64, [3, 3, 3]),
        (40, 4, [11, 11, 11]),
    ],
)
def test_no_process_has_more_to_do_than_it_must(n_mobiles, n_cores, sizes):
    shares = mobile_processes.share_out(range(n_mobiles), n_cores, 4)
    assert [len(share) for share in shares] == sizes
    assert sorted(each for share in shares for each in share) == list(range(sum(sizes)))


@pytest.mark.parametrize(
    ("n_mobiles", "helps", "moved"), [(4, True, 4), (8, False, 6), (8, True, 7), (16, True, 13)]
)
def test_a_base_station_that_can_help_keeps_fewer_mobiles(n_mobiles, helps, moved):
    load = mobile_processes.base_station_load(n_mobiles, 1)
    assert mobile_processes.share_out(range(n_mobiles), 2, load, helps) == [range(moved)]


@pytest.mark.parametrize("n_cores", [2, 8])
def test_several_processes_give_the_same_results_as_one(n_cores, monkeypatch):
    share_out = mobile_processes.share_out
    monkeypatch.setattr(
        mobile_processes, "share_out", lambda names, *_: share_out(names, n_cores, 4)
    )
    stations = [
        station(f"s{i}", 14 + 2 * i, "ped-b", channel={"clock_ppm": 8 * i - 20}) for i in range(6)
    ]
    stations[0]["uplink"] = {"traffic": "poisson", "rate_kbps": 100}
    keys = {
        "interferers": [{"at": "s2", "bandwidth_hz": 3e5, "inr_db": 10, "active": False}],
        "events": [
            {"at_frame": 40, "station": "s1", "snr_db": 9},
            {"at_frame": 45, "station": "s0", "direction": "uplink", "rate_kbps": 400},
            {"at_frame": 50, "interferer": "interferer1", "action": "start"},
            {"at_frame": 55, "station": "s3", "action": "leave"},
        ],
    }
    one, two = (
        run_scenario(
            scenario_of(stations, 80, scheduler=WAIT, radio={"second_core": split}, **keys), None
        )
        for split in (False, True)
    )
    assert [run["scheduler"]["host"]["second_core"] for run in (one, two)] == [False, True]
    assert one["downlink"]["goodput_kbps"] > 1000
    assert one["stations"] == two["stations"]


def test_so_they_do_in_a_network_whose_mobiles_change_band():
    stations = [at("car", 95, 300), at("b", 150)]
    keys = {"bands": (0, 1), "scheduler": WAIT | {"policy": "round-robin"}}
    one, two = (
        run_scenario(street(stations, 180, radio={"second_core": split}, **keys), None)
        for split in (False, True)
    )
    assert two["scheduler"]["host"]["second_core"] and two["events"]["handover"] == 1
    assert (one["stations"], one["cells"]) == (two["stations"], two["cells"])


def test_the_run_fails_with_a_reason_if_the_second_process_dies(monkeypatch):
    begin = mobile_processes.MobileProcesses.begin

    def begin_or_kill(self, frame, *orders):
        if frame == 20:
            list(self.end())
            os.kill(self._children[0].pid, signal.SIGKILL)
        return begin(self, frame, *orders)

    monkeypatch.setattr(mobile_processes.MobileProcesses, "begin", begin_or_kill)
    summary = run_scenario(scenario_of([station("a")], scheduler=WAIT), None, [Log()])
    assert (summary["outcome"], summary["frames"]) == ("failed", 21)
    assert "runs the mobiles has ended" in summary["error"]
