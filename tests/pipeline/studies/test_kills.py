"""Studies whose workers or whose client are killed."""

import os
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray

from romhom import RomhomWarning
from tests.pipeline.clusters.harness import Machine, ended, family, until
from tests.pipeline.studies.studying import study

SCRIPT = """
import sys, time
import pipeline

address, path = sys.argv[1:]

def evaluate(offset, k):
    with open(path, "a") as log:
        log.write(f"[{k}]\\n")
    time.sleep(0.01)
    return {"y": [k, offset]}

found = pipeline.study(
    evaluate, {"k": range(600)}, setup=lambda: 7, store="scan.zarr", client=address
)
assert found.y.values.tolist() == [[k, 7] for k in range(600)]
"""


def lines(log):
    return log.path.read_text().count("\n")


def test_a_point_that_kills_its_worker_fails_alone_after_three_deaths(client, log):
    def evaluate(k):
        log.note(k)
        if k == 150:
            os.kill(os.getpid(), signal.SIGKILL)
        return {"y": k}

    with pytest.warns(RomhomWarning, match="1 of 300 .*k=150: KilledWorker"):
        found = study(evaluate, {"k": range(300)}, client=client)
    np.testing.assert_array_equal(found.y, np.where(found.k == 150, np.nan, found.k))
    assert log.take()[150,] == 3


def test_workers_that_are_killed_at_random_points_cost_no_point(client, log):
    def evaluate(pid, k):
        log.note(k)
        with (log.path.parent / "pids").open("a") as pids:
            pids.write(f"{pid}\n")
        time.sleep(0.01)
        return {"y": k}

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(study, evaluate, {"k": range(500)}, setup=os.getpid, client=client)
        killed = set()
        for count in sorted(random.Random(1).sample(range(1, 300), 2)):
            until(lambda: lines(log) >= count)  # noqa: B023
            pids = until(lambda: set((log.path.parent / "pids").read_text().split()) - killed)
            killed.add(victim := min(pids))
            os.kill(int(victim), signal.SIGKILL)
        assert not running.done()
        np.testing.assert_array_equal(running.result().y, range(500))


def test_a_client_that_is_killed_at_random_points_repeats_no_stored_one(client, log, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = sys.executable, "script.py", client.scheduler.address, log.path
    machine, draw, stored = Machine.here(tmp_path), random.Random(2), set()
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        count = draw.randrange(40, 150)
        with machine.start(*command) as process:
            until(lambda: lines(log) >= count or process.poll() is not None)  # noqa: B023
            processes = family(process.pid)
            process.send_signal(number)
            assert process.wait(60) == -number, process.stderr.read()
        until(lambda: ended(processes) and not client.cluster.scheduler.tasks)  # noqa: B023
        until(lambda: not any(client.run(lambda dask_worker: dask_worker.active_keys).values()))
        assert not stored & {k for (k,) in log.take()}
        there = xarray.open_zarr(tmp_path / "scan.zarr", chunks=None)
        if "y" in there:
            stored = set(there.k.values[there.y.notnull().all("y_0")])
    assert 0 < len(stored) < 600
    machine.output(*command)
    assert log.take() == {(k,): 1 for k in set(range(600)) - stored}
