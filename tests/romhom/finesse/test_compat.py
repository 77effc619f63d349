"""Finesse's private parts: used in one folder only, and missed with one warning."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import finesse
import pytest

import romhom.finesse
from romhom.errors import RomhomWarning
from tests.romhom.finesse.models import coupled_cavity, detectors, distance

PACKAGE = Path(romhom.finesse.__file__).parent
TABLE = PACKAGE / "compat" / "patches.toml"
OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name != "_"


def foreign_private_names(sources):
    """Return the private attributes, imports and names in text that the sources do not define."""
    used, defined, methods = set(), set(OF_NAMED_TUPLES), set()
    waiting = [*map(ast.parse, sources)]
    for node in waiting:
        match node:
            case ast.ClassDef(body=body):
                methods.update(each.name for each in body if isinstance(each, ast.FunctionDef))
            case ast.JoinedStr():  # The end of a name is no name.
                node.values = [each for each in node.values if not isinstance(each, ast.Constant)]
            case ast.FunctionDef(name) | ast.Name(name, ast.Store()):
                defined.add(name)
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                defined.add(name)
            case ast.Attribute(_, name) | ast.Constant(str(name)) if name.isidentifier():
                used.add(name)
            case ast.ImportFrom(str(module), aliases) if module.startswith("finesse"):
                used.update(module.split("."), (each.name for each in aliases))
        waiting += ast.iter_child_nodes(node)
    # A method of ours that bears the name of one of Finesse's would override it.
    kinds = finesse.Model, finesse.analysis.actions.Action, finesse.components.Mirror
    overriding = methods & {name for kind in kinds for name in dir(kind)}
    return set(filter(is_private, (used - defined) | overriding))


def test_private_names_are_used_in_compat_alone():
    files = [each for each in PACKAGE.rglob("*.py") if "compat" not in each.parts]
    assert foreign_private_names(each.read_text() for each in files) == set()


@pytest.mark.parametrize(
    "source",
    [
        "model._settings",
        "getattr(model, '_settings')",
        "from finesse.components.readout import _Readout",
        "class Mine(Action):\n def _do(self, state): pass",
    ],
)
def test_each_way_to_use_a_private_name_is_seen(source):
    assert foreign_private_names([source])


def by_run(model):
    return romhom.finesse.run(model, return_state=True)


def by_enabled(model):
    with romhom.finesse.enabled():
        model.run()
        return model.run(return_state=True)


def by_keep_built(model):
    with romhom.finesse.keep_built(model, ["ETM.phi"]) as live:
        live.run()
        return live.run(), None


@pytest.mark.parametrize("way", [by_run, by_enabled, by_keep_built])
def test_a_finesse_that_lacks_a_private_part_runs_as_stock_with_one_warning(way, monkeypatch):
    from finesse.analysis.actions import Eigenmodes
    from finesse.analysis.actions.base import Action

    model = coupled_cavity()
    romhom.finesse.run(model.deepcopy())
    monkeypatch.delattr(Eigenmodes, "_do")
    monkeypatch.delattr(Action, "_do")
    with pytest.warns(RomhomWarning, match=r"lacks what romhom needs \(.*Eigenmodes._do") as told:
        solution, _ = way(model)
    assert sum(each.category is RomhomWarning for each in told) == 1
    assert distance(detectors(solution), detectors(coupled_cavity().run())) == 0


def test_a_finesse_that_lacks_a_module_runs_as_stock():
    script = """
import sys, finesse, romhom.finesse
sys.modules["finesse.components.optical_bandpass"] = None
model = finesse.Model()
model.parse("l L P=2\\npd power L.p1.o")
print(round(romhom.finesse.run(model)["power"], 9))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "2.0\n"
    assert done.stderr.count("runs as stock") == 1


def rows():
    return [row for each in tomllib.loads(TABLE.read_text()).values() for row in each]


def test_each_patch_has_a_kind_a_reason_and_a_test_that_exists():
    for row in rows():
        file, name = row["test"].split("::")
        assert row["kind"] in ("hook", "correction", "speed-up")
        assert row["reason"].endswith(".")
        assert f"def {name}(" in (Path(__file__).parent / file).read_text(), row["test"]


def test_no_patch_is_made_outside_the_table():
    making = [
        each.name for each in PACKAGE.rglob("*.py") if re.search(r"\bPatch\(", each.read_text())
    ]
    assert making == ["patches.py"]
