"""A policy that misbehaves to order, for the deadline's tests."""

import ctypes
import os
import signal
import sys
import time

import numpy as np

from plutocell.scheduler import Allocation

NAME = f"{__file__}:Unruly"

NONSENSE = {
    "none": lambda n, t: None,
    "bare array": lambda n, t: np.zeros(n, int),
    "shape": lambda n, t: Allocation(np.zeros(n + 1, int)),
    "ragged": lambda n, t: Allocation([[0], [0, 0]]),
    "text": lambda n, t: Allocation(["near"] * n),
    "stranger": lambda n, t: Allocation(np.full(n, 65536)),
    "negative": lambda n, t: Allocation(np.full(n, -2)),
    "fraction": lambda n, t: Allocation(np.full(n, 0.5)),
    "nan power": lambda n, t: Allocation(np.zeros(n, int), np.full(n, np.nan)),
    "negative power": lambda n, t: Allocation(np.zeros(n, int), np.full((n, t), -1)),
    "too much power": lambda n, t: Allocation(np.zeros(n, int), np.full(n, 1.01)),
    "mcs": lambda n, t: Allocation(np.zeros(n, int), mcs=np.full(n, 7)),
}
ACTS = {
    "raise": lambda: 1 / 0,
    "sys.exit": lambda: sys.exit(1),
    "exit": lambda: os._exit(1),
    "crash": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "sleep": lambda: time.sleep(0.3),
    "spin": lambda: sum(range(10**15)),  # in C, holding the interpreter
    "print": lambda: (print("chatter"), ctypes.CDLL(None).puts(b"from C")),
}


class Unruly:
    """Gives every slot to `row`, except in the frames of `script`."""

    def __init__(self, script=None, row=0, pid_file=None):
        self.script, self.row, self.pid_file = script or {}, row, pid_file
        self.kept = []

    def allocate(self, snapshot):
        if self.pid_file:
            with open(self.pid_file, "w") as file:  # noqa: PTH123
                file.write(f"{os.getpid()} {os.getppid()}\n")
        self.kept = [*self.kept[-1:], (snapshot, snapshot.sinr_db.copy())]
        assert all(np.array_equal(old.sinr_db, sinr_db) for old, sinr_db in self.kept)
        n, t = snapshot.sinr_db.shape[1], snapshot.n_columns
        act = self.script.get(snapshot.frame, self.script.get("always"))
        if act in NONSENSE:
            return NONSENSE[act](n, t)
        if act:
            ACTS[act]()
        return Allocation(owner=[self.row] * n)
