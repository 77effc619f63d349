import ast
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.name for path in FOLDER.glob("*.ipynb"))
# A user's own loop or function is what these notebooks teach.
LOOPS = "4-", "7-", "8-", "10-"


def read(name):
    return nbformat.read(FOLDER / name, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def execute(notebook, folder, parameters, checks):
    """Run it in `folder` with other parameters, then run `checks` on its variables."""
    (index,) = (
        i for i, c in enumerate(notebook.cells) if "parameters" in c.metadata.get("tags", [])
    )
    notebook.cells.insert(index + 1, nbformat.v4.new_code_cell(parameters))
    strict = "import warnings, romhom; warnings.simplefilter('error', romhom.RomhomWarning)"
    strict += "; warnings.simplefilter('ignore', romhom.TruncationWarning)"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(strict))
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def count(outputs, kind):
    return sum(kind in each.data for each in outputs if each.output_type == "execute_result")


def printed(outputs):
    return "".join(each.get("text", "") for each in outputs)


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_holds_no_outputs_and_no_logic(name):
    logic = ast.ClassDef, ast.While
    if not name.startswith(LOOPS):
        logic += ast.FunctionDef, ast.Lambda, ast.If, ast.For, ast.comprehension
    for cell in code_cells(read(name)):
        assert (cell.outputs, cell.execution_count) == ([], None)
        assert not any(isinstance(node, logic) for node in ast.walk(ast.parse(cell.source)))


def test_the_build_notebook_runs_and_its_build_cell_resumes(tmp_path):
    notebook = read("1-build.ipynb")
    (index,) = (i for i, cell in enumerate(notebook.cells) if "pipeline.build(" in cell.source)
    stamps = "{p: p.stat().st_mtime_ns for p in Path('etm.zarr').rglob('c/**/*') if p.is_file()}"
    notebook.cells[index + 1 : index + 1] = [
        nbformat.v4.new_code_cell(source)
        for source in (
            f"from pathlib import Path\nfirst, chunks = interpolant, {stamps}",
            notebook.cells[index].source,
        )
    ]
    checks = f"""
assert chunks and chunks == {stamps}
assert (first.nodes == interpolant.nodes).all()
assert interpolant.error(cavity.geometry.etm_beam) < 1e-7
"""
    outputs = execute(notebook, tmp_path, "max_order, tolerance, workers = 3, 1e-8, 1", checks)
    assert count(outputs, "image/png") == 3
    assert count(outputs, "text/html") == 5  # Specification, array, client, interpolant twice.


def test_the_map_notebook_runs_and_agrees_with_stock_finesse(tmp_path):
    checks = "assert difference < 1e-9 and abs(k - direct).max() < 1e-11"
    outputs = execute(read("2-map-to-finesse.ipynb"), tmp_path, "max_order, steps = 3, 2", checks)
    assert "synthetic" in printed(outputs)
    assert count(outputs, "image/png") >= 3


def test_the_paper_notebook_runs_on_synthetic_maps_and_says_so(tmp_path):
    parameters = """
maps_folder, interpolant_folder, reduced = None, "interpolants", True
curvatures, tunings, plane_points, highest_order = 5, 50, 5, 2
"""
    checks = """
assert figures.scan_and_error(sweep, arm.full_range(tunings))[1].max() < 1e-8
builds.build = None  # A second call has nothing to build.
assert builds.interpolants(interpolant_folder, reduced=True).etm.size == interpolants.etm.size
"""
    outputs = execute(read("3-paper.ipynb"), tmp_path, parameters, checks)
    assert "Using synthetic maps." in printed(outputs)
    assert count(outputs, "image/png") == 14
    assert count(outputs, "text/markdown") == 3


def test_the_power_up_holds_its_locks_and_the_absorber_costs_its_arm_power(tmp_path):
    checks = """
assert abs(hot.time - 7200) < 1e-6 and powers[0][0] > 3e5 and steady["X"] < 0.9 * powers[0][0]
assert abs(powers[0][0] / powers[0][1] - 1) < 1e-3 and steady["X"] < 0.998 * steady["Y"]
assert corrected["X"] > steady["X"] and not np.allclose(gains[0], gains[-1], rtol=0.1, atol=0)
"""
    parameters = "steps, max_frequency = 5, 6e3"
    outputs = execute(read("4-power-up.ipynb"), tmp_path, parameters, checks)
    assert count(outputs, "image/png") == 2
