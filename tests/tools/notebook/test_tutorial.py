"""The tutorial, from top to bottom in a real kernel."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[3] / "examples" / "tutorial.ipynb"
CHECK = """
assert summary["scheduler"]["policy"] == "AlphaFair" and not summary["scheduler"]["failed"]
assert not result["failures"] and not result.to_pandas()["failed_frames"].any()
jain = means.xs("downlink_jain_index", level="metric")["mean"]
assert jain["alpha 0.3"] < jain["alpha 1"] < jain["alpha 3"]
"""


@pytest.mark.long
def test_the_tutorial_runs_and_shows_its_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(TUTORIAL, as_version=4)
    # Every cell runs, but more seeds or workers would only start more processes.
    (comparison,) = (cell for cell in notebook.cells if "seeds=5" in cell.source)
    comparison.source = comparison.source.replace("seeds=5", "seeds=2, workers=1")
    notebook.cells.append(nbformat.v4.new_code_cell(CHECK))
    where = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, timeout=900, startup_timeout=300, resources=where).execute()
    nbformat.write(notebook, tmp_path / "executed.ipynb")
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum("<table" in each.get("text/html", "") for each in shown) == 6
    assert sum("image/png" in each for each in shown) == 3
    assert (tmp_path / "fairness.pdf").read_bytes().startswith(b"%PDF")
