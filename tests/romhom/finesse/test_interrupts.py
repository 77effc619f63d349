"""Ctrl-C at any moment, and forks."""

import itertools
import os
import signal
import sys
import threading
from contextlib import contextmanager, nullcontext

import finesse
import numpy as np
import pytest

import romhom
from romhom._support.recent import Recent
from romhom.finesse.compat import patches
from tests.romhom.finesse.models import coupled_cavity, detectors, distance, parsed

SWEEP = "series(change(ETM.phi=1), xaxis(ETM.Rcx, lin, 5, 5.5, 1))"


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell has the jobs that it starts in the background ignore the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@contextmanager
def ctrl_c_at(number):
    """Send the signal at that call of a Python function. The block gets the counter of calls."""
    calls = itertools.count()

    def watch(frame, event, _):
        if event == "call" and next(calls) == number:
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(watch)
    try:
        yield calls
    finally:
        sys.setprofile(None)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("is_enabled", [True, False])
@pytest.mark.parametrize("is_kept", [True, False])
def test_ctrl_c_reaches_the_user_and_the_next_run_is_right(is_enabled, is_kept):
    model, before = coupled_cavity(), dict(vars(finesse.Model))
    run = (
        (lambda *given: model.run(*given))
        if is_enabled
        else (lambda *a: romhom.finesse.run(model, *a))
    )
    right = detectors(model.run())

    def prepare():
        model.ETM.phi, model.ETM.Rcx = start
        romhom.finesse.clear_cache()
        if is_kept:
            run(SWEEP)
            model.ETM.phi, model.ETM.Rcx = start

    start = float(model.ETM.phi), float(model.ETM.Rcx)
    with romhom.finesse.enabled() if is_enabled else nullcontext():
        for _ in range(2):  # The first imports and compiles.
            prepare()
            with ctrl_c_at(-1) as calls:
                run(SWEEP)
        shares = np.random.default_rng([is_enabled, is_kept]).uniform(0, 0.9, 4)
        for number in (shares * next(calls)).astype(int):
            prepare()
            with pytest.raises(KeyboardInterrupt), ctrl_c_at(number):
                run(SWEEP)
            assert model.analysis is None
            model.ETM.phi, model.ETM.Rcx = start
            assert distance(detectors(run()), right) < 1e-9
    assert dict(vars(finesse.Model)) == before


def test_the_analysis_is_put_back_after_an_error():
    model = parsed("l L\npd power L.p1.o")
    with romhom.finesse.enabled(), pytest.raises(Exception, match="fsig"):
        model.run("xaxis(fsig.f, lin, -1, 1, 1)")
    assert model.analysis is None


def test_a_cache_is_usable_wherever_ctrl_c_lands():
    for number in range(8):
        cache = Recent(2, size_of=lambda _: 1)
        with pytest.raises(KeyboardInterrupt), ctrl_c_at(number):
            list(map(cache.__setitem__, "abcde", range(5)))
        cache["x"], cache["y"] = 1, 2
        assert list(cache) == ["x", "y"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_wait_for_a_lock_of_another_thread():
    from romhom.finesse.optics.basis import Basis

    model, held, done = coupled_cavity(), threading.Event(), threading.Event()
    romhom.finesse.run(model.deepcopy(), solver="klu")

    def hold():
        with patches._lock, getattr(Basis.mirroring, "lock", nullcontext()):
            held.set()
            done.wait()

    (thread := threading.Thread(target=hold)).start()
    held.wait()
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(60)
        try:
            romhom.finesse.run(model, solver="klu")
            os._exit(0)
        finally:
            os._exit(1)
    done.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_waits_for_a_late_import_in_another_thread(tmp_path, monkeypatch):
    (tmp_path / "late.py").write_text("import time\ntime.sleep(0.5)\ndone = True")
    monkeypatch.setattr(romhom, "__path__", [*romhom.__path__, str(tmp_path)])
    (thread := threading.Thread(target=__import__, args=["romhom.late"])).start()
    while "romhom.late" not in sys.modules:
        thread.join(0.01)
    if not (child := os.fork()):
        os._exit(not hasattr(sys.modules["romhom.late"], "done"))
    thread.join()
    del sys.modules["romhom.late"], romhom.late
    assert os.waitpid(child, 0)[1] == 0
