"""`plutocell run` as a user meets it: in a process of its own, ended in every way."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.compute as pc
import pytest

from plutocell.configs import InputError
from plutocell.tools import load_run, run

COMMAND = [sys.executable, "-m", "plutocell.tools.cli", "run", "cell.yaml", "--out", "out"]
SCENARIO = """
frames: 1000000
scheduler: {policy: round-robin, on_late: wait}
stations: [{name: "[red]a/b", downlink: {min_rate_kbps: 64}}]
"""
CHATTY_POLICY = """
import os
from plutocell.scheduler import Allocation
print("imported")
class Chatty:
    def allocate(self, snapshot):
        os.write(1, b"allocating\\n")
        if snapshot.frame == 30:
            raise KeyError("oops")
        return Allocation(owner=snapshot.sinr_db.argmax(axis=0))
"""
FINISHED = {"config.yaml", "summary.json"} | {
    f"{name}.parquet" for name in ("frames", "links", "subchannels", "events")
}
PATIENCE_S = 600  # a first run compiles


@pytest.fixture
def start(tmp_path):
    (tmp_path / "cell.yaml").write_text(SCENARIO)
    started = []

    def start_run(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(
            subprocess.Popen(
                [*COMMAND, *arguments],
                cwd=tmp_path,
                start_new_session=True,
                # A suite that was started in the background passes on an ignored SIGINT.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **pipes,
            )
        )
        return started[-1]

    yield start_run
    for process in started:
        process.kill()
        process.communicate()


def wait_until_carrying(process, directory):
    """The summary of the run so far, once it has delivered bytes."""
    deadline = time.monotonic() + PATIENCE_S
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(InputError):
            if (summary := load_run(directory).summary)["downlink"]["goodput_kbps"]:
                return summary
        time.sleep(0.1)
    process.kill()
    pytest.fail(f"no traffic: {process.communicate()}")


def children_of(process):
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [pid for path in lists for pid in path.read_text().split()]


def assert_all_end(pids):
    def is_running(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
        except OSError:
            return False

    deadline = time.monotonic() + 60
    while any(map(is_running, pids)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_json_is_alone_on_standard_output_and_a_missed_expectation_exits_1(start, tmp_path):
    (tmp_path / "chatty.py").write_text(CHATTY_POLICY)
    settings = ["--set", "scheduler.policy=chatty.py:Chatty", "--set", "expect.max_failed_frames=0"]
    process = start("--json", "--frames", "50", *settings)
    out, err = process.communicate(timeout=PATIENCE_S)
    summary = json.loads(out, parse_constant=pytest.fail)
    assert process.returncode == 1 and "NOT MET: max_failed_frames 0, measured 1" in err
    assert "allocating" in err and "oops" in str(summary["scheduler"]["first_errors"])

    result = load_run(tmp_path / "out")
    assert result.summary == summary and summary["frames"] == result.frames.num_rows == 50
    assert len(summary["scheduler"]["source_sha256"]["downlink"]) == 64
    (station,) = summary["stations"].values()
    delivered = sum(station[direction]["delivered_bytes"] for direction in ("downlink", "uplink"))
    assert pc.sum(result.links["delivered_bytes"]).as_py() == delivered > 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_complete_directory_and_no_process(start, tmp_path, number):
    process = start()
    wait_until_carrying(process, tmp_path / "out")
    children = children_of(process)
    os.killpg(process.pid, number)  # as a terminal or a CI runner does
    out, err = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 130 and "Traceback" not in err
    assert "The run was interrupted" in out and "[red]a/b  downlink" in out
    assert {path.name for path in (tmp_path / "out").iterdir()} == FINISHED
    result = load_run(tmp_path / "out")
    assert result.frames.num_rows == result.summary["frames"] > 0
    assert_all_end(children)


def test_after_kill_9_the_run_is_readable_and_no_process_is_left(start, tmp_path):
    process = start()
    before = wait_until_carrying(process, tmp_path / "out")
    children = children_of(process)
    process.kill()
    process.wait()
    assert_all_end(children)
    result = load_run(tmp_path / "out")
    assert result.summary["outcome"] == "unfinished" and result.summary["downlink"]["goodput_kbps"]
    assert result.frames.num_rows == result.summary["frames"] >= before["frames"]
    assert result.sinr_db("[red]a/b")[1].mean() == pytest.approx(25, abs=3)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_disk_that_takes_no_more_ends_the_run_and_keeps_its_results(start, tmp_path):
    process = start()
    before = wait_until_carrying(process, tmp_path / "out")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, 0))
    out, err = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 1 and "Traceback" not in err and "cannot write to out" in out
    result = load_run(tmp_path / "out")
    assert result.frames.num_rows >= before["frames"] and result.summary["downlink"]["goodput_kbps"]


def test_a_run_that_cannot_start_leaves_its_directory_free_for_the_next_try(tmp_path):
    (tmp_path / "trace.csv").write_text("time_s,bytes\nsoon,64\n")
    flow = {"traffic": "trace", "trace": tmp_path / "trace.csv"}
    settings = {"stations.far.uplink": flow, "scheduler.in_process": True}
    with pytest.raises(InputError, match=r"trace.csv:2"):
        run("loopback", settings, out=tmp_path / "out")
    assert not any((tmp_path / "out").iterdir())
