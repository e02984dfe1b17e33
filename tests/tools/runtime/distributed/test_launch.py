import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from plutocell.configs.loading import apply_overrides, dump_scenario
from plutocell.hw.zmq.sockets import CellKey
from plutocell.tools import load_run
from plutocell.tools.results.findings import problems
from plutocell.tools.runtime.run import run_scenario
from support.cell import Log, scenario_of, station

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def children_of(pid):
    """Command lines, by process id."""
    listings = Path(f"/proc/{pid}/task").glob("*/children")
    pids = [int(word) for listing in listings for word in listing.read_text().split()]
    return {pid: Path(f"/proc/{pid}/cmdline").read_text().split("\0")[:-1] for pid in pids}


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_until(condition):
    deadline_s = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


@pytest.mark.long
def test_separate_processes_give_the_loopback_s_results_in_one_directory(tmp_path):
    cbr = {"traffic": "cbr", "rate_kbps": 200}
    loopback = scenario_of(
        [station("a", model="ped-b", channel={"clock_ppm": 20}), station("-b", 15, uplink=cbr)],
        frames=90,
        interferers=[{"at": "a", "bandwidth_hz": 1e6, "inr_db": 15, "active": False}],
        events=[
            {"at_frame": 40, "station": "a", "snr_db": 18},
            {"at_frame": 50, "interferer": "interferer1", "action": "start"},
        ],
        record={"pcap": True, "iq": True, "channel": True},
    )
    CellKey.create(tmp_path / "key")
    radio = {"radio.kind": "zmq", "radio.key_file": str(tmp_path / "key"), "radio.patience_s": 600}
    here, apart = tmp_path / "here", tmp_path / "apart"
    expected = run_scenario(loopback, here)
    got = run_scenario(apply_overrides(loopback, radio), apart)

    assert (got["outcome"], got["radio"]["kind"]) == ("complete", "zmq")
    for direction in ("downlink", "uplink"):
        assert got[direction]["goodput_kbps"] > 500
        for name, links in expected["stations"].items():
            for key in ("offered_bytes", "delivered_bytes", "bursts", "burst_errors", "sinr_db"):
                assert got["stations"][name][direction][key] == links[direction][key]
    for name in ("mac.pcap", "iq/a.sigmf-data", "iq/bs.sigmf-data"):
        assert (apart / name).stat().st_size == (here / name).stat().st_size
    rows = [pq.read_metadata(each / "channel.parquet").num_rows for each in (here, apart)]
    assert rows[0] == rows[1]
    assert load_run(apart).scenario.radio.port is None
    assert not any("nodes.child" in " ".join(line) for line in children_of(os.getpid()).values())


@pytest.mark.long
def test_killing_a_mobile_leaves_the_other_running_and_a_mobile_obeys_its_own_events():
    class Killer(Log):
        def frame(self, report, radio):
            if report.frame == 40:
                [pid] = (
                    pid for pid, line in children_of(os.getpid()).items() if line[-1:] == ["a"]
                )
                os.kill(pid, signal.SIGKILL)
                time.sleep(0.2)

    log = Killer()
    stations = [
        station("a", downlink={"min_rate_kbps": 8}),
        station("b", uplink={"traffic": "cbr", "rate_kbps": 0}),
    ]
    events = [{"at_frame": 60, "station": "b", "direction": "uplink", "rate_kbps": 400}]
    scenario = scenario_of(stations, 120, radio={"kind": "zmq"}, events=events)
    summary = run_scenario(scenario, None, [log])
    assert (summary["outcome"], summary["minima_met"]) == ("complete", False)
    assert any(line.startswith("Process died: a at frame") for line in problems(summary))
    assert len(log.frames_of("process-died", "a")) == 1
    assert (
        log.delivered("a", "uplink", range(45, 120)) == log.delivered("b", "uplink", range(60)) == 0
    )
    assert min(log.delivered("b", way, range(100, 120)) for way in ("downlink", "uplink")) > 0


@pytest.mark.long
def test_no_process_outlives_a_launcher_that_is_killed(tmp_path):
    config = tmp_path / "cell.yaml"
    config.write_text(dump_scenario(scenario_of([station("a")], 10**7, radio={"kind": "zmq"})))
    command = [
        sys.executable,
        "-m",
        "plutocell.tools.cli",
        "run",
        config,
        "--set",
        "record.iq=true",
    ]
    with subprocess.Popen([*command, "--out", tmp_path / "run"]) as launcher:
        try:
            on_air = tmp_path / "run" / "iq" / "a.sigmf-data"
            wait_until(lambda: on_air.exists() or launcher.poll() is not None)
            children = children_of(launcher.pid)
        finally:
            launcher.kill()
    assert {line[-1] for line in children.values()} >= {"a", "channel"}
    wait_until(lambda: not any(map(is_running, children)))
