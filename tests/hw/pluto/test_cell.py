"""The whole cell, through unmodified pyadi-iio."""

import numpy as np
import pytest

from plutocell.configs.loading import apply_overrides, load_scenario
from plutocell.tools.cell.run import run_scenario
from support.cell import DIRECTIONS, Log, links_of
from support.plutos import any_radios, standins

pytestmark = pytest.mark.needs("iio_info")

REPEATABLE = {"scheduler.in_process": True, "scheduler.on_late": "wait", "radio.timeout_s": 60}


def run(scenario, *watchers):
    summary = run_scenario(scenario, None, watchers)
    assert summary["outcome"] == "complete"
    for link in links_of(summary):
        assert link["delivered_bytes"] > 0
        assert link["corrupt_sdus"] == 0
    return summary


@pytest.mark.parametrize("bench", ["pluto-one", "pluto-two", "pluto-three"])
def test_each_shipped_bench_carries_data_both_ways_for_every_station(bench):
    with any_radios(load_scenario(bench, REPEATABLE | {"frames": 130})) as moved:
        summary = run(moved)
    radio = summary["radio"]
    assert (radio["overruns"], radio["underruns"], radio["late_frames"]) == (0, 0, 0)
    assert max(link["bler"] for link in links_of(summary)) < 0.15


def test_sinr_through_the_stand_in_is_that_of_the_loopback_run():
    still = {"stations.near.channel.speed_kmh": 0, "stations.far.channel.clock_ppm": -50}
    scenario = load_scenario("pluto-standin", REPEATABLE | still | {"frames": 150})
    with standins(scenario) as (_, moved):
        through = run(moved)
    direct = run(apply_overrides(scenario, {"radio.kind": "loopback"}))
    assert (through["radio"]["source"], direct["radio"]["source"]) == ("stand-in", "emulator")
    for ours, theirs in zip(links_of(through), links_of(direct), strict=True):
        assert np.abs(np.subtract(ours["sinr_db"], theirs["sinr_db"])).max() < 1.5


class Saboteur(Log):
    """Injects each fault as soon as every link has been seen to recover from the last."""

    def __init__(self, standin, stations, faults):
        super().__init__()
        self.standin, self.pending = standin, list(faults)
        self.all = {(station, direction) for station in stations for direction in DIRECTIONS}
        self.fault, self.waiting, self.recovered_s = None, set(self.all), {}

    def link(self, report):
        super().link(report)
        now_s = self.standin.clock.time_s
        # What was queued before a fault may still be delivered just after it.
        if report.delivered_bytes and (self.fault is None or now_s > self.fault.end_s + 0.4):
            self.waiting.discard(report[1:3])
        if self.waiting:
            return
        if self.fault is not None:
            self.recovered_s.setdefault(self.fault, now_s - self.fault.end_s)
        if self.pending:
            self.fault, self.waiting = self.standin.inject(*self.pending.pop(0)), set(self.all)
        else:
            raise KeyboardInterrupt


def sabotage(scenario, faults):
    with standins(scenario) as (standin, moved):
        saboteur = Saboteur(standin, [station.name for station in moved.stations], faults)
        summary = run_scenario(moved, None, [saboteur])
    assert not any(link["corrupt_sdus"] for link in links_of(summary))
    assert len(saboteur.recovered_s) == len(faults)
    assert max(saboteur.recovered_s.values()) < 2.0, saboteur.recovered_s
    return summary["radio"], saboteur


FAULTS = {"overrun": 0.033, "underrun": 0.033, "stall": 0.2, "disconnect": 0.3, "slip": 1e-4}


@pytest.mark.parametrize("node", ["bs", "far"])
def test_data_flows_again_within_two_seconds_of_each_kind_of_fault(node):
    scenario = load_scenario("pluto-standin", REPEATABLE | {"frames": 700})
    radio, log = sabotage(scenario, [(kind, node, for_s) for kind, for_s in FAULTS.items()])
    assert (radio["overruns"], radio["underruns"], radio["reconnections"]) == (1, 2, 1)
    assert len(log.frames_of("joined")) == 2  # No station had to enter the cell again.
    if node == "far":
        assert not log.frames_of("lost-lock", "near")


def test_losing_one_mobiles_radio_for_good_leaves_the_other_running():
    class Unplug(Log):
        def frame(self, report, radio):
            if report.frame == 20:
                standin.inject("disconnect", "far", float("inf"))

    log = Unplug()
    with standins(load_scenario("pluto-standin", REPEATABLE | {"frames": 130})) as (standin, moved):
        summary = run_scenario(moved, None, [log])
    assert (summary["outcome"], log.frames_of("joined", "far")) == ("complete", [])
    assert all(log.delivered("near", way, range(120, 130)) > 5000 for way in DIRECTIONS)
