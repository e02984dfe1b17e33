import json
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pyarrow.parquet as pq
import pytest

from plutocell.configs import InputError
from plutocell.configs.schema.sweep import Sweep
from plutocell.tools import sweep

# It draws from the global generator and keeps a count in another module, so any trace of an
# earlier point in its worker would show. Where `gate` is a folder, it waits there until let go.
POLICY = """
import os, pathlib, time
import numpy as np
import helper
from plutocell.scheduler import Allocation

class Mine:
    def __init__(self, width=24, gate="", crash=False):
        self.width = width
        if crash:
            os._exit(9)
        if width == 12 and os.path.isdir(gate):
            pid = "self"
            for _ in range(3):  # up through the fork server and the run, to whoever asked for it
                pid = pathlib.Path("/proc", pid, "stat").read_text().rpartition(")")[2].split()[1]
            pathlib.Path(gate, pid).touch()
            while os.path.isdir(gate):
                time.sleep(0.01)

    def allocate(self, snapshot):
        helper.calls += 1
        owner = np.random.randint(len(snapshot.sinr_db), size=24)
        return Allocation(np.where(np.arange(24) < self.width - helper.calls % 7, owner, -1))
"""
SWEEP = """
set: {{radio.kind: abstract, frames: 20, scheduler.policy: 'mine.py:Mine', {extra}}}
grid: {grid}
seeds: 2
"""
WIDTHS = "{scheduler.options.width: [24, 12, 18]}"


def write_sweep(folder, grid=WIDTHS, extra=""):
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(POLICY)
    (folder / "helper.py").write_text("calls = 0\n")
    (folder / "sweep.yaml").write_text(SWEEP.format(grid=grid, extra=extra))
    return folder / "sweep.yaml"


def wait_for(condition, timeout_s=300):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def ledger_lines(directory):
    path = directory / "points.jsonl"
    return path.read_text().splitlines() if path.exists() else []


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    result = sweep(write_sweep(folder), out=folder / "out", workers=1)
    assert (result["ok"], result["failed"]) == (6, 0)
    return folder / "out"


def same_tables(first, second):
    names = ("results.parquet", "supplement/stations.parquet")
    same = all(pq.read_table(first / name).equals(pq.read_table(second / name)) for name in names)
    return same and (first / "results.csv").read_bytes() == (second / "results.csv").read_bytes()


def test_the_table_has_a_row_per_combination_and_seed(local):
    table = pq.read_table(local / "results.parquet").to_pydict()
    assert table["scheduler.options.width"] == [24, 24, 12, 12, 18, 18]
    assert table["seed"] == [1, 2] * 3
    goodput = table["downlink_goodput_kbps"]
    assert goodput[0] > goodput[4] > goodput[2] and len(set(goodput)) == 6


def test_an_interrupted_sweep_resumes_on_more_workers_to_the_same_table(local, tmp_path):
    gate, out = tmp_path / "gate", tmp_path / "out"
    gate.mkdir()
    path = write_sweep(tmp_path, extra=f"scheduler.options.gate: {gate}")
    command = [sys.executable, "-m", "plutocell.tools.cli", "sweep", path, "--out", out]
    with subprocess.Popen(
        [*command, "--workers", "1", "--json"], stdout=subprocess.PIPE
    ) as process:
        try:
            wait_for(lambda: any(gate.iterdir()) and len(ledger_lines(out)) == 2)
            with pytest.raises(InputError, match="another sweep is running"):
                sweep(path, out=out)
            process.send_signal(signal.SIGINT)
            partial = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert (process.returncode, partial["ok"], partial["pending"]) == (130, 2, 4)
    shutil.rmtree(gate)
    with (out / "points.jsonl").open("a") as ledger:
        ledger.write('{"point": 2, "resu')
    assert sweep(path, out=out, workers=2)["ok"] == 6
    assert len(ledger_lines(out)) == 7
    assert same_tables(out, local)
    (tmp_path / "helper.py").write_text("calls = 1\n")
    with pytest.raises(InputError, match="never overwritten"):
        sweep(path, out=out)


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_and_cannot_see_our_files_gives_the_same_table(
    local, tmp_path
):
    gate, state = tmp_path / "gate", tmp_path / "scheduler.json"
    gate.mkdir()
    path = write_sweep(tmp_path / "ours", extra=f"scheduler.options.gate: {gate}")
    on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(role, *arguments):
            command = [
                sys.executable,
                "-m",
                f"distributed.cli.dask_{role}",
                *on_loopback,
                *arguments,
            ]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        job_thread = stack.enter_context(ThreadPoolExecutor(1))
        start("scheduler", "--port", "0", "--scheduler-file", state)
        wait_for(lambda: state.exists() and state.read_text().rstrip().endswith("}"))
        address = json.loads(state.read_text())["address"]
        options = [address, "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]
        workers = {w.pid: w for w in (start("worker", *options), start("worker", *options))}
        job = job_thread.submit(sweep, path, out=tmp_path / "out", cluster=address)
        waiting = wait_for(lambda: list(gate.iterdir()) or job.done())
        shutil.rmtree(tmp_path / "ours")
        workers[int(waiting[0].name)].kill()
        gate.rename(tmp_path / "open")
        assert job.result(timeout=300)["ok"] == 6
    assert same_tables(tmp_path / "out", local)


def test_points_that_crash_or_are_invalid_are_recorded_and_the_rest_go_on(tmp_path):
    grid = "{scheduler.options: [{crash: true}, {widht: 1}, {}], stations.near.name: ['=x', bs]}"
    path = write_sweep(tmp_path, grid)
    path.write_text(path.read_text().replace("seeds: 2", ""))
    rows = sweep(path, out=tmp_path / "out", workers=1)["rows"]
    assert [row["status"] for row in rows] == ["failed"] * 4 + ["ok", "failed"]
    for row, cause in zip(rows, ("exited with 9", "base station's name", "widht"), strict=False):
        assert cause in row["error"] and row["downlink_goodput_kbps"] is None
    assert ",'=x," in (tmp_path / "out/results.csv").read_text()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ("{scheduler.polcy: [a, b]}", "no point is a valid scenario.*did you mean 'policy'"),
        ("{a: {from: 1, to: 99, step: 1}, b: {from: 1, to: 99, step: 1}}", "19,602 points"),
        ("{a: {from: 1, to: 9, step: 0}}", "needs a step"),
        ("{a: []}", r"sweep.yaml:3: grid.a"),
        ("{a: [1, 1]}", "twice"),
        ("{frames: [1]}", "under `set` too"),
        ("{seed: [1, 2]}", "cannot be used with `seed`"),
    ],
)
def test_a_faulty_sweep_file_is_refused_and_leaves_nothing(tmp_path, grid, message):
    with pytest.raises(InputError, match=message):
        sweep(write_sweep(tmp_path, grid), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_range_lands_on_its_decimal_steps_and_its_end():
    assert Sweep(grid={"a": {"from": 0, "to": 0.3, "step": 0.1}}).grid["a"] == [0, 0.1, 0.2, 0.3]
