"""The example notebook, run in a real Jupyter kernel."""

import sys

import pytest

from tests.support import ROOT, require_package

CHECKS = """
assert result.summary["status"] == "converged" and not result.summary["warnings"]
assert abs(litres["estimate"] / exact - 1) < 0.005
assert indices["total"].idxmin() == "length"
assert np.allclose(predicted["litres"], flow(radii, 10, 0.1, 2e5)["litres"], rtol=0.01)
"""


@pytest.mark.long
def test_the_notebook_runs_and_agrees_with_its_closed_form(project):
    nbformat, nbclient, *_ = map(require_package, ("nbformat", "nbclient", "ipykernel", "pandas"))
    notebook = nbformat.read(ROOT / "examples/notebook/pipe.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    folder = {"metadata": {"path": project.folder}}
    client = nbclient.NotebookClient(notebook, timeout=240, resources=folder)
    # Whatever kernels the user has installed, this Python is the one to test.
    kernel = client.create_kernel_manager().kernel_spec
    kernel.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    client.execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output["data"] for output in outputs if "data" in output]
    assert any("<b>converged</b>" in data.get("text/html", "") for data in shown)
    assert any("image/png" in data for data in shown)
    project.assert_no_orphan()
