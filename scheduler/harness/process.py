"""The scheduler's handles on the fork server and on one worker."""

import contextlib
import json
import math
import os
import pickle
import socket
import sys
from collections.abc import Sequence
from select import select
from time import perf_counter

from ..registry import PolicyLoadError
from .calling import Spec, label_of
from .child import ONE_THREAD, PythonChild, describe_exit
from .generators import Seed
from .memory import Memory, anonymous_file
from .wire import MAX_REPLY_BYTES

LOAD_LIMIT_S = 120.0
_STATUS_WAIT_S = 1.0
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[3]); "
    f"from {__package__}.worker import serve_forks; "
    "serve_forks(int(sys.argv[1]), int(sys.argv[2]))"
)


class ForkServer:
    """The process that forks workers. No command waits for it.

    Schedulers may share it. It ends when each of its `users` has closed it.
    """

    def __init__(self, specs: Sequence[Spec]) -> None:
        self.users = 1
        self._serial = 0
        self._launch(specs)

    def _launch(self, specs: Sequence[Spec]) -> None:
        packed = _pack(specs)
        self._control, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._control.setblocking(False)
        with theirs:
            arguments = [str(theirs.fileno()), str(os.getpid()), json.dumps(sys.path, default=str)]
            # What a policy prints goes to standard error: standard output may be holding JSON.
            self._process = PythonChild(
                ["-u", "-c", _START, *arguments],
                stdout=2,
                pass_fds=[theirs.fileno()],
                # A fixed hash seed, so that a set of names is in the same order in every run.
                env=ONE_THREAD | {"PYTHONHASHSEED": "0"} | dict(os.environ),
            )
        self.command("preload", 0, packed)

    def start(self, specs: Sequence[Spec], seed: Seed | None) -> "PolicyWorker":
        if self._process.poll() is not None:
            self._end()
            self._launch(specs)
        self._serial += 1
        return PolicyWorker(self, self._serial, specs, seed)

    def command(
        self, command: str, serial: int, specs: bytes = b"", fds: Sequence[int] = ()
    ) -> None:
        with os.fdopen(anonymous_file(), "wb") as file:
            file.write(specs)
            file.seek(0)
            message = pickle.dumps((command, serial))
            with contextlib.suppress(OSError):  # a dead server shows as a worker that never starts
                socket.send_fds(self._control, [message], [file.fileno(), *fds])

    def close(self) -> None:
        self.users -= 1
        if not self.users:
            self._end()

    def _end(self) -> None:
        self.command("quit", 0)
        self._process.end(grace_s=0.5)
        self._control.close()


class PolicyWorker:
    """One life of the policies' process."""

    def __init__(
        self, fork_server: ForkServer, serial: int, specs: Sequence[Spec], seed: Seed | None
    ) -> None:
        packed = _pack(specs, seed)
        self._fork_server, self._serial, self.specs = fork_server, serial, specs
        their_requests, self.requests = os.pipe()
        self._replies, their_replies = os.pipe()
        self._watched = [self._replies]
        self.memory = Memory(anonymous_file())
        fds = their_requests, their_replies, self.memory.fd
        fork_server.command("start", serial, packed, fds)
        os.close(their_requests)
        os.close(their_replies)
        self._load_by_s = math.inf
        self.pid = 0
        self.names: list[str] = []
        self.hashes: list[str | None] = []

    def is_ready(self, wait: bool) -> bool:
        """Whether the policies have loaded. Raises PolicyLoadError if they never will."""
        while not self.pid:
            message = self.receive(0.2 if wait else 0.0)
            if message is None:
                if perf_counter() > self._load_by_s:
                    raise PolicyLoadError(f"{self._label} did not load in {LOAD_LIMIT_S:g} s")
                if not wait:
                    return False
            elif message == b"\n":
                self._load_by_s = perf_counter() + LOAD_LIMIT_S
            elif not message:
                raise PolicyLoadError(
                    f"{self._label} ended its process while it was loading{self.how_it_ended()}"
                )
            elif "error" in (hello := json.loads(message)):
                raise PolicyLoadError(hello["error"])
            else:
                self.pid, self.names, self.hashes = hello["pid"], hello["names"], hello["hashes"]
        return True

    def receive(self, timeout_s: float) -> bytes | None:
        """The next message; None if there is none in time; empty if the process has ended."""
        if select(self._watched, (), (), timeout_s if timeout_s > 0 else 0)[0]:
            return os.read(self._replies, MAX_REPLY_BYTES)
        return None

    def how_it_ended(self) -> str:
        """Words to append, once it has died. It waits for the fork server, which alone knows."""
        ours, theirs = os.pipe()
        self._fork_server.command("kill", self._serial, fds=[theirs])
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as pipe:
            status = pipe.read(16) if select([pipe], (), (), _STATUS_WAIT_S)[0] else b""
        return f" (it {describe_exit(int(status))})" if status else ""

    def stop(self, grace_s: float = 0.0) -> None:
        os.close(self.requests)
        if grace_s:
            self.receive(grace_s)
        self._fork_server.command("kill", self._serial)
        os.close(self._replies)
        os.close(self.memory.fd)

    @property
    def _label(self) -> str:
        return label_of(self.specs)


def _pack(specs: Sequence[Spec], seed: Seed | None = None) -> bytes:
    try:
        return pickle.dumps(([(name, dict(options)) for name, options in specs], seed))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise PolicyLoadError(f"policy options must be plain data: {error}") from None
