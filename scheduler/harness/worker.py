"""The two processes on the policy's side.

The fork server imports what is slow to import, and then only forks and kills workers. So a new
worker is ready in milliseconds, and one that is stuck in C code still dies with the scheduler.
"""

import contextlib
import faulthandler
import gc
import json
import os
import pickle
import select
import signal
import socket
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from ..interface import DIRECTIONS, DirectionName
from ..registry import BUILT_IN, PolicyLoadError, policy_for
from .calling import Caller, Spec, warm_up
from .child import die_with, end_fork, live_as_fork
from .generators import Seed
from .memory import Memory
from .wire import DONE, MAX_COMMAND_BYTES, MAX_TEXT_CHARS, REQUEST

_PARENT_CHECK_S = 0.2


def serve_forks(control_fd: int, parent: int) -> NoReturn:
    """Run the scheduler's commands until it exits.

    The socket is a private pair, so pickle is safe on it.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    control = socket.socket(fileno=control_fd)
    workers: dict[int, int] = {}
    try:
        while os.getppid() == parent:
            if select.select([control], [], [], _PARENT_CHECK_S)[0]:
                message, (parcel, *fds), _, _ = socket.recv_fds(control, MAX_COMMAND_BYTES, 4)
                command, serial = pickle.loads(message)
                with os.fdopen(parcel, "rb") as file:
                    specs, seed = (
                        pickle.load(file) if command in ("preload", "start") else ((), None)
                    )
                if command == "quit":
                    break
                if command == "preload":
                    _preload(specs, parent)
                elif command == "start":
                    workers[serial] = _fork(control, fds, specs, seed)
                else:
                    _reap(workers.pop(serial, None), fds)
    finally:
        for pid in workers.values():
            end_fork(pid)
        os._exit(0)


def _reap(pid: int | None, listeners: list[int]) -> None:
    status = b"" if pid is None else str(end_fork(pid)).encode()
    for fd in listeners:
        with contextlib.suppress(OSError):
            os.write(fd, status)
        os.close(fd)


def _preload(specs: Sequence[Spec], parent: int) -> None:
    """Only our own code: a user's may start threads, which a fork would lose."""
    die_with(parent)  # compiling is long, and there is no worker to clear up yet
    for direction, (name, options) in zip(DIRECTIONS, specs, strict=True):
        if name.lower() in BUILT_IN:
            with contextlib.suppress(Exception):  # the worker meets it again, and reports it
                _load_built_in(direction, name, options)
    die_with(parent, on=False)
    gc.freeze()


def _load_built_in(direction: DirectionName, name: str, options: Mapping[str, Any]) -> None:
    from numba.core.event import install_recorder

    with install_recorder("numba:compile") as compiled:
        warm_up(policy_for(direction, name, options)[1], direction)
    if compiled.buffer:
        # A first start. The scheduler has the waveform to compile, which takes longer, so spare it
        # its own kernels.
        from .checking import Answers

        Answers.load_kernels()


def _fork(control: socket.socket, fds: list[int], specs: Sequence[Spec], seed: Seed | None) -> int:
    fork_server = os.getpid()
    if pid := os.fork():
        for fd in fds:
            os.close(fd)
        return pid

    def serve() -> None:
        os.setpgid(0, 0)  # so that what the policy starts is ended with it
        control.close()
        die_with(fork_server)
        for fd in fds:
            os.set_inheritable(fd, False)
        faulthandler.enable()  # a crash in C code then shows the line that called it
        _work(specs, seed, *fds)

    live_as_fork(serve)


def _work(
    specs: Sequence[Spec], seed: Seed | None, requests: int, replies: int, memory: int
) -> None:
    os.write(replies, b"\n")  # the time allowed for loading starts now
    try:
        caller = Caller(specs, Memory(memory), seed)
    except PolicyLoadError as error:
        os.write(replies, json.dumps({"error": str(error)[:MAX_TEXT_CHARS]}).encode())
        return
    gc.freeze()  # so that a collection looks only at what the policy makes from here on
    hello = {"pid": os.getpid(), "names": caller.names, "hashes": caller.hashes}
    os.write(replies, json.dumps(hello).encode())
    read, write, size = os.read, os.write, REQUEST.size
    while request := read(requests, size):
        faults = caller.call(request)
        note = json.dumps(faults, ensure_ascii=False).encode("ascii", "replace") if faults else b""
        write(replies, DONE + note)
    del caller  # a policy may have files to flush
    gc.unfreeze()
    gc.collect()
