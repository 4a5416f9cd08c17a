"""The analysis notebook and the examples of the analysis page run as written."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

DOCS = Path(__file__).parents[2] / "docs"

# What the notebook's text says of the cross peak.
CLAIMS = """
emission = traces["emission"]
assert emission.sel(t2=400) > 1.5 * emission.sel(t2=slice(0, 100)).mean() > 0
assert abs(beats.max("w3").idxmax() - beats.max("w1").idxmax()) <= 40
"""


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """The notebook with its outputs, and the folder that it ran in."""
    folder = tmp_path_factory.mktemp("notebook")
    notebook = nbformat.read(DOCS / "analysis.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    return NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute(), folder


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(DOCS / "analysis.ipynb", as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_the_notebook_makes_its_sweep_and_three_pictures(executed):
    notebook, folder = executed
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert (folder / "results/notebook/figures/grid_absorptive.png").exists()


def test_the_examples_of_the_page_run_on_the_notebooks_sweep(executed, monkeypatch):
    monkeypatch.chdir(executed[1])
    examples = re.findall(
        r"```python\n(.*?)```", (DOCS / "analysis.md").read_text(encoding="utf-8"), re.DOTALL
    )
    names = {}
    exec("\n".join(examples), names)
    plt.close("all")
    assert names["trace"].dims == ("V", "U", "t2")
    transfer, lasting = names["fitted"].time_constant  # the model has no lifetime
    assert transfer < 400 and lasting > 4000
    slope = names["slope"].sel(V=-300, U=200).compute()
    assert slope.sel(t2=0) > slope.sel(t2=400)
    assert names["beats"].dims == ("w3", "w1")
