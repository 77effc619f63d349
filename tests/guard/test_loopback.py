"""Nothing here tries to leave. Other hosts are only named, in audit events of our own making."""

import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.guard import loopback
from tests.pipeline.clusters.harness import loopback_only

ROOT = Path(__file__).parents[2]
# Reserved for documentation, by RFC 5737, 3849 and 2606.
NUMBER, LONG_NUMBER, NAME = "192.0.2.1", "2001:db8::1", "host.invalid"
LOOKUP = f"import sys; sys.audit('socket.getaddrinfo', {NAME!r}, 80, 0, 0, 0)"
INET = SimpleNamespace(family=socket.AF_INET)


@pytest.fixture
def refusals():
    """Take what the guard has logged, which then does not fail this test."""

    def take():
        log = Path(os.environ[loopback.LOG])
        lines = log.read_text().splitlines()
        log.write_text("")
        return lines

    return take


def python(*arguments, before=(), **keywords):
    command = [*before, sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **keywords)


@pytest.mark.parametrize(
    "event",
    [
        ("socket.connect", INET, (NUMBER, 80)),
        ("socket.connect", INET, (LONG_NUMBER, 80, 0, 0)),
        ("socket.connect", INET, (f"::ffff:{NUMBER}", 80, 0, 0)),
        ("socket.sendto", INET, (NUMBER, 53)),
        ("socket.sendmsg", INET, (NUMBER, 53)),
        ("socket.getaddrinfo", NAME.encode(), 80, 0, 0, 0),
        ("socket.gethostbyname", NAME),
        ("socket.gethostbyaddr", NUMBER),
        ("socket.getnameinfo", (NUMBER, 80)),
    ],
    ids=lambda event: event[0],
)
def test_another_host_is_refused(event, refusals):
    with pytest.raises(RuntimeError, match="stay on loopback"):
        sys.audit(*event)
    assert len(refusals()) == 1


def test_a_name_is_refused_before_the_socket_resolves_it(refusals):
    calls = []
    connect = loopback.checking_names(lambda *arguments: calls.append(arguments))
    with pytest.raises(RuntimeError, match="lookup"):
        connect(INET, (NAME, 80))
    assert (calls, len(refusals())) == ([], 1)
    assert socket.socket.connect.__wrapped__ is super(socket.socket, socket.socket).connect


def test_a_real_connection_is_stopped_before_it_is_made(refusals):
    """The server is ours, and the child is told that its address is not loopback."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        connect = f"import socket; socket.create_connection({server.getsockname()})"
        python("-c", f"import loopback; loopback.is_loopback = lambda host: False; {connect}")
        assert len(refusals()) == 1
        with pytest.raises(BlockingIOError):
            server.accept()
        assert python("-c", connect).returncode == 0
        server.accept()[0].close()


def test_a_grandchild_with_an_empty_environment_is_guarded(refusals):
    python(
        "-c", f"import subprocess as s, sys; s.run([sys.executable, '-c', {LOOKUP!r}], env={{}})"
    )
    assert len(refusals()) == 1


def test_another_sitecustomize_still_runs(tmp_path, refusals):
    (tmp_path / "sitecustomize.py").write_text("print('mine')")
    assert python("-c", LOOKUP, env={"PYTHONPATH": str(tmp_path)}).stdout == "mine\n"
    assert len(refusals()) == 1


def test_a_network_that_a_test_made_is_free():
    assert python("-c", LOOKUP, before=loopback_only()).returncode == 0


def test_a_swallowed_refusal_fails_its_test_alone(tmp_path):
    (tmp_path / "test_two.py").write_text(
        "import subprocess, sys\n"
        f"def test_leaves(): subprocess.run([sys.executable, '-c', {LOOKUP!r}])\n"
        "def test_stays(): pass"
    )
    alone = os.environ | {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    output = python("-m", "pytest", "-p", "tests.guard.plugin", cwd=tmp_path, env=alone).stdout
    assert "FAILED test_two.py::test_leaves" in output
    assert "1 failed, 1 passed" in output


def test_the_s3_client_seeks_no_credentials(monkeypatch):
    import botocore.httpsession
    import botocore.session

    requests = []
    monkeypatch.setattr(botocore.httpsession.URLLib3Session, "send", requests.append)
    assert botocore.session.Session().get_credentials() is None
    assert not requests
