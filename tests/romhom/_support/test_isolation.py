"""A call in another process, by a fork and, beside a thread, by the server."""

import ctypes
import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from romhom._support import isolation
from romhom._support.isolation import CrashError, call_isolated
from romhom.errors import UndersampledWarning


@pytest.fixture(autouse=True, params=["fork", "server"])
def way(request, monkeypatch):
    # Idle threads that earlier tests left behind would rule out every fork.
    earlier = set(threading.enumerate())
    monkeypatch.setattr(
        threading, "active_count", lambda: 1 + len(set(threading.enumerate()) - earlier)
    )
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    if request.param == "server":
        thread.start()
    yield request.param
    done.set()
    if request.param == "server":
        thread.join()
    isolation._SERVER.stop()


def test_results_warnings_and_errors_come_back(way):
    first, second = (call_isolated(os.getpid, seconds=5) for _ in range(2))
    assert os.getpid() not in (first, second)
    assert (first == second) == (way == "server")
    array = call_isolated(np.arange, 10**6, seconds=5)
    assert array.flags.writeable
    assert (array == np.arange(10**6)).all()
    with pytest.warns(UndersampledWarning, match="coarse"):
        call_isolated(warnings.warn, UndersampledWarning("coarse"), seconds=5)
    with pytest.raises(ValueError, match="invalid literal"):
        call_isolated(int, "x", seconds=5)


def test_a_crash_or_a_hang_is_a_quiet_error_and_the_next_call_works(capfd):
    with pytest.raises(CrashError, match="crashed with SIGSEGV"):
        call_isolated(ctypes.string_at, 0, seconds=5)
    with pytest.raises(CrashError, match=r"hung for 0\.1 s"):
        call_isolated(sum, range(10**15), seconds=0.1)
    with pytest.raises(MemoryError):
        call_isolated(signal.raise_signal, signal.SIGKILL, seconds=5)
    assert call_isolated(abs, -1, seconds=5) == 1
    assert capfd.readouterr() == ("", "")


def test_an_interrupt_ends_the_other_process():
    psutil = pytest.importorskip("psutil")
    before = psutil.Process().children()
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    code = f"import os; os.kill({os.getpid()}, {signal.SIGVTALRM:d}); sum(range(10**15))"
    try:
        with pytest.raises(KeyboardInterrupt):
            call_isolated(exec, f"import time; time.sleep(0.1); {code}", {}, seconds=20)
    finally:
        signal.signal(signal.SIGVTALRM, previous)
    assert set(psutil.Process().children()) <= set(before)


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda n: call_isolated(abs, -n, seconds=5), range(40)))
    assert found == list(range(40))
