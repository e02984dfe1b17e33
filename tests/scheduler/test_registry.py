import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from plutocell.scheduler import make_policy
from plutocell.scheduler.registry import PolicyLoadError, available, policy_for
from support.contract import rayleigh

ROOT = Path(__file__).parents[2]
SOURCE = "class Mine:\n    def __init__(self, x=1): self.x = x\n    def allocate(self, s): ...\n"


def test_names_ignore_case_and_an_unknown_one_lists_the_choices():
    assert type(make_policy("JEEP")).__name__ == "Jeep"
    with pytest.raises(PolicyLoadError, match=r"'jep'.*max-min"):
        make_policy("jep")


def test_a_file_loads_with_options_and_its_neighbours_and_hides_no_module(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "beside_the_policy.py").write_text("")
    (tmp_path / "random.py").write_text("import beside_the_policy\n" + SOURCE)
    assert make_policy(f"{tmp_path}/random.py:Mine", x=5).x == 5
    assert make_policy(f"{tmp_path}/random.py").x == 1
    assert hasattr(sys.modules["random"], "shuffle")


def test_an_installed_package_adds_a_policy_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_policies.py").write_text(SOURCE)
    (info := tmp_path / "lab-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[plutocell.policies]\nmine = lab_policies:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert make_policy("Mine", x=3).x == make_policy("lab_policies:Mine", x=3).x == 3
    assert "mine" in available()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "does not exist"),
        ("def (", "SyntaxError"),
        ("import sys; sys.exit(3)", "SystemExit"),
        (SOURCE.replace("Mine", "Other"), r"no class 'Mine'.*Other"),
        ("class Mine: ...", "no allocate"),
    ],
)
def test_a_file_that_cannot_load_says_why(tmp_path, source, message):
    if source is not None:
        (tmp_path / "p.py").write_text(source)
    with pytest.raises(PolicyLoadError, match=message):
        make_policy(f"{tmp_path}/p.py:Mine")


def test_a_policy_for_one_direction_leaves_the_other_to_jeep():
    assert [policy_for(d, "coalition", {})[0] for d in ("downlink", "uplink")] == [
        "jeep",
        "coalition",
    ]


def test_the_example_serves_those_with_a_backlog():
    snapshot = rayleigh(3, backlog_bytes=[0, 100, 100], average_rate_bps=[0, 1e9, 0])
    assert np.all(
        make_policy(f"{ROOT}/examples/my_policy.py:MyPolicy").allocate(snapshot).owner == 2
    )


def test_the_interface_imports_without_numba():
    code = "import sys, plutocell.scheduler.deadline; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
