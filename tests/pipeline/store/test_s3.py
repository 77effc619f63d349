"""A store on a real S3 server, moto's, which listens on loopback."""

import json
import os
import socket
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import dask
import fsspec
import pytest
from moto.server import ThreadedMotoServer

from pipeline import BuildSpec, clusters
from pipeline.store import folder, lock
from pipeline.store.array import Store
from pipeline.store.folder import Folder
from pipeline.training.space import TrainingSpace
from romhom import RomhomError, RomhomWarning
from tests.pipeline.building import CHUNKS, MATCHED, assert_same, etm_beams, outcome, romhom
from tests.pipeline.clusters.harness import until
from tests.pipeline.s3 import s3_environment
from tests.pipeline.studies.studying import study


class Server:
    """Its buckets outlast a stop, since moto keeps them in this process."""

    def __init__(self):
        self.port, self._running = 0, None

    def start(self):
        self._running = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._running.start()
        self.port = self._running.get_host_and_port()[1]

    def stop(self):
        self._running.stop()
        self._running._server.server_close()

    @contextmanager
    def outage(self):
        self.stop()
        try:
            # The port stays ours, and refuses connections.
            with socket.socket() as port:
                port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                port.bind(("127.0.0.1", self.port))
                yield port
        finally:
            self.start()


@pytest.fixture(scope="module", autouse=True)
def server():
    server = Server()
    server.start()
    with mock.patch.dict(os.environ, s3_environment(f"http://127.0.0.1:{server.port}"), clear=True):
        fsspec.filesystem("s3").mkdir("optics")
        yield server
        fsspec.get_filesystem_class("s3").clear_instance_cache()
    server.stop()


@pytest.fixture(scope="module")
def client(server):
    with clusters.connect(workers=1) as client:
        yield client


@pytest.fixture(scope="module")
def undisturbed(client, tmp_path_factory):
    return outcome(client, MATCHED, tmp_path_factory.mktemp("disk") / "out.h5").interpolant


@pytest.fixture
def url(tmp_path):
    return f"s3://optics/{tmp_path.name}"


def chunks(url):
    return len(Folder.at(url).sizes("c"))


@contextmanager
def outage_mid_pass(server, url, seconds, silent=False):
    """Stop the server once there are some chunks, for that long or until the block ends."""
    over, begun = threading.Event(), []

    def interrupt():
        begun.append(until(lambda: chunks(url)))
        with server.outage() as port:
            if silent:
                port.listen()
            over.wait(seconds)

    thread = threading.Thread(target=interrupt)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
    assert 0 < begun[0] < CHUNKS


def test_a_short_outage_is_waited_out(server, url, client, undisturbed, tmp_path):
    with outage_mid_pass(server, url, 3):
        built = outcome(client, MATCHED, tmp_path / "out.h5", url)
    assert_same(built.interpolant, undisturbed)
    assert chunks(url) == CHUNKS


def test_a_long_outage_is_one_message_and_the_build_continues_after_it(
    server, url, client, undisturbed, tmp_path, monkeypatch
):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.5)  # The lock is left behind.
    with (
        dask.config.set({"romhom.store-timeout": "1s"}),
        outage_mid_pass(server, url, 200),
        pytest.raises(RomhomError, match=rf"^Cannot .* {url}: .*same command again[^\n]*$"),
    ):
        outcome(client, MATCHED, tmp_path / "out.h5", url)
    kept = chunks(url)
    again = outcome(client, MATCHED, tmp_path / "out.h5", url)
    assert again.chunks_reused >= kept > 0
    assert_same(again.interpolant, undisturbed)


def test_a_server_that_never_answers_is_one_message(server, url, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "ANSWER_SECONDS", 0.5)
    with server.outage() as port:
        port.listen()
        with pytest.raises(RomhomError, match=r"no answer within 0\.5 s"):
            outcome(None, MATCHED, tmp_path / "out.h5", url)


def test_a_server_that_falls_silent_mid_pass_is_noticed_by_the_lock(
    server, url, client, tmp_path, monkeypatch
):
    monkeypatch.setattr(folder, "ANSWER_SECONDS", 3)  # Here, and not for the worker.
    with (
        dask.config.set({"romhom.store-timeout": "1s"}),
        outage_mid_pass(server, url, 200, silent=True),
        pytest.raises(RomhomError, match="no answer within 3 s"),
    ):
        outcome(client, MATCHED, tmp_path / "out.h5", url)


def test_the_lock_beats_again_after_an_outage(server, url, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    place = Folder.at(url)
    with lock.locked(place) as confirm:
        with server.outage():
            time.sleep(1)
        after = json.loads(place.read(lock.LOCK_FILE)).get("beat", 0)
        until(lambda: json.loads(place.read(lock.LOCK_FILE)).get("beat", 0) > after + 2)
        confirm()
    assert not place.names()


def test_a_study_waits_out_an_outage_and_is_found_again(server, url, client, tmp_path):
    def evaluate(k):
        while k == 1 and not (tmp_path / "down").exists():
            time.sleep(0.05)
        return {"y": k}

    def interrupt():
        until(lambda: Folder.at(url).size("finished/c/0"))
        with server.outage():
            (tmp_path / "down").touch()
            time.sleep(2)

    (thread := threading.Thread(target=interrupt)).start()
    found = study(evaluate, {"k": [0, 1]}, store=url, client=client)
    thread.join()
    assert found.y.values.tolist() == [0, 1]
    with pytest.warns(RomhomWarning, match="code of your functions has changed"):
        assert study(lambda k: 1 / 0, {"k": [0, 1]}, store=url, client=client).equals(found)


def test_missing_keys_are_one_line(url, tmp_path):
    MATCHED.save(tmp_path / "spec.toml")
    keys = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
    keyless = {name: value for name, value in os.environ.items() if name not in keys}
    done = romhom("build", "spec.toml", "-o", "out.h5", "--store", url, cwd=tmp_path, env=keyless)
    assert done.returncode == 1
    _grid, message = done.stderr.splitlines()
    assert message.startswith(f"error: Cannot write to {url}: Unable to locate credentials.")


def test_a_mistyped_bucket_is_refused_and_not_made(tmp_path):
    with pytest.raises(RomhomError, match=r"s3://optcis/rows: .*bucket does not exist"):
        outcome(None, MATCHED, tmp_path / "out.h5", "s3://optcis/rows")
    assert fsspec.filesystem("s3").ls("", refresh=True) == ["optics"]


def test_a_worker_without_s3fs_is_told_so(url, tmp_path):
    with clusters.connect(workers=1) as client:
        client.run(exec, "import sys; sys.modules['s3fs'] = None")
        with pytest.raises(RomhomError, match=r"A worker lacks the package .*s3fs"):
            outcome(client, MATCHED, tmp_path / "out.h5", url)


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_the_least_memory_limit_is_enough(url, tmp_path):
    def peak():
        with open("/proc/self/status") as lines:  # noqa: PTH123
            return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024

    spec = replace(BuildSpec.load("aligo-etm"), tolerance=1e-6, beam=etm_beams(12, 12))
    with clusters.connect(workers=1, memory_limit="256MiB") as client:
        workers = set(client.nthreads())
        outcome(client, spec, tmp_path / "out.h5", url)
        peaks = client.run(peak)
    assert set(peaks) == workers
    assert max(peaks.values()) < 0.95 * 256 * 2**20
    assert Store.open(Folder.at(url)).chunk_rows < TrainingSpace(spec).chunk_rows
    fsspec.filesystem("s3").rm(url, recursive=True)
