import gc
import os
import subprocess
import sys
import threading
import weakref

import pytest

from romhom._support.collector import collector_paused

# This callback comes after ours, and tells what was decided. It must not hold the script's globals.
TELL = """
import atexit, gc, os, sys
def tell(*_, write=os.write, frozen=gc.get_freeze_count, final=sys.is_finalizing, told=[]):
    if final() and not told: told.append(write(2, b"short" if frozen() > 5000 else b"usual"))
atexit.register(gc.callbacks.append, tell)
"""
SCRIPT = """
import atexit, sys
exec({tell!r}, dict())
class Cycle:
    def __init__(self, held): self.me, self.held = self, held
{work}
if sys.argv[1] == "ours":
    from romhom._support.collector import shorten_exit
    atexit.register(shorten_exit)
"""
OPEN = "file = open('out', 'w'); file.write('kept')"
LEFT_OPEN = {
    "a global": OPEN,
    "a cycle": f"{OPEN}; cycle = Cycle(file); del file",
    "a later exit handler": f"atexit.register(exec, {OPEN!r}, globals())",
    "a finaliser": (
        "class Log(Cycle):\n"
        "    def __del__(self, open=open):\n"
        "        with open('out', 'wb') as file: file.write(b'kept')\n"
        "log = Log(None)"
    ),
    "a generator": (
        "def steps(open=open):\n"
        "    try: yield\n"
        "    finally:\n"
        "        with open('out', 'wb') as file: file.write(b'kept')\n"
        "left = steps(); next(left)"
    ),
    "a compressed file": "import lzma; file = lzma.open('out', 'wt'); file.write('kept')",
    "a dataset": "import h5py; data = h5py.File('out', 'w').create_dataset('a', data=[1, 2])",
    "a database": "import sqlite3; db = sqlite3.connect('out'); db.execute('create table t(a)')",
}


def leave(work, side, folder):
    (folder := folder / side).mkdir()
    command = sys.executable, "-c", SCRIPT.format(tell=TELL, work=work), side
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return done.stderr, done.stdout, (folder / "out").read_bytes()


@pytest.mark.parametrize("case", LEFT_OPEN)
def test_with_something_left_to_close_python_leaves_as_usual(case, tmp_path):
    ours = leave(LEFT_OPEN[case], "ours", tmp_path)
    assert ours == leave(LEFT_OPEN[case], "stock", tmp_path)
    assert ours[0] == b"usual"


def test_with_nothing_to_close_the_exit_is_short_and_all_is_printed(tmp_path):
    work = f"{OPEN}; file.close(); reader = open('out'); print('said'); sys.stdout = Cycle(None)"
    work += "; sys.stdout.flush = int"
    assert leave(work, "ours", tmp_path) == (b"short", b"said\n", b"kept")


def test_a_script_that_ran_a_model_leaves_quickly(tmp_path):
    pytest.importorskip("finesse")
    work = (
        f"{OPEN}; file.close(); import finesse, romhom; romhom.finesse.enable()\n"
        "model = finesse.Model(); model.parse('l L\\ndof D L.dofs.frq\\npd P L.p1.o\\nfsig(1)')\n"
        "model.run(); assert 'sympy' not in sys.modules"
    )
    assert leave(work, "enabled", tmp_path)[0] == b"short"


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_during_the_pause_of_another_thread_collects():
    paused, forked = threading.Event(), threading.Event()

    @collector_paused()
    def wait():
        paused.set()
        forked.wait()

    (thread := threading.Thread(target=wait)).start()
    paused.wait()
    assert not gc.isenabled()
    if not (child := os.fork()):
        os._exit(gc.isenabled())
    forked.set()
    thread.join()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1
    assert gc.isenabled()


def test_garbage_that_is_made_during_pauses_is_collected_in_the_end():
    class Cycle(list):
        pass

    for turn in range(12):
        with collector_paused():
            garbage = Cycle([] for _ in range(50_000))
            garbage.append(garbage)
        if not turn:
            first = weakref.ref(garbage)
    assert first() is None
