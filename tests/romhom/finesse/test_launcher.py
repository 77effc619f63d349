"""`python -m romhom.finesse` beside `python`, and the extension in a real IPython."""

import os
import subprocess
import sys

import pytest

LAUNCHER = "-m", "romhom.finesse"
SCRIPTS = {
    "surroundings": (
        "import sys, neighbour\n"
        "print(sys.argv, sys.path, __name__, __file__, __spec__, __package__, sorted(globals()))\n"
        "print('numpy' in sys.modules)"
    ),
    "pickling": (
        "import multiprocessing\n"
        "def square(x): return x * x\n"
        "if __name__ == '__main__':\n"
        "    with multiprocessing.get_context('spawn').Pool(1) as p: print(p.map(square, [3]))"
    ),
    "an exception": "def fail(): 1 / 0\ntry: fail()\nexcept Exception: raise ValueError('mine')",
    "a hook": "import sys\nsys.excepthook = lambda k, e, t: print(t.tb_lineno, t.tb_next)\n1 / 0",
    "bad syntax": "x = (",
    "a status": "raise SystemExit(7)",
    "a message": "raise SystemExit('stopped')",
    "an interrupt": "raise KeyboardInterrupt",
    "a file left open": "def hold(): pass\nfile = open(1, 'w', closefd=False)\nfile.write('kept')",
}


def python(*words, folder):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    command = sys.executable, *words
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_runs_as_it_does_under_python(name, tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/neighbour.py").touch()
    (tmp_path / "work/script.py").write_text(SCRIPTS[name])
    words = "work/script.py", "--check", "--", "-h", "two words"
    expected = python(*words, folder=tmp_path)
    assert expected != (0, "", "")
    assert python(*LAUNCHER, *words, folder=tmp_path) == expected


def test_the_runs_of_a_script_go_through_romhom_and_are_checked(tmp_path):
    (tmp_path / "script.py").write_text(
        "from finesse.analysis.actions import Xaxis\n"
        "import finesse, romhom\n"
        "model = finesse.Model()\n"
        "model.parse('l L\\npd P L.p1.o')\n"
        "print(model.run(Xaxis('L.P', 'lin', 1, 3, 2))['P'].round(9))\n"
        "found = romhom.finesse.report()\n"
        "print(found.runs, found.checked)\n"
        "print(found, file=open('report', 'w'), flush=True)"
    )
    status, out, error = python(*LAUNCHER, "--check", "--report", "script.py", folder=tmp_path)
    assert (status, out) == (0, "[1. 2. 3.]\n1 3\n")
    assert error.endswith((tmp_path / "report").read_text())


def test_a_missing_script_gets_one_message(tmp_path):
    status, _, error = python(*LAUNCHER, "absent.py", folder=tmp_path)
    assert status == 2
    assert "absent.py': No such file" in error
    assert "Traceback" not in error


def test_the_extension_switches_romhom_on_and_off(tmp_path):
    cell = (
        "import finesse\nstock = finesse.Model._build\n"
        "%load_ext romhom.finesse\nloaded = finesse.Model._build\n"
        "%reload_ext romhom.finesse\n"
        "%unload_ext romhom.finesse\nprint(loaded is stock, finesse.Model._build is stock)"
    )
    _, out, _ = python("-m", "IPython", f"--ipython-dir={tmp_path}", "-c", cell, folder=tmp_path)
    assert out.endswith("False True\n")
