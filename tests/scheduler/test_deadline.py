"""Deadlines here are long or hopeless, so that a slow machine changes no outcome."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from plutocell.scheduler import Snapshot, make_policy
from plutocell.scheduler.deadline import PolicySpec, Scheduler
from plutocell.scheduler.dual_bound import rates_bps
from plutocell.scheduler.harness import process, supervisor
from plutocell.scheduler.harness.checking import Answers
from plutocell.scheduler.registry import PolicyLoadError
from plutocell.tools.runtime.run import run_scenario
from support import unruly
from support.cell import DIRECTIONS, links_of, run_cell, scenario_of, station
from support.contract import TABLE, check_contract, rayleigh

LONG_US = 20e6


def start(script=None, deadline_us=LONG_US, options=None, **keys):
    wild = PolicySpec(unruly.NAME, {"script": script} | (options or {}))
    return Scheduler(wild, PolicySpec(unruly.NAME), deadline_us=deadline_us, **keys)


def decide(scheduler, frame, k=4):
    """Whatever the policy does, the answer must be legal, and the fallback's must keep minima."""
    downlink = rayleigh(k, seed=frame, minimum_bits=0.5, frame=frame, rate_table=TABLE)
    uplink = downlink.replace(direction="uplink")
    decision = scheduler.decide(downlink, uplink)
    check_contract(downlink, decision.downlink)
    check_contract(uplink, decision.uplink)
    if decision.timing.fallback:
        assert (rates_bps(downlink, decision.downlink) >= downlink.min_rate_bps).all()
    return decision


def until_ok(scheduler, frame):
    """The timings of the frames up to the first that the policy answers in time."""
    timings, give_up = [], time.monotonic() + 60
    while not timings or timings[-1].outcome != "ok":
        assert time.monotonic() < give_up
        timings.append(decide(scheduler, frame + len(timings)).timing)
        time.sleep(0.005)
    return timings


def wait_for(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def test_a_built_in_answers_the_same_in_its_own_process_as_when_called_directly():
    spec, direct = PolicySpec("jeep"), make_policy("jeep")
    with Scheduler(spec, spec, on_late="wait", deadline_us=1) as scheduler:
        for k in (3, 1000, 12):  # the memory grows
            snapshot = rayleigh(k, 48, min_rate_bps=2e5)
            decision, expected = scheduler.decide(snapshot, snapshot), direct.allocate(snapshot)
            assert np.array_equal(decision.downlink.owner, expected.owner)
            np.testing.assert_allclose(decision.downlink.power, expected.power, rtol=1e-6)
            assert decision.left_out[0] == direct.left_out
            assert bool(direct.left_out) == (k == 1000)
            assert (decision.timing.outcome, decision.timing.fallback) == ("late", False)


@pytest.mark.parametrize("name", ["jeep", "jeep-paper", "utility", "affr", "mesh-bargaining"])
def test_a_policy_answers_in_place_as_it_does_when_called_while_all_about_it_changes(name):
    spec, direct, n_left_out = PolicySpec(name), (make_policy(name), make_policy(name)), 0
    with Scheduler(spec, spec, on_late="wait", in_process=True) as scheduler:
        asked, ours = [], scheduler._source.caller._policies[0]
        ours.allocate = lambda s, allocate=ours.allocate: asked.append(s) or allocate(s)
        for frame in range(160):  # more layouts than are remembered
            k, first_bps = 3 + frame // 40, (1e9, 1e4, 4e6, 1e4)[frame // 9 % 4]
            down = rayleigh(
                k, seed=frame, columns=4 + frame % 20, min_rate_bps=[first_bps] + [1e4] * (k - 1),
                station_ids=np.roll(range(k), frame // 7) + frame // 30, max_bursts=4,
                rate_table=TABLE if frame % 50 < 40 else None, max_power=2 + frame // 11 % 2,
                average_rate_bps=9e3,
            )  # fmt: skip
            snapshots = down, down.replace(direction="uplink")
            decision = scheduler.decide(*snapshots)
            for i, (policy, snapshot) in enumerate(zip(direct, snapshots, strict=True)):
                expected = policy.allocate(snapshot)
                assert np.array_equal(decision[i].owner, expected.owner)
                np.testing.assert_allclose(decision[i].power, expected.power, rtol=1e-6)
                assert decision.left_out[i] == policy.left_out
                n_left_out += len(policy.left_out)
    assert n_left_out > 40
    assert 20 < len(asked) < 120


def test_a_subclass_of_jeep_is_asked_through_its_own_allocate(tmp_path):
    (tmp_path / "p.py").write_text(
        "from plutocell.scheduler.policies.jeep import Jeep\n"
        "class P(Jeep):\n"
        "    def allocate(self, s):\n"
        "        (answer := super().allocate(s)).owner[0] = -1\n"
        "        return answer\n"
    )
    spec = PolicySpec(f"{tmp_path}/p.py:P")
    with Scheduler(spec, spec, on_late="wait", in_process=True) as scheduler:
        assert all((decide(scheduler, i).downlink.owner[0] == -1).all() for i in range(3))


def test_no_kernel_is_left_to_compile_after_the_start():
    code = """
import gc, numba
from plutocell.scheduler.deadline import PolicySpec, Scheduler
from plutocell.scheduler.registry import BUILT_IN
from support.contract import TABLE, rayleigh
def loaded():
    kernels = [x for x in gc.get_objects() if isinstance(x, numba.core.dispatcher.Dispatcher)]
    return {(kernel.py_func.__qualname__, len(kernel.signatures)) for kernel in kernels}
specs = [PolicySpec(name) for name in BUILT_IN]
schedulers = [Scheduler(spec, spec, in_process=True, on_late="wait") for spec in specs]
before = loaded()
for scheduler in schedulers:
    for k, bits, table in [(1, 0, TABLE), (30, 4, TABLE), (9, 4, None), (300, 1, None)]:
        s = rayleigh(k, minimum_bits=bits, rate_table=table, max_bursts=16 if table else None)
        assert scheduler.decide(s, s.replace(direction="uplink")).timing.outcome != "failed"
assert loaded() == before, loaded() - before
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1])


@pytest.mark.parametrize("in_process", [False, True])
def test_nonsense_and_exceptions_cost_only_their_own_frame_and_direction(in_process):
    acts = [*unruly.NONSENSE, "raise", "sys.exit"]
    with start({2 * i: act for i, act in enumerate(acts)}, in_process=in_process) as scheduler:
        for i, act in enumerate(acts):
            bad, good = decide(scheduler, 2 * i), decide(scheduler, 2 * i + 1)
            assert (bad.timing.outcome, bad.timing.fallback) == ("failed", True), act
            assert (good.timing.outcome, good.timing.fallback) == ("ok", False)
            assert not bad.uplink.owner.any()
            assert not good.downlink.owner.any()
        info = scheduler.info()
    assert info["error_counts"] == {"invalid": len(unruly.NONSENSE), "raised": 2}
    assert "NoneType" in info["first_errors"]["invalid"]
    assert "unruly.py" in info["first_errors"]["raised"]
    assert info["restarts"] == 0


def test_an_answer_is_normalised_and_the_uplink_budget_is_per_station(tmp_path):
    (tmp_path / "p.py").write_text(
        "from plutocell.scheduler import Allocation\n"
        "class P:\n"
        "    def allocate(self, s): return Allocation([0, 1, -1], [3, 1.5, 9], [2, -1, 5])\n"
    )
    spec = PolicySpec(f"{tmp_path}/p.py:P")
    with Scheduler(spec, spec, in_process=True, deadline_us=LONG_US) as scheduler:
        snapshot = Snapshot(np.full((2, 3), 20), 2, rate_table=TABLE, max_power=2)
        uplink = scheduler.decide(snapshot, snapshot.replace(direction="uplink")).uplink
        assert "more than N" in scheduler.info()["first_errors"]["invalid"]
    assert uplink.owner.tolist() == [[0, 0], [1, 1], [-1, -1]]
    assert uplink.power.tolist() == [[2, 2], [1.5, 1.5], [0, 0]]
    assert uplink.mcs.tolist() == [[2, 2], [-1, -1], [-1, -1]]


def test_a_policy_is_not_called_with_no_stations():
    with start({"always": "raise"}, in_process=True) as scheduler:
        decision = scheduler.decide(Snapshot(np.zeros((0, 24)), 8))
    assert (decision.timing.outcome, decision.uplink) == ("ok", None)
    assert (decision.downlink.owner == -1).all()


def test_a_sleeper_is_late_and_its_true_time_comes_later():
    with start({0: "sleep"}, deadline_us=100_000) as scheduler:
        timings = until_ok(scheduler, 0)
        assert scheduler.info()["restarts"] == 0
    assert (timings[0].outcome, timings[0].fallback) == ("late", True)
    frame, latency_us, compute_us = next(each for t in timings for each in t.resolved)
    assert frame == 0
    assert latency_us >= compute_us >= 300_000
    assert timings[0].decided_us > timings[0].latency_us >= 100_000


def test_the_fallback_is_made_before_the_wait_once_a_policy_has_been_far_too_slow(monkeypatch):
    steps, wait, fall_back = [], supervisor.Supervisor.wait, Answers.fall_back
    monkeypatch.setattr(
        supervisor.Supervisor, "wait", lambda *args: steps.append("wait") or wait(*args)
    )
    monkeypatch.setattr(
        Answers, "fall_back", lambda it: (it.open and steps.append("fallback"), fall_back(it))
    )
    with start({0: "sleep", 1: "sleep"}, deadline_us=50_000) as scheduler:
        steps.clear()
        for frame in range(2):
            assert decide(scheduler, frame).timing.fallback
            scheduler.drain()
    assert steps == ["wait", "fallback", "fallback", "wait"]


def test_a_worker_that_exits_crashes_or_spins_is_replaced_while_frames_go_on(tmp_path):
    script, pid_file = {0: "exit", 10_000: "crash", 20_000: "spin"}, tmp_path / "pid"
    with start(script, 50_000, {"pid_file": str(pid_file)}) as scheduler:
        for restarts, frame in enumerate(script, 1):
            timings = until_ok(scheduler, frame)
            assert timings[0].fallback
            assert scheduler.info()["restarts"] >= restarts
        assert timings[0].outcome == "late"
        assert set(scheduler.info()["first_errors"]) == {"died", "hung"}
        worker, fork_server = map(int, pid_file.read_text().split())
        os.kill(fork_server, signal.SIGKILL)
        wait_for(lambda: is_gone(worker))
        assert until_ok(scheduler, 30_000)[0].outcome == "failed"
    assert all(map(is_gone, pid_file.read_text().split()))


def test_a_policy_that_always_exits_is_restarted_ever_more_rarely():
    with start({"always": "exit"}) as scheduler:
        began = time.monotonic()
        for frame in range(200):
            assert decide(scheduler, frame).timing.outcome == "failed"
            time.sleep(0.002)
        assert scheduler.info()["restarts"] <= 9 + (time.monotonic() - began) / 2


def test_waiting_uses_a_late_answer_and_loses_exactly_the_frame_of_a_crash():
    with start({1: "sleep", 3: "exit"}, deadline_us=1, on_late="wait") as scheduler:
        timings = [decide(scheduler, frame).timing for frame in range(6)]
    assert [timing.fallback for timing in timings] == [False, False, False, True, False, False]
    assert timings[1].latency_us >= 300_000


def test_waiting_gives_up_on_a_policy_that_never_answers(monkeypatch):
    monkeypatch.setattr(supervisor, "HUNG_AFTER_WAITING_S", 0.1)
    with start({"always": "spin"}, deadline_us=1000, on_late="wait") as scheduler:
        assert {decide(scheduler, frame).timing.outcome for frame in range(50)} == {"failed"}
        assert scheduler.info()["error_counts"] == {"hung": 2}


def test_what_a_policy_prints_stays_off_standard_output(capfd):
    with start({0: "print"}) as scheduler:
        decide(scheduler, 0)
    out, err = capfd.readouterr()
    assert out == ""
    assert "chatter" in err


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import no_such_module", "no_such_module"),
        ("import os; os._exit(1)", "ended its process"),
        ("import time; time.sleep(600)", "did not load"),
    ],
)
def test_a_policy_that_cannot_load_stops_the_start(tmp_path, monkeypatch, source, message):
    if "sleep" in source:
        monkeypatch.setattr(process, "LOAD_LIMIT_S", 0.1)
    (tmp_path / "p.py").write_text(source)
    with pytest.raises(PolicyLoadError, match=message):
        Scheduler(*[PolicySpec(f"{tmp_path}/p.py:P")] * 2)


@pytest.mark.parametrize("keys", [{}, {"on_late": "wait"}, {"in_process": True}])
def test_a_switch_loses_no_frame_and_a_failed_one_changes_nothing(keys):
    def frame_goes_to(row):
        decision = decide(scheduler, 0)
        assert decision.timing.outcome == "ok"
        return (decision.downlink.owner == row).all()

    with start(**keys) as scheduler:
        scheduler.switch(*[PolicySpec("no-such-policy")] * 2)
        wait_for(lambda: frame_goes_to(0) and "load" in scheduler.info()["first_errors"])
        scheduler.switch(*[PolicySpec(unruly.NAME, {"row": 2})] * 2)
        assert frame_goes_to(2) or not keys
        wait_for(lambda: frame_goes_to(2))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_spinning_worker_ignores_ctrl_c_and_dies_with_a_killed_parent(tmp_path):
    pid_file = tmp_path / "pid"
    code = f"""
from plutocell.scheduler import Snapshot
from plutocell.scheduler.deadline import PolicySpec, Scheduler
spec = PolicySpec({unruly.NAME!r}, {{"script": {{0: "spin"}}, "pid_file": {str(pid_file)!r}}})
Scheduler(spec, spec, deadline_us=600e6).decide(Snapshot([[1.0]], 1))
"""
    with subprocess.Popen([sys.executable, "-c", code]) as parent:
        try:
            wait_for(lambda: pid_file.exists() and pid_file.read_text().endswith("\n"))
            pids = list(map(int, pid_file.read_text().split()))
            for pid in pids:
                os.kill(pid, signal.SIGINT)
            time.sleep(0.1)
            assert not any(map(is_gone, pids))
        finally:
            parent.kill()
    wait_for(lambda: all(map(is_gone, pids)))


def test_the_fallback_alone_keeps_80_percent_of_jeeps_goodput():
    cell = [station(f"s{snr_db}", snr_db, "ped-b") for snr_db in (25, 20, 15, 10)]
    jeep = run_cell(cell, 70)[0]
    hopeless = {"deadline_us": 1, "in_process": True}
    fallback = run_scenario(scenario_of(cell, 70, scheduler=hopeless), None, [])
    assert fallback["outcome"] == "failed"  # as is any run whose policy was never used
    assert fallback["frames"] == 70
    assert fallback["scheduler"]["fallback"] == fallback["scheduler"]["late"] > 50
    assert not any(link["corrupt_sdus"] for link in links_of(fallback))
    for direction in DIRECTIONS:
        assert fallback[direction]["goodput_kbps"] >= 0.8 * jeep[direction]["goodput_kbps"]
