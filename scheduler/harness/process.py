"""The scheduler's handles on the keeper and on one worker."""

import contextlib
import json
import math
import mmap
import os
import pickle
import socket
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from select import select
from time import perf_counter

import numpy as np

from ..interface import SHAPE, Floats
from ..registry import PolicyLoadError
from .calling import Spec
from .wire import MOST_ORDER_BYTES, MOST_REPLY_BYTES, REQUEST, answer_words

LOAD_LIMIT_S = 120.0
_FIRST_WORDS = 1 << 16
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[3]); "
    f"from {__package__}.worker import keep; keep(int(sys.argv[1]), int(sys.argv[2]))"
)
# Idle BLAS threads spin, on cores that the cell needs.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Keeper:
    """The process that forks workers. No order waits for it."""

    def __init__(self, specs: Sequence[Spec]) -> None:
        _pack("preload", 0, specs)
        self._control, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._control.setblocking(False)
        with theirs:
            arguments = [str(theirs.fileno()), str(os.getpid()), json.dumps(sys.path, default=str)]
            # What a policy prints goes to standard error: standard output may be holding JSON.
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-P", "-c", _START, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=[theirs.fileno()],
                env=_ONE_THREAD | dict(os.environ),
                start_new_session=True,
            )
        self._serial = 0
        self.order("preload", 0, specs)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def start(self, specs: Sequence[Spec]) -> "Worker":
        self._serial += 1
        return Worker(self, self._serial, specs)

    def order(
        self, order: str, serial: int, specs: Sequence[Spec] = (), fds: Sequence[int] = ()
    ) -> None:
        message = _pack(order, serial, specs)
        with contextlib.suppress(OSError):  # a dead keeper shows as a worker that never starts
            socket.send_fds(self._control, [message], fds)

    def close(self) -> None:
        self.order("quit", 0)
        try:
            self._process.wait(0.5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._control.close()


class Worker:
    """One life of the policies' process. After a reply, the answers lie in `words` from `at`."""

    def __init__(self, keeper: Keeper, serial: int, specs: Sequence[Spec]) -> None:
        _pack("start", serial, specs)
        self._keeper, self._serial, self.specs = keeper, serial, specs
        their_requests, self._requests = os.pipe()
        self._replies, their_replies = os.pipe()
        self._watched = [self._replies]
        self._memory = _anonymous_file()
        self._resize(_FIRST_WORDS)
        self.at = 0
        keeper.order("start", serial, specs, [their_requests, their_replies, self._memory])
        os.close(their_requests)
        os.close(their_replies)
        self._load_by = math.inf
        self.pid = 0
        self.names: list[str] = []
        self.hashes: list[str | None] = []

    def is_ready(self, wait: bool) -> bool:
        """Whether the policies have loaded. Raises PolicyLoadError if they never will."""
        while not self.pid:
            message = self.receive(0.2 if wait else 0.0)
            if message is None:
                if perf_counter() > self._load_by:
                    raise PolicyLoadError(f"{self._label} did not load in {LOAD_LIMIT_S:g} s")
                if not wait:
                    return False
            elif message == b"\n":
                self._load_by = perf_counter() + LOAD_LIMIT_S
            elif not message:
                raise PolicyLoadError(f"{self._label} ended its process while it was loading")
            elif "error" in (hello := json.loads(message)):
                raise PolicyLoadError(hello["error"])
            else:
                self.pid, self.names, self.hashes = hello["pid"], hello["names"], hello["hashes"]
        return True

    def ask(self, blocks: Sequence[Floats], due: float) -> None:
        end = room = 0
        for block in blocks:
            room += len(block) + answer_words(*SHAPE.unpack_from(block))
        if room > len(self.words):
            self._resize(2 * room)
        for block in blocks:
            start, end = end, end + 8 * len(block)
            self._map[start:end] = block.data
        self.at, first = end // 8, len(blocks[0])
        try:  # noqa: SIM105 (this is the hot path)
            os.write(self._requests, REQUEST.pack(first, self.at - first, len(self.words), due))
        except BrokenPipeError:
            pass  # `receive` will say so

    def receive(self, timeout_s: float) -> bytes | None:
        """The next message; None if there is none in time; empty if the process has ended."""
        if select(self._watched, (), (), timeout_s if timeout_s > 0 else 0)[0]:
            return os.read(self._replies, MOST_REPLY_BYTES)
        return None

    def stop(self, grace_s: float = 0.0) -> None:
        os.close(self._requests)
        if grace_s:
            self.receive(grace_s)
        self._keeper.order("kill", self._serial)
        os.close(self._replies)
        os.close(self._memory)

    @property
    def _label(self) -> str:
        return "policy " + " or ".join(dict.fromkeys(repr(name) for name, _ in self.specs))

    def _resize(self, n_words: int) -> None:
        os.ftruncate(self._memory, 8 * n_words)
        self._map = mmap.mmap(self._memory, 8 * n_words)
        self.words: Floats = np.frombuffer(self._map)


def _anonymous_file() -> int:
    """Memory with no name, so that no crash can leave it behind."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("plutocell-policy")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def _pack(order: str, serial: int, specs: Sequence[Spec]) -> bytes:
    try:
        message = pickle.dumps((order, serial, [(name, dict(options)) for name, options in specs]))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise PolicyLoadError(f"policy options must be plain data: {error}") from None
    if len(message) > MOST_ORDER_BYTES:
        raise PolicyLoadError(f"policy options exceed {MOST_ORDER_BYTES} bytes; pass a file's path")
    return message
