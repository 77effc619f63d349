"""One build or study at a time in a store.

The lock is a file that its holder keeps rewriting, which works across hosts and on object stores,
where the kernel's locks do not. Its holder is dead if its process is gone, or if the file has
stopped changing: a process that lives on cannot remove its lock during an outage.
"""

import itertools
import json
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeAlias

import psutil

from pipeline.store.folder import METADATA_FILE, Folder, StoreAccessError
from romhom.errors import RomhomError

LOCK_FILE = "lock.json"

# What file managers, Jupyter, Git and file systems leave in a folder that its owner thinks empty.
_LITTER = (
    *(".DS_Store", "._*", ".localized", ".directory", "Thumbs.db", "desktop.ini"),
    *(".ipynb_checkpoints", ".gitignore", ".gitkeep", "lost+found", ".nfs*"),
)

BEAT_SECONDS = 2.0
LEASE_SECONDS = 20.0

Confirm: TypeAlias = Callable[[], StoreAccessError | None]
"""Raises if another has taken the lock. Returns the failure of the last beat, if any."""


@contextmanager
def claimed(folder: Folder, recognise: Callable[[], object], user: str) -> Iterator[Confirm]:
    """Hold the lock of a folder that is vacant, or that `recognise` does not refuse.

    A refused folder is not touched. Only the holder may describe a store in a vacant one, and
    another may have done so just before: look again inside the block.
    """
    with ExitStack() as held:
        with folder.refusing("write to"):
            try:
                if not is_vacant(folder):
                    recognise()
            except RomhomError:
                if not is_vacant(folder):  # Its holder may have been describing it anew.
                    recognise()
            confirm = held.enter_context(locked(folder, user))
        yield confirm


def is_vacant(folder: Folder) -> bool:
    """Tell whether `folder` holds no more than a run leaves before it has described its store."""
    ignored = f"{Path(METADATA_FILE).stem}.*.partial", *_LITTER
    with folder.refusing("write to"):
        names = [name for name in folder.names() if not any(fnmatch(name, x) for x in ignored)]
        if names == [LOCK_FILE]:  # Which is empty for a moment at each beat.
            return not (content := folder.read(LOCK_FILE)) or "machine" in _parse(content)
    return not names


@contextmanager
def locked(folder: Folder, user: str = "build") -> Iterator[Confirm]:
    """Hold the lock of `folder` for a "build" or a "study", and yield its confirmation."""
    process = psutil.Process()
    holder = {"token": secrets.token_hex(8), "host": socket.gethostname(), "machine": _machine()}
    holder |= {"pid": str(process.pid), "started": str(process.create_time())}
    _take(folder, json.dumps(holder).encode(), user)
    released, lost = threading.Event(), threading.Event()
    failure: StoreAccessError | None = None

    def ours() -> bool:
        return _parse(folder.read(LOCK_FILE)).get("token") in (holder["token"], None)

    def keep() -> None:
        nonlocal failure
        for beat in itertools.count():
            if released.wait(BEAT_SECONDS):
                return
            try:
                with folder.refusing("write to"):
                    if not ours():
                        return lost.set()
                    folder.write(LOCK_FILE, json.dumps(holder | {"beat": beat}).encode())
                failure = None
            except StoreAccessError as error:
                failure = error

    def confirm() -> StoreAccessError | None:
        if lost.is_set():
            raise RomhomError(
                f"Another {user} has taken over the store {folder}. Let it finish, or give this "
                "one a store of its own."
            )
        return failure

    keeper = threading.Thread(target=keep, name="romhom store lock", daemon=True)
    keeper.start()
    try:
        yield confirm
    finally:
        released.set()
        keeper.join()
        with suppress(OSError):
            if ours():
                folder.remove(LOCK_FILE)


def _take(folder: Folder, claim: bytes, user: str) -> None:
    while True:
        if (content := folder.read(LOCK_FILE)) is not None:
            if _is_alive(folder, content):
                holder = _parse(content)
                raise RomhomError(
                    f"The store {folder} is in use by another {user} (process "
                    f"{holder.get('pid', '?')} on {holder.get('host', '?')}). Wait for it, stop "
                    "it, or name another store."
                )
            folder.write(LOCK_FILE, claim)
            return
        with suppress(FileExistsError):
            # Only a disk is sure to offer exclusive creation. Elsewhere the first beat decides.
            folder.write(LOCK_FILE, claim, exclusive=True)
            return


def _is_alive(folder: Folder, content: bytes) -> bool:
    holder = _parse(content)
    if holder.get("machine") == _machine():
        try:
            process = psutil.Process(int(holder["pid"]))
            same = abs(process.create_time() - float(holder["started"])) < 2
            if not same or process.status() == psutil.STATUS_ZOMBIE:
                return False
            if process.status() == psutil.STATUS_STOPPED:
                return True
        except psutil.NoSuchProcess:
            return False
        except (psutil.Error, LookupError, TypeError, ValueError):
            pass
    deadline = time.monotonic() + LEASE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if (now := folder.read(LOCK_FILE)) != content:
            return now is not None
    return False


def _machine() -> str:
    """Return a name for the set of process ids that we see. Containers may share a host name."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.is_symlink() else ''}"


def _parse(content: bytes | None) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(holder := json.loads(content or b""), dict):
            return holder
    return {}
