"""Starting and ending child processes. Each user brings its own transport.

A child that must not outlive its parent watches that transport for the end of file, which comes
however the parent ends, or calls `die_with`.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

# Idle BLAS threads spin, on cores that other processes need.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1


class PythonChild(subprocess.Popen[bytes]):
    """`python *arguments`, leading a process group, so that Ctrl-C is the parent's to handle.

    Linux may schedule each session as a group, and a child's niceness then counts only within it.
    So one that should yield to its parent passes `own_session=False`.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        *,
        stdin: int = subprocess.DEVNULL,
        stdout: int = subprocess.DEVNULL,
        stderr: int | None = None,
        pass_fds: Sequence[int] = (),
        env: Mapping[str, str] | None = None,
        own_session: bool = True,
    ) -> None:
        super().__init__(
            # -P: a file in the user's directory must not shadow a module.
            [sys.executable, "-P", *arguments],
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            pass_fds=pass_fds,
            env=env,
            start_new_session=own_session,
            process_group=None if own_session else 0,
        )

    def kill_group(self) -> None:
        """Kill the child and whatever it started, without waiting."""
        if self.returncode is None:  # once it is reaped, its number may be another's
            _kill_group(self.pid)

    def end(self, grace_s: float = 0.0) -> None:
        """Allow `grace_s` for the child to exit, then kill it. Reap it and close its pipes."""
        try:
            if grace_s > 0:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.wait(grace_s)
        finally:
            self.kill_group()
            self.wait()
            for pipe in filter(None, (self.stdin, self.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()


def describe_exit(status: int) -> str:
    """A `returncode`, as words that follow "the process"."""
    return f"was killed by signal {-status}" if status < 0 else f"exited with {status}"


def live_as_fork(serve: Callable[[], object]) -> NoReturn:
    """In a forked child: call `serve`, then exit. A closed pipe is the ordinary way to end.

    The parent's objects are never finalised here: the files and devices are still its own.
    """
    try:
        serve()
    except (EOFError, BrokenPipeError):
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def end_fork(pid: int) -> int:
    """Kill and reap a forked child, and its process group if it leads one. Returns its status."""
    _kill_group(pid)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def die_with(parent: int, on: bool = True) -> None:
    """In a child: exit if `parent` has gone. While `on`, Linux kills it when the parent goes."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL if on else 0)
    if os.getppid() != parent:
        os._exit(0)


def _kill_group(pid: int) -> None:
    for kill in (os.killpg, os.kill):
        with contextlib.suppress(OSError):
            kill(pid, signal.SIGKILL)
