"""The kernel cache, on a small copy of the package whose kernels compile in a moment."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import plutocell.scheduler
from plutocell.scheduler import kernel_locator

FILES = {
    "plutocell/phy/__init__.py": "",
    "plutocell/phy/base.py": "BASE = 100\n",
    "plutocell/phy/constants.py": "from .base import BASE\nOFFSET = BASE\n",
    "plutocell/phy/unrelated.py": "",
    "plutocell/phy/callee.py": (
        "from numba import njit\n@njit(cache=True)\ndef callee():\n    return 1\n"
    ),
    "plutocell/phy/arrays.py": (
        "from numba import njit\n@njit\ndef last(a):\n    return a[1:][-1]\n"
        "@njit\ndef rest(a):\n    return 0, a[1:]\n@njit\ndef keep(a, kept):\n    kept.append(a)\n"
    ),
    "plutocell/mac/__init__.py": "",
    "plutocell/mac/caller.py": (
        "from numba import njit\nfrom ..phy import (\n    callee,\n)\n"
        "from ..phy.constants import OFFSET\n"
        "@njit(cache=True)\ndef caller():\n    return callee.callee() + OFFSET\n"
    ),
    "own/theirs.py": "from numba import njit\n@njit(cache=True)\ndef theirs():\n    return 0\n",
}
PROGRAM = """
import json, plutocell.scheduler
from plutocell.mac.caller import caller
from theirs import theirs
print(json.dumps({
    "value": caller(), "was_cached": bool(caller.stats.cache_hits), "path": caller.stats.cache_path,
    "their_locator": type(theirs._cache._impl.locator).__module__,
}))
"""


@pytest.fixture
def site(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "plutocell/scheduler").mkdir()
    package = Path(plutocell.scheduler.__file__)
    for path in (package, *package.parent.glob("kernel_*.py")):
        shutil.copy(path, tmp_path / "plutocell/scheduler")
    (tmp_path / "tmp").mkdir()
    return tmp_path


def call(site, prologue="", **variables):
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key} | {
        "NUMBA_CACHE_LOCATOR_CLASSES": "",
        "PYTHONPATH": f"{site}{os.pathsep}{site / 'own'}",
        "TMPDIR": str(site / "tmp"),
        **variables,
    }
    # Python's own cache would miss an edit that keeps a file's size and second.
    command = [sys.executable, "-B", "-P", "-c", prologue + PROGRAM]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=site)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_when_what_it_imports_changes_and_only_then(site):
    first = call(site)
    assert (first["value"], first["their_locator"]) == (101, "numba.core.caching")
    (site / "plutocell/phy/unrelated.py").write_text("X = 1\n")
    os.utime(site / "plutocell/mac/caller.py", (1e9, 1e9))  # as a fresh install would
    assert call(site, "import numba\n")["was_cached"]
    edit(site / "plutocell/phy/callee.py", "return 1", "return 2")
    assert call(site)["value"] == 102
    edit(site / "plutocell/phy/base.py", "100", "200")
    assert call(site)["value"] == 202
    edit(site / "plutocell/scheduler/kernel_linking.py", "\nclass ", "\n\nclass ")
    assert not call(site)["was_cached"]


def test_a_callee_gets_no_wrapper_or_machine_code_and_python_can_still_call_it(site):
    prologue = """
import gc, numba, plutocell.scheduler
from plutocell.mac.caller import caller
from plutocell.phy.callee import callee
from theirs import theirs
before = gc.get_threshold()
assert caller() == 101 and not callee.signatures
assert callee() == 1 and theirs() == 0 and gc.get_threshold() == before
ours, others = (each.inspect_llvm(()) for each in (caller, theirs))
assert "@cfunc." in others and "@cfunc." not in ours
(twin,) = numba.typeof(callee).dispatcher.overloads.values()
assert twin.fndesc.mangled_name + ":" not in twin.library.get_asm_str()
assert twin.fndesc.mangled_name + ":" in twin.library._codegen._tm.emit_assembly(
    twin.library._get_module_for_linking().clone()
)
"""
    assert call(site, prologue)["value"] == 101


def test_an_array_is_lent_only_to_a_kernel_of_ours_that_cannot_keep_it(site):
    prologue = """
import sys, numba, numpy as np, plutocell.scheduler
from numba.core.runtime import rtsys
from plutocell.phy.arrays import keep, last, rest
def counts_taken(kernel, *arguments):
    kernel(*arguments)
    before = rtsys.get_allocation_stats().mi_alloc
    kernel(*arguments)
    return rtsys.get_allocation_stats().mi_alloc - before
a = np.arange(3)
assert last(a) == 2 and counts_taken(last, a) == 0
assert counts_taken(numba.njit(lambda a: a[-1]), a) == 1
before, (_, view) = sys.getrefcount(a), rest(a)
assert sys.getrefcount(a) == before + 1
keep(a, kept := numba.typed.List.empty_list(numba.typeof(a)))
assert sys.getrefcount(a) == before + 2
"""
    assert call(site, prologue, NUMBA_NRT_STATS="1")["value"] == 101


BORROWERS = """
import numpy as np
from numba import njit
@njit
def views(a, pair):
    for row in a[1:]:
        row[0] += pair[0].flat[1] + pair[1][:2][1]
@njit
def allocates(a, pair): a[0, 0] += np.ones(3)[1]
@njit
def returns(a, pair): return a[0]
@njit
def is_returned_to(a, pair): a[0, 1] += returns(a, pair)[0]
@njit
def gathers(a, pair): a[0, 0] += a[0][pair[1]][0]
@njit
def adds(a, pair): a[0, 0] += (a + a)[1, 1]
@njit
def overlaps(a, pair): a[0, 1:] = a[0, :-1]
@njit
def appends(arrays, a): arrays.append(a)
@njit
def everything(n):
    a, pair = np.ones((3, 3)), (np.ones((2, 2)), np.arange(n))
    views(a, pair); allocates(a, pair); is_returned_to(a, pair); gathers(a, pair)
    adds(a, pair); overlaps(a, pair)
    arrays = [a]
    appends(arrays, np.ones((2, 2)))
    return a[0, 0] + 10 * a[0, 2] + 100 * a[2, 0] + 1000 * arrays[1][0, 0]
"""


def test_only_a_callee_that_borrows_goes_without_reference_counts_and_nothing_leaks(site):
    (site / "plutocell/phy/users.py").write_text(BORROWERS)
    prologue = """
import numba, plutocell.scheduler
from numba.core.runtime import rtsys
from plutocell.phy import users as arrays
numbas = numba.types.BaseFunction.get_call_type
assert arrays.everything(3) == 6 + 10 * 3 + 100 * 3 + 1000
assert numba.types.BaseFunction.get_call_type is numbas
counts = rtsys.get_allocation_stats()
assert counts.alloc == counts.free > 6
names = "views allocates returns is_returned_to gathers adds overlaps appends".split()
twins = {name: numba.typeof(getattr(arrays, name)).dispatcher for name in names}
compiled = {name: next(iter(twin.overloads.values())) for name, twin in twins.items()}
assert [name for name in names if not compiled[name].target_context.enable_nrt] == ["views"]
"""
    assert call(site, prologue, NUMBA_NRT_STATS="1")["value"] == 101


def test_with_nowhere_to_write_a_private_temporary_cache_is_used(site):
    # A file where a directory is needed stops even root.
    for name in ("plutocell/phy/__pycache__", "plutocell/mac/__pycache__", "home"):
        (site / name).touch()
    home = str(site / "home")
    usual = site / "tmp" / f"plutocell-kernels-{os.geteuid()}"
    assert Path(call(site, HOME=home)["path"]).parent == usual
    assert call(site, HOME=home)["was_cached"]

    usual.chmod(0o777)
    alone = call(site, HOME=home)
    assert not alone["was_cached"] and list((site / "tmp").iterdir()) == [usual]

    kept = site / "kept"
    assert Path(call(site, HOME=home, NUMBA_CACHE_DIR=str(kept))["path"]).parent == kept


def test_a_table_that_a_module_reads_counts_towards_its_stamp(tmp_path):
    for name, content in (("a", "[1]"), ("b", "[1]"), ("c", "[2]")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "model.py").write_text('PATH = HERE / "curves.json"\n')
        (tmp_path / name / "curves.json").write_text(content)
    a, b, c = (kernel_locator._stamp(tmp_path / name / "model.py") for name in "abc")
    assert a == b != c


@pytest.mark.parametrize("package", ["configs", "scheduler", "tools"])
def test_every_public_package_installs_it_without_importing_numba(package):
    check = "assert 'plutocell.scheduler.kernel_cache' in sys.modules; "
    check += "assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", f"import sys, plutocell.{package}; {check}"], check=True)
