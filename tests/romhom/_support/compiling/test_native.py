"""The cache of machine code, tried on a small function."""

import importlib

import pytest

from romhom._support.compiling import native, switch

MODULE = "outer.inner.small"
pytestmark = pytest.mark.skipif(not switch.OWN_LOADER, reason="Numba loads the code here")


@pytest.fixture
def source(tmp_path, monkeypatch):
    """Return the file of a function `f`, whose code is kept in the folder `cache`."""
    path = tmp_path / "outer" / "inner" / "small.py"
    path.parent.mkdir(parents=True)
    path.with_name("helper.py").write_text("TWO = 2")
    path.write_text(
        "from .helper import TWO\nprint('noise', end='')\ndef f(a, b):\n    return a - TWO * b\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    importlib.invalidate_caches()
    return path


def cached():
    return native.function(MODULE, "f", wait=False)


def test_code_is_kept_until_it_is_damaged_or_the_source_or_the_processor_changes(
    source, tmp_path, monkeypatch
):
    assert cached() is None
    assert native.function(MODULE, "f", wait=True)(1, 2**40) == 1 - 2**41
    assert cached()(7, 2) == 3

    (kept,) = (tmp_path / "cache").rglob("*.nbo")
    code = kept.read_bytes()
    for damaged in b"", code[:-9], code[:99] + bytes([code[99] ^ 1]) + code[100:]:
        kept.write_bytes(damaged)
        assert cached() is None
    kept.write_bytes(code)
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_CPU_NAME", "another")
        assert cached() is None
    assert cached()(7, 2) == 3
    source.with_name("helper.py").write_text("TWO = 3")
    assert cached() is None


def test_a_cache_that_cannot_be_written_is_no_error(source, monkeypatch):
    # Even the superuser cannot make a folder in a file.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(source))
    assert native.function(MODULE, "f", wait=True)(7, 2) == 3
    assert cached() is None


def test_a_read_only_installation_keeps_its_code_in_the_users_cache(source, tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(native, "_ROOT", source)
    native.function(MODULE, "f", wait=True)
    assert cached()(7, 2) == 3
    assert any((tmp_path / "home").rglob("*.nbo"))


def test_a_failure_of_the_compiler_says_why(source):
    source.write_text("raise ImportError('this is why')")
    with pytest.raises(RuntimeError, match="this is why"):
        native.function(MODULE, "f", wait=True)
