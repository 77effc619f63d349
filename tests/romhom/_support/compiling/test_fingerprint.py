"""Which sources count for the cache of compiled code."""

import ast
from pathlib import Path

import pytest

from romhom._support.compiling.fingerprint import fingerprint, sources

FILES = {
    "__init__.py": "",
    "kernel.py": "import os, kit.plain as p\nfrom kit import (\n    first,  # Why.\n    second,\n)",
    "plain.py": "def f():\n    from .lazy import NAME",
    "first.py": "from kit.second import *",
    "second.py": "import kit.kernel",
    "lazy/__init__.py": "",
    "lazy/__init__.pyi": "from .deep import NAME as NAME",
    "lazy/deep.py": "NAME = 1",
    "unused.py": "",
}


@pytest.mark.parametrize("edited", sorted(set(FILES) - {"__init__.py"}))
def test_an_edit_counts_if_imports_lead_to_it(tmp_path, monkeypatch, edited):
    (tmp_path / "kit" / "lazy").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "kit" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    before = fingerprint("kit.kernel")
    (tmp_path / "kit" / edited).write_text(FILES[edited] + "\nMORE = 2")
    assert (fingerprint("kit.kernel") == before) == (edited == "unused.py")


@pytest.mark.parametrize("kernel", ["pipeline.training.rows", "romhom.blocks.compiled.entry"])
def test_no_import_that_the_parser_of_python_sees_is_missed(kernel):
    found, root = sources(kernel, "romhom.errors"), Path(__file__).parents[4]
    assert "romhom._support.compiling.simd" in found
    for _, content in found.values():
        for node in ast.walk(ast.parse(content)):
            names = []
            if isinstance(node, ast.Import):
                names = [each.name for each in node.names]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names = [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            ours = {name for name in names if (root / f"{name.replace('.', '/')}.py").exists()}
            assert ours <= set(found)
