"""Sphinx's settings. The source is the whole checkout, so that links work there and here alike."""

import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import nbformat
from sphinx.util import logging

import romhom
from pipeline.cli import COMMANDS

CONTENTS = {
    "Run Finesse models faster": "finesse differences",
    "Study a detector": "convergence gradients heating substrate instabilities studies",
    "Work with maps and cavities": "maps quadrature cavity loss optics plots",
    "Build interpolants": "interpolants building arrays clusters store",
    "Notebooks": "../notebooks/*",
    "Reference": "reference/romhom reference/pipeline reference/commands formats",
    "About": "glossary performance ../benchmarks/results paper architecture solver ../CONTRIBUTING",
}
# The site shows these notebooks with less work than their first cells ask for.
QUICKER = {
    "notebooks/3-paper": "reduced = True\ncurvatures, tunings, plane_points = 30, 300, 11",
}

project, release, html_title = "romhom", romhom.__version__, "romhom"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "notebooks/*.ipynb"]
include_patterns += ["benchmarks/results.md"]
myst_heading_anchors = 4
nb_execution_mode, nb_execution_in_temp, nb_execution_timeout = "force", True, 600
nb_execution_raise_on_error = nb_execution_show_tb = nb_merge_streams = True
nb_ipywidgets_js = {}  # The site fetches nothing from elsewhere.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
default_role = "code"
# A type such as "complex [modes, y]" gives a shape, whose words must not become links.
napoleon_use_param = napoleon_use_rtype = False
autodoc_member_order, autodoc_preserve_defaults = "bysource", True
_FOREIGN_BASES = "object, BaseException, tuple, Figure, FigureBase, Artist"
autodoc_default_options = {"members": True, "inherited-members": _FOREIGN_BASES}
python_maximum_signature_line_length = 60
html_theme, html_static_path, html_css_files = "furo", ["style.css"], ["style.css"]
html_show_copyright = False


def setup(app):
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _escape_formulas, priority=400)  # Before napoleon.
    app.connect("env-check-consistency", _check_reference)
    app.connect("build-finished", _add_index)


def _complete_page(app, name, source):
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            entries = "\n".join(os.path.normpath(f"docs/{page}") for page in pages.split())
            source[0] += (
                f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n:glob:\n{entries}\n```\n"
            )
    elif name == "docs/reference/commands":
        source[0] += "".join(map(_help, ("", *COMMANDS)))
    elif name in QUICKER:
        notebook = nbformat.reads(source[0], as_version=4)
        for cell in notebook.cells:
            if "parameters" in cell.metadata.get("tags", ()):
                cell.source += f"\n\n# For this page only:\n{QUICKER[name]}"
        source[0] = nbformat.writes(notebook)


def _help(command):
    program = Path(sys.executable).with_name("romhom")
    plain = {**os.environ, "TYPER_USE_RICH": "0", "COLUMNS": "80"}
    text = subprocess.check_output([program, *command.split(), "--help"], env=plain, text=True)
    return f"\n## romhom {command}\n\n```text\n{text}```\n"


def _escape_formulas(app, kind, name, thing, options, lines):
    """Docstrings are plain text with `code`, in which | and * are mathematics and not markup."""
    lines[:] = [
        re.sub(
            r"(`[^`]*`)(\w?)|[|*]|_\b",
            lambda m: f"{m[1]}\\ {m[2]}" if m[2] else m[1] or f"\\{m[0]}",
            line,
        )
        for line in lines
    ]


def _check_reference(app, environment):
    """Warn of each public name, in any module that the packages offer, that has no entry."""
    entries = environment.domains["py"].objects
    shown = {id(_resolved(name)) for name, entry in entries.items() if not entry.aliased}
    waiting = [romhom, importlib.import_module("pipeline")]
    for module in waiting:
        for name in getattr(module, "__all__", ()):
            thing = getattr(module, name)
            if isinstance(thing, ModuleType):
                waiting.append(thing)
            if id(thing) not in shown:
                logging.getLogger(__name__).warning(f"{module.__name__}.{name} has no reference")


def _resolved(name):
    try:
        return pkgutil.resolve_name(name)
    except AttributeError:  # An attribute that only instances have.
        return None


def _add_index(app, failure):
    if not failure:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")
