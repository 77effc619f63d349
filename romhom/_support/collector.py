"""Keeping Python's garbage collector out of work where it has nothing to gain."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ExtensionFileLoader
from itertools import compress
from types import GeneratorType, ModuleType
from typing import Any

# Packages whose compiled objects give back only memory when they are freed. h5py is asked.
_HOLDING_MEMORY = (sys.stdlib_module_names - {"_dbm", "_gdbm", "_sqlite3", "_tkinter"}) | {
    *("finesse", "h5py", "numba", "numpy", "pandas", "scipy", "yaml"),
    *("PIL", "contourpy", "fontTools", "kiwisolver", "matplotlib"),
    *("charset_normalizer", "markupsafe", "psutil", "wrapt"),
}
# Packages whose finalisers and unfinished generators do nothing that outlasts the process.
_LEAVING_NO_TRACE = "finesse.components", "llvmlite", "numba", "numpy.f2py"

_MANY = 10_000
_UNSEARCHED = 400_000
_aged = [0]
_pauses: set[object] = set()


@contextmanager
def collector_paused() -> Iterator[None]:
    """New objects set off searches of the whole heap, each as long as a build of a large model."""
    if not gc.isenabled():
        yield
        return
    pause = object()
    try:
        _pauses.add(pause)
        gc.disable()
        yield
        if (young := gc.get_count()[0]) > _MANY:
            _age(young)
    finally:
        gc.enable()
        _pauses.discard(pause)


def _age(young: int) -> None:
    """Move new objects to the oldest generation, where Python would search them twice on the way.

    Python does not count them towards its next full search, so we start that when it is due.
    """
    _aged[0] += young
    if gc.get_freeze_count():  # These are the user's, and must stay frozen.
        gc.collect(1)
    elif _aged[0] > _UNSEARCHED:
        _aged[0] = 0
        gc.collect()
    else:
        gc.freeze()
        gc.unfreeze()


def _resume_in_child() -> None:
    if _pauses:  # The thread that would end the pause may not be in the child.
        _pauses.clear()
        gc.enable()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_resume_in_child)


def shorten_exit() -> None:
    """Spare the collector's last searches, if they could only free memory. Call this at exit.

    The decision is made at the start of the first of them, after the last exit handler. If
    anything is left to close, such as a file that is open for writing, Python leaves as usual.
    """
    decided: list[bool] = []

    def decide(*_: object) -> None:
        if sys.is_finalizing() and not decided:  # Later, the modules have begun to go.
            decided.append(True)
            with suppress(Exception):
                if not _has_unknown_code() and not _has_something_to_close():
                    gc.freeze()

    gc.callbacks.append(decide)


def _has_unknown_code() -> bool:
    """Compiled code can close a file as it frees an object, and nothing shows that it will."""
    modules = (each for each in list(sys.modules.values()) if issubclass(type(each), ModuleType))
    specs = (object.__getattribute__(each, "__dict__").get("__spec__") for each in modules)
    return any(
        spec.name.partition(".")[0] not in _HOLDING_MEMORY
        for spec in specs
        if spec and (isinstance(spec.loader, ExtensionFileLoader) or spec.origin == "built-in")
    )


def _has_something_to_close() -> bool:
    if hdf5 := sys.modules.get("h5py.h5f"):
        kinds = hdf5.OBJ_FILE | hdf5.OBJ_GROUP | hdf5.OBJ_DATASET | hdf5.OBJ_ATTR
        if hdf5.get_obj_count(types=kinds):
            return True
    flushed = set()
    for stream in filter(None, (sys.__stdout__, sys.__stderr__)):
        stream.flush()
        flushed |= {id(stream), id(stream.buffer), id(getattr(stream.buffer, "raw", None))}
    objects = gc.get_objects()
    final = {kind for kind in set(map(type, objects)) if hasattr(kind, "__del__")}
    finalised = compress(objects, map(final.__contains__, map(type, objects)))
    return not all(id(each) in flushed or _is_idle(each) for each in finalised)


def _is_idle(thing: Any) -> bool:
    """Tell whether the finaliser of an object has nothing to do that outlasts the process."""
    kind = type(thing)
    if kind.__module__ == "_io":
        return kind in (io.StringIO, io.BytesIO) or thing.closed or not thing.writable()
    if kind is GeneratorType and not thing.gi_suspended:
        return True
    module = thing.gi_frame.f_globals["__name__"] if kind is GeneratorType else kind.__module__
    return any(f"{module}.".startswith(f"{each}.") for each in _LEAVING_NO_TRACE)
