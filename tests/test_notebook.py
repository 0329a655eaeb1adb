"""The example notebook, in a fresh kernel."""

import os

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from PIL import Image

from tests.studies import ROOT

# Once pyplot has drawn, IPython has its own way to show a figure.
WITH_PYPLOT = [
    "import matplotlib.pyplot as plt\nplt.figure(figsize=(1, 1)).add_subplot();",
    "sweep.plot(summary['probability_of_spread'], size=2)",
    "kept = sweep.plot(summary['probability_of_spread'], 'saved.png', size=2)",
]


def shown(cell, kind):
    return [output["data"][kind] for output in cell["outputs"] if kind in output.get("data", {})]


def test_the_notebook_shows_progress_and_each_figure_once(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs" / "posterior.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook["cells"])
    notebook["cells"] += map(nbformat.v4.new_code_cell, WITH_PYPLOT)

    kernel = AsyncKernelManager(kernel_name="python3", transport="tcp", ip="127.0.0.1")
    NotebookClient(notebook, km=kernel, timeout=900).execute(cwd=str(tmp_path), cleanup_kc=True)

    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert [len(shown(cell, "image/png")) for cell in cells] == [0, 0, 0, 1, 1, 1, 1, 1, 0]
    assert "Stopping an invented weed" in shown(cells[1], "text/plain")[0]
    (bar,) = shown(cells[2], "text/html")
    assert "<progress" in bar and "100%" in bar
    with Image.open(tmp_path / "chance.tiff") as picture:
        assert picture.width == int(85 / 25.4 * 600)
