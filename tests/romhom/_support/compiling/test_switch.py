"""When a function moves to compiled code. Each case has a new process, and a small function."""

import os
import subprocess
import sys

import pytest

from romhom import RomhomError, use_kernels

MODULE = """
import sys, warnings
from romhom._support.compiling import switch

def total(count):
    result = 0.0
    for i in range(count):
        result += i
    return result

add = switch.Switch(total, "intp")

def report(calls=3):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [add(1000) for _ in range(calls)] == [499500] * calls
    started = "numba" in sys.modules
    print("compiled" if add.compiled() else "tried" if started else "plain", len(caught))
    print(*(f"{each.category.__name__}: {each.message}" for each in caught))
"""
IMPATIENT = "switch.COMPILE_AFTER = 1e-9\n"
LOADING = "switch.LOAD_AFTER = 1e-9\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "work.py").write_text(MODULE)

    def run(code, **variables):
        usual = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "ROMHOM_KERNELS": "auto"}
        return subprocess.check_output(
            [sys.executable, "-c", f"from work import *\n{code}"],
            cwd=tmp_path,
            env=os.environ | usual | variables,
            text=True,
        )

    return run


def test_a_little_work_starts_no_compiler_and_more_loads_what_an_earlier_process_left(
    run, tmp_path
):
    assert run("report()").startswith("plain 0")
    assert run(LOADING + "report()").startswith("tried 0")
    assert run(IMPATIENT + "report()").startswith("compiled 0")
    assert run("report()").startswith("plain 0")
    assert run(LOADING + "report()").startswith("compiled 0")
    (tmp_path / "work.py").write_text(MODULE + "# A constant may have changed.")
    assert run(LOADING + "report()").startswith("tried 0")


def test_the_environment_fixes_the_choice(run):
    assert run(IMPATIENT + "report()", ROMHOM_KERNELS="numpy").startswith("plain 0")
    assert run("report(1)", ROMHOM_KERNELS="compiled").startswith("compiled 0")


@pytest.mark.parametrize(
    "damage",
    ["sys.modules['numba'] = None", "import numba.core.caching as c; del c.FunctionCache"],
)
def test_numpy_takes_over_with_one_warning_if_numba_fails(run, damage):
    other = "add = switch.Switch(total, 'intp'); import work; work.add = add"
    first, warning, second, _ = run(
        f"{damage}\n{IMPATIENT}report()\n{other}\nreport()"
    ).splitlines()
    assert (first, second) == ("tried 1", "tried 0")
    assert warning.startswith("RomhomWarning: Numba cannot compile")


def test_a_cache_that_cannot_be_written_is_no_error(run, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"
    assert run(full + IMPATIENT + "report()").startswith("compiled 0")
    assert not any(file.stat().st_size for file in tmp_path.rglob("*.nb?"))


def test_a_damaged_cache_is_written_again(run, tmp_path):
    run(IMPATIENT + "report()")
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert run(IMPATIENT + "report()").startswith("compiled 0")
    assert run(LOADING + "report()").startswith("compiled 0")


def test_an_index_that_names_a_file_of_other_code_is_not_believed(run, tmp_path):
    """A full disk leaves such an index: it is written first, and the code then finds no room."""
    scaled = (
        "from romhom._support.compiling.jit import compiled\n@compiled\ndef f(x): return {} * x\n"
    )
    call = "from scaled import f; print(f({}))"
    (tmp_path / "scaled.py").write_text(scaled.format("2"))
    assert run(call.format("1")) == "2\n"
    (kept,) = tmp_path.rglob("*.nbc")
    old = kept.read_bytes()
    (tmp_path / "scaled.py").write_text(scaled.format("30"))
    assert run(call.format("1")) == "30\n"
    for_integers = kept.read_bytes()
    kept.write_bytes(old)
    assert run(call.format("1")) == "30\n"

    next(tmp_path.rglob("*.nbi")).unlink()
    assert run(call.format("0.5")) == "15.0\n"
    kept.write_bytes(for_integers)
    assert run(call.format("0.5")) == "15.0\n"


def test_code_is_not_stored_under_sources_that_were_edited_after_their_import(run, tmp_path):
    edit = "open('work.py', 'a').write('# An upgrade, while a notebook is open.')\n"
    assert run(edit + IMPATIENT + "report()").startswith("compiled 0")
    assert not any(tmp_path.rglob("*.nbc"))


def test_an_unknown_choice_is_refused():
    with pytest.raises(RomhomError, match="auto, numpy, compiled"):
        use_kernels("fast")
