"""Locks for which a forked child never waits. The thread that held one is not in the child."""

import _imp
import os
import sys
import threading
from functools import cached_property
from typing import Any

_IMPORTED_LATE = "h5py", "llvmlite", "numba", "romhom", "scipy", "skfem"
_WAITS = 20
_locks: list[Any] = []


def new_lock() -> "threading.RLock":
    """Return a lock for a module to keep. It is free in a forked child."""
    _locks.append(threading.RLock())
    return _locks[-1]  # type: ignore[no-any-return]


def _hold_imports() -> None:
    """Let other threads finish what romhom imports on first use, and start no other import.

    A child would wait for ever for a module that was half imported at the fork.
    """
    bootstrap = sys.modules["_frozen_importlib"]
    for _ in range(_WAITS):
        _imp.acquire_lock()
        begun = list(getattr(bootstrap, "_module_locks", ()))
        if not (begun := [name for name in begun if name.partition(".")[0] in _IMPORTED_LATE]):
            return
        _imp.release_lock()
        for name in begun:
            bootstrap._lock_unlock_module(name)
    _imp.acquire_lock()  # They are this thread's own.


def _free_locks() -> None:
    for lock in _locks:
        lock._at_fork_reinit()
    # Before Python 3.12, each cached property has one lock for all objects of its class.
    for name, module in list(sys.modules.items()):
        for kind in list(vars(module).values()) if name.startswith("romhom.") else ():
            for each in vars(kind).values() if isinstance(kind, type) else ():
                if isinstance(each, cached_property) and hasattr(each, "lock"):
                    each.lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_locks)
    os.register_at_fork(
        before=_hold_imports, after_in_parent=_imp.release_lock, after_in_child=_imp.release_lock
    )
