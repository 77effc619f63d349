"""Locks for which a forked child never waits. The thread that held one is not in the child."""

import os
import sys
import threading
from functools import cached_property
from typing import Any

_IMPORTED_LATE = "h5py", "llvmlite", "numba", "romhom", "scipy", "skfem"
_locks: list[Any] = []


def new_lock() -> "threading.RLock":
    """Return a lock for a module to keep. It is free in a forked child."""
    _locks.append(threading.RLock())
    return _locks[-1]  # type: ignore[no-any-return]


def _wait_for_imports() -> None:
    """Let other threads finish what romhom imports on first use. The child would wait for ever."""
    bootstrap = sys.modules["_frozen_importlib"]
    for name in list(getattr(bootstrap, "_module_locks", ())):
        if name.partition(".")[0] in _IMPORTED_LATE:
            bootstrap._lock_unlock_module(name)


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
    os.register_at_fork(before=_wait_for_imports, after_in_child=_free_locks)
