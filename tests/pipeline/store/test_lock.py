"""One build at a time in a store, on one host and across hosts."""

import json
import time

import pytest

from pipeline.store import lock
from pipeline.store.folder import Folder
from romhom import RomhomError


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    return Folder.at(tmp_path)


@pytest.mark.parametrize("same_host", [True, False])
def test_a_live_holder_is_named_and_keeps_its_lock(same_host, folder, monkeypatch):
    with lock.locked(folder) as confirm:
        if not same_host:
            monkeypatch.setattr("socket.gethostname", lambda: "another-node")
        with pytest.raises(RomhomError, match="in use by another build"), lock.locked(folder):
            pass
        confirm()
    assert not folder.names()


@pytest.mark.parametrize("left", [b'{"token": "x", "machine": "another-node"}', b"", b'{"tok'])
def test_a_lock_that_has_stopped_changing_is_taken(left, folder, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.2)
    folder.write(lock.LOCK_FILE, left)
    with lock.locked(folder):
        assert folder.read(lock.LOCK_FILE) != left
    assert not folder.names()


def test_a_holder_whose_lock_was_taken_stops_and_leaves_it(folder):
    def lose(confirm):
        for _ in range(600):
            folder.write(lock.LOCK_FILE, theirs)
            time.sleep(0.1)
            confirm()

    theirs = json.dumps({"token": "theirs"}).encode()
    with pytest.raises(RomhomError, match="has taken over"), lock.locked(folder) as confirm:
        lose(confirm)
    assert folder.read(lock.LOCK_FILE) == theirs
