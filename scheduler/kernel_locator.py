"""Where the package's compiled kernels are cached, and when they count as stale.

Numba checks only a kernel's own file, though callees and constants from other files are compiled
into it, and it raises an error where it finds nowhere to write. The locator here mends both, for
this package's kernels alone.
"""

import atexit
import functools
import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

_ROOT = Path(__file__).parents[1]
_COMPILERS = tuple(Path(__file__).parent.glob("kernel_*.py"))
"""They shape every kernel's code, and so the order of its sums."""
_INHERITED = "_PLUTOCELL_TEMPORARY_CACHE"

# Parsing every file would take a second. A false match only makes the stamp cover one file more.
_FROM_IMPORT = re.compile(r"^ *from (\.+|plutocell\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DATA_FILE = re.compile(r"\"([\w/-]+\.(?:json|csv|txt|npy|npz))\"")


class Locator:
    """Has the methods of Numba's `_CacheLocator`."""

    numbas_own: tuple[Any, ...] = ()

    def __init__(self, function: FunctionType, source: Path, directory: str) -> None:
        self._function, self._source, self._directory = function, source, directory
        self._py_file = str(source)  # Numba names it in warnings

    @classmethod
    def from_function(cls, function: FunctionType, file: str) -> "Locator | None":
        source = Path(file)
        if not (function.__module__ or "").startswith("plutocell.") or not source.is_file():
            return None
        for kind in cls.numbas_own:
            # With no home at all, Numba would make a folder named ~ in the working directory.
            if "UserWide" in kind.__name__ and os.path.expanduser("~") == "~":  # noqa: PTH111
                continue
            if (usual := kind.from_function(function, file)) is not None:
                return cls(function, source, usual.get_cache_path())
        folder = hashlib.sha256(bytes(source.parent)).hexdigest()[:16]
        return cls(function, source, str(_temporary_cache() / folder))

    def get_cache_path(self) -> str:
        return self._directory

    def ensure_cache_path(self) -> None:
        Path(self._directory).mkdir(parents=True, exist_ok=True)

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)

    def get_source_stamp(self) -> str:
        """Worked out once each time that the kernel's module is executed."""
        spec = self._function.__globals__.get("__spec__")
        if self._source not in _stamps or _stamps[self._source][0] is not spec:
            _stamps[self._source] = spec, _stamp(self._source)
        return _stamps[self._source][1]


class _Source(NamedTuple):
    digest: bytes
    uses: frozenset[Path]


_stamps: dict[Path, tuple[ModuleSpec | None, str]] = {}
_digests_seen: defaultdict[Path, set[bytes]] = defaultdict(set)


def _stamp(source: Path) -> str:
    """A hash of a file and of all that it imports from the package, however indirectly."""
    found = {source, *_COMPILERS}
    waiting = list(found)
    while waiting:
        path = waiting.pop()
        status = path.stat()
        digest, uses = _read(path, status.st_mtime_ns, status.st_size)
        # After an edit under a running process, either version may be the one in memory.
        _digests_seen[path].add(digest)
        waiting += uses - found
        found |= uses
    digests = sorted(digest for path in found for digest in _digests_seen[path])
    return hashlib.sha256(b"".join(digests)).hexdigest()


@functools.cache
def _read(path: Path, *version: int) -> _Source:
    content = path.read_bytes()
    named = _files_named(path, content.decode(errors="replace")) if path.suffix == ".py" else ()
    return _Source(hashlib.sha256(content).digest(), frozenset(filter(Path.is_file, named)))


def _files_named(path: Path, text: str) -> Iterator[Path]:
    """The modules that a source may import, and the tables beside it that it may read."""
    for start, module, names in _FROM_IMPORT.findall(text):
        base = path.parents[len(start) - 1] if start.startswith(".") else _ROOT
        base = base.joinpath(*module.split("."))
        members = re.findall(r"\w+", names) if base.is_dir() else ()
        for each in (base, *(base / member for member in members)):
            yield from (each.with_name(f"{each.name}.py"), each / "__init__.py")
    yield from (path.parent / name for name in _DATA_FILE.findall(text))


@functools.cache
def _temporary_cache() -> Path:
    """A directory that only this user can write to, since what is loaded from it is executed."""
    if (inherited := os.environ.get(_INHERITED)) and _is_private(Path(inherited)):
        return Path(inherited)
    try:
        directory = Path(tempfile.gettempdir(), f"plutocell-kernels-{os.geteuid()}")
        if not os.path.lexists(directory):
            directory.mkdir(0o700, exist_ok=True)
        if not _is_private(directory):
            directory = Path(tempfile.mkdtemp(prefix="plutocell-kernels-"))
            atexit.register(_remove, directory, os.getpid())
    except OSError as error:
        raise OSError(
            f"there is nowhere to keep compiled kernels ({error}); "
            "set NUMBA_CACHE_DIR to a writable directory"
        ) from None
    os.environ[_INHERITED] = str(directory)
    print(
        f"note: the install and the home directory are read-only, so compiled kernels go to "
        f"{directory}; set NUMBA_CACHE_DIR to keep them elsewhere",
        file=sys.stderr,
    )
    return directory


def _remove(directory: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # a forked child has its parent's exit handlers
        shutil.rmtree(directory, ignore_errors=True)


def _is_private(directory: Path) -> bool:
    try:
        status = directory.lstat()
    except OSError:
        return False
    is_mine = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()
    return is_mine and stat.S_IMODE(status.st_mode) & 0o777 == 0o700
