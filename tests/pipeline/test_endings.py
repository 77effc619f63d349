"""Every build ends: with its result, or with one message."""

import logging
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

import pipeline
from pipeline import clusters
from pipeline.patience import Outage, Wait
from romhom import RomhomError
from tests.pipeline.building import CHUNKS, MATCHED, outcome
from tests.pipeline.clusters.harness import until


@contextmanager
def bare_scheduler():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **loopback) as cluster, Client(cluster) as client:
        yield client


def worker_process(client):
    return psutil.Process(until(lambda: client.cluster.workers[0].pid))


def test_a_local_worker_is_replaced_however_long_that_takes(tmp_path):
    # No worker starts in so short a time, after which Dask would close the nanny.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        clusters.connect(workers=1) as client,
    ):
        for _ in range(2):
            before = set(client.nthreads())
            worker_process(client).kill()
            until(lambda: set(client.nthreads()) - before)  # noqa: B023
        assert outcome(client, MATCHED, tmp_path / "out.h5").chunks_generated == CHUNKS


def test_a_worker_that_dies_while_it_is_admitted_holds_nothing_up(tmp_path):
    # A build that waited for the dead worker's answer would outlast this test's limit.
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1 hour"}),
        clusters.connect(workers=1) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        (victim := worker_process(client)).send_signal(signal.SIGSTOP)
        build = thread.submit(outcome, client, MATCHED, tmp_path / "out.h5", False)
        try:
            until(lambda: client.cluster.scheduler.rpc._pending_count)  # It is being asked.
        finally:
            victim.kill()
        assert build.result(timeout=120).chunks_generated == CHUNKS


def test_a_build_without_workers_says_what_it_waits_for_and_gives_up(tmp_path, caplog):
    with (
        bare_scheduler() as client,
        dask.config.set({"romhom.worker-timeout": "1s"}),
        caplog.at_level(logging.WARNING, "pipeline"),
        pytest.raises(RomhomError, match=r"in vain for a worker from the .*romhom\.worker-timeout"),
    ):
        pipeline.build(MATCHED, tmp_path / "out.h5", client=client.scheduler.address)
    assert "Waiting for a worker from the scheduler at tcp://127.0.0.1" in caplog.text


def test_a_build_whose_workers_finish_nothing_gives_up(tmp_path):
    with clusters.connect(workers=1) as client, dask.config.set({"romhom.task-timeout": "1s"}):
        busy = client.submit(time.sleep, 600)
        until(lambda: any(client.processing().values()))
        with pytest.raises(RomhomError, match=r"in vain for any task.*romhom\.task-timeout"):
            outcome(client, MATCHED, tmp_path / "out.h5")
        assert not busy.done()


def test_a_scheduler_that_closes_ends_the_build(tmp_path):
    reconnecting = dask.config.set({"distributed.comm.timeouts.connect": "3s"})
    with reconnecting, bare_scheduler() as own, ThreadPoolExecutor(1) as thread:
        scheduler = own.cluster.scheduler
        options = {"client": scheduler.address, "progress": False}
        build = thread.submit(pipeline.build, MATCHED, tmp_path / "out.h5", **options)
        until(lambda: len(scheduler.tasks) >= CHUNKS)
        own.sync(scheduler.close)
        with pytest.raises(RomhomError, match="scheduler was lost"):
            build.result(timeout=120)


def test_a_suspended_build_does_not_count_the_time_away(monkeypatch):
    wait = Wait("rain", "key", limit=100)
    now = time.monotonic()
    with monkeypatch.context() as later:
        later.setattr(time, "monotonic", lambda: now + 86400)
        wait.tick(waiting=True)
        wait.limit = 10
        with pytest.raises(RomhomError, match="in vain for rain"):
            wait.tick(waiting=True)


def test_only_failures_that_keep_coming_make_an_outage(monkeypatch):
    def fail_at(*seconds):
        for second in seconds:
            with monkeypatch.context() as then:
                then.setattr(time, "monotonic", lambda second=second: start + second)
                outage.note(RomhomError(f"failed at {second}"))

    outage, start = Outage(), time.monotonic()
    fail_at(0, 20, 40, 100, 120, 140)
    outage.end()
    fail_at(160, 180, 200)
    with pytest.raises(RomhomError, match="failed at 221"):
        fail_at(221)


@pytest.mark.parametrize("setting", ["soon", 0, "-1s", None, "inf"])
def test_a_time_limit_must_be_a_time(setting):
    with (
        dask.config.set({"romhom.worker-timeout": setting}),
        pytest.raises(RomhomError, match="give a time such as 2h"),
    ):
        Wait.for_workers()
