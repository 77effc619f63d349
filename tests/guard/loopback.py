"""Keeps a Python process of the tests, and those that it starts, on loopback.

A lookup or a connection that would leave the machine raises before anything is sent, and is written
to a log, so that the test fails even if the error is swallowed. Inside a network namespace that a
test has made all is allowed, since it has no way out. Compiled programs are not watched.
"""

import ipaddress
import os
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path

LOG, NETWORK = "ROMHOM_GUARD_LOG", "ROMHOM_GUARD_NETWORK"
FOLDER = str(Path(__file__).parent)


class LeftLoopback(RuntimeError):
    """No OSError, which a client would take as a reason to try again."""


def network():
    """Return the name of this process's network namespace."""
    with suppress(OSError):
        return str(Path("/proc/self/ns/net").readlink())
    return ""


def install():
    if hasattr(socket, "_kept_on_loopback"):
        return
    socket._kept_on_loopback = True
    sys.addaudithook(_audit)
    # These resolve a name before they raise their audit event.
    for name in ("bind", "connect", "connect_ex", "sendto", "sendmsg"):
        setattr(socket.socket, name, checking_names(getattr(socket.socket, name)))
    subprocess.Popen.__init__ = _passing_on(subprocess.Popen.__init__)


def guarded(environment):
    """Return `environment`, with what makes a Python process install the guard."""
    others = environment.get("PYTHONPATH", "").split(os.pathsep)
    path = os.pathsep.join([FOLDER, *(each for each in others if each not in ("", FOLDER))])
    settings = {name: os.environ[name] for name in (LOG, NETWORK) if name in os.environ}
    return {**settings, **environment, "PYTHONPATH": path}


def checking_names(method):
    @wraps(method)
    def checked(self, *arguments):
        if self.family in (socket.AF_INET, socket.AF_INET6):
            for address in arguments[-1:]:
                if isinstance(address, tuple):
                    _look_up(address[0])
        return method(self, *arguments)

    return checked


def begin(log):
    """Guard this process and its children, whose refusals are appended to the file `log`."""
    os.environ.update(guarded(os.environ) | {LOG: str(log), NETWORK: network()})
    install()


def _passing_on(start):
    @wraps(start)
    def started(self, *arguments, env=None, **keywords):
        start(self, *arguments, env=guarded(os.environ if env is None else env), **keywords)

    return started


def _audit(event, arguments):
    if not event.startswith("socket."):
        return
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        sender, address = arguments
        if sender.family in (socket.AF_INET, socket.AF_INET6) and address:
            _reach(address[0])
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        _look_up(arguments[0])
    elif event in ("socket.gethostbyaddr", "socket.getnameinfo"):
        host = arguments[0] if event == "socket.gethostbyaddr" else arguments[0][0]
        if _text(host) not in _hosts():
            _refuse(f"a lookup of {host!r}")


def _look_up(host):
    """A number needs no lookup, and /etc/hosts answers for its own names."""
    if host and _number(host) is None and _text(host) not in _hosts():
        _refuse(f"a lookup of {host!r}")


def _reach(host):
    if host and not is_loopback(host):
        _refuse(f"a connection to {host!r}")


def is_loopback(host):
    number = _number(_hosts().get(_text(host), host))
    number = getattr(number, "ipv4_mapped", None) or number
    return number is not None and (number.is_loopback or number.is_unspecified)


def _refuse(what):
    if network() == os.environ.get(NETWORK, network()):
        message = f"Tests stay on loopback: refused {what} by {sys.orig_argv!r:.200}."
        if LOG in os.environ:
            with Path(os.environ[LOG]).open("a") as log:
                print(message, file=log)
        raise LeftLoopback(message)


@cache
def _hosts():
    """Return the address of each name and address in /etc/hosts."""
    found = {"localhost": "127.0.0.1"}
    with suppress(OSError):
        for line in Path("/etc/hosts").read_text().lower().splitlines():
            if words := line.partition("#")[0].split():
                found = dict.fromkeys(words, words[0]) | found
    return found


def _number(host):
    with suppress(ValueError):
        return ipaddress.ip_address(_text(host))
    return None


def _text(host):
    return (host.decode() if isinstance(host, bytes | bytearray) else host).lower()
