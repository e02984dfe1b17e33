"""Which folder may import which."""

import ast
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "phy": set(),
    "scheduler": set(),
    "hw": set(),
    "mac": {"phy", "scheduler"},
    "configs": {"phy", "scheduler", "hw", "mac"},
    "tools": {"phy", "scheduler", "hw", "mac", "configs"},
}


def folders_imported(source, package):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("plutocell.")}


def test_every_form_of_import_is_seen():
    source = "from .. import hw\nimport plutocell.mac.x\ndef f():\n    from ..tools.y import z"
    assert folders_imported(source, "plutocell.phy") == {"hw", "mac", "tools"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        package = ".".join(["plutocell", *path.relative_to(ROOT).parent.parts])
        imported = folders_imported(path.read_text(encoding="utf-8"), package)
        assert imported <= {folder, *MAY_IMPORT[folder]}, path
