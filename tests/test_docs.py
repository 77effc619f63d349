import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import romhom

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
# An example that submits jobs or names another host is never run here. The cluster and store tests
# run such commands, on servers of their own.
NEEDS_A_SERVER = re.compile(r"""://|--scheduler|cluster[ ="]+slurm(?!.*--print-job-script)""")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def examples(page):
    """Return the page's Python and its `romhom` commands, in order, as pieces of one script."""
    pieces = []
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            pieces.append(text)
        elif language in ("sh", ""):
            commands = re.findall(r"^romhom (.*)", text.replace("\\\n", ""), re.MULTILINE)
            pieces += [f"romhom_command({arguments!r})" for arguments in commands]
    return [piece for piece in pieces if not NEEDS_A_SERVER.search(piece)]


PRELUDE = """
import shlex, subprocess, sys, warnings
from pathlib import Path
from romhom.errors import RomhomWarning, TruncationWarning

warnings.simplefilter("error", RomhomWarning)
warnings.simplefilter("ignore", TruncationWarning)

def romhom_command(arguments):
    program = Path(sys.executable).with_name("romhom")
    subprocess.run([program, *shlex.split(arguments, comments=True)], check=True)
"""


@pytest.fixture
def folder(tmp_path):
    """A folder with the files that the manual takes a reader to have. The map is synthetic."""
    x = np.linspace(-0.16, 0.16, 201)
    for name in ("etm08.txt", "etm08_virtual.txt"):
        romhom.maps.roughness(x, x, rms=1e-9, seed=1).save(tmp_path / name)
    romhom.library.select((0.05, 0.07), 10, 0.16).save(tmp_path / "etm.h5")
    shutil.copytree(ROOT / "tests/fixtures/store-v1", tmp_path / "etm.zarr")
    return tmp_path


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, folder):
    if page.name == "building.md":  # It makes its own store.
        shutil.rmtree(folder / "etm.zarr")
    script = "\n".join([PRELUDE, *examples(page)])
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
