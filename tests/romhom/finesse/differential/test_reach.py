"""Each thing that can be reached from a model is changed in turn, and the change must be noticed.

The walk here shares nothing with the plug-in's own. Most changes are seen by its comparison of the
model, which is quick to ask. For each other kind a forked process makes the change and runs the
model: there must be a new build, or else the result of stock Finesse.
"""

import gc
import inspect
import os
import re
import signal
import weakref
from collections import deque
from collections.abc import Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import Enum
from types import FunctionType, MethodType, ModuleType

import numpy as np
import pytest
from finesse import Model
from finesse.symbols import Symbol
from networkx import DiGraph

from romhom.finesse import keep_built
from romhom.finesse.reuse.changes import Changes
from tests.romhom.finesse.differential.oracle import edited, readings
from tests.romhom.finesse.differential.scripts import CAVITY, LENS, MODES, SERVO, SIGNAL
from tests.romhom.finesse.differential.trial import TOLERANCE, distance, quiet

MORE = """
model.add(SuspensionZPK('suspension', model.ETM.mech, {('z', 'F_z'): ([], [-30, -50], 1e3)}))
model.add(DegreeOfFreedom('length', model.ITM.dofs.z, 1))
model.add(QuantumNoiseDetector('noise', model.ITM.p1.o))
model.add(CCDPixel('pixel', model.ITM.p1.o, 0.3, 0.2))
model.add(CavityPropertyDetector('figure', model.arm, 'finesse'))
model.ETM.phi = 2 * fn.sin(model.heat.ref) + 0.5
model.ETM.surface_map = rough(1)
model.field.mask = [(0, 1)]
"""
# A private table that each build fills anew. An entry that is overwritten by hand goes unseen.
EXCUSED = {"_requested_selection_vectors[] is replaced"}
_OF_A_GRAPH = "graph", "_node", "_succ", "_pred"
_GONE = object()
_LEAVES = type(None), int, float, complex, str, bytes, np.generic, Enum
_OPAQUE = type, ModuleType, FunctionType, np.ufunc, np.dtype


@dataclass(frozen=True)
class Place:
    """An attribute or an item of an object. Places of one `kind` differ only in name or index."""

    holder: object
    key: object
    is_attribute: bool
    kind: str

    def get(self):
        return getattr(self.holder, self.key) if self.is_attribute else self.holder[self.key]

    def put(self, value):
        if not self.is_attribute:
            self.holder[self.key] = value
        elif self.key in getattr(self.holder, "__dict__", ()):
            vars(self.holder)[self.key] = value
        else:
            setattr(self.holder, self.key, value)


def places_in(thing, kind):
    if isinstance(thing, dict):
        # A graph's tables are keyed by the names of nodes, and their entries by words.
        for key in thing:
            is_word = isinstance(key, str) and key.islower() and key.isidentifier()
            yield Place(thing, key, False, f"{kind}[{key if is_word else ''}]")
    elif isinstance(thing, list | tuple | deque):
        yield from (Place(thing, index, False, f"{kind}[]") for index in range(len(thing)))
    elif isinstance(thing, np.ndarray):
        middle = [tuple(size // 2 for size in thing.shape)]
        indices = np.ndindex(thing.shape) if thing.dtype == object else middle
        yield from (Place(thing, index, False, f"{kind}[]") for index in indices)
    elif isinstance(thing, DiGraph):  # Its other attributes are views of these, and methods.
        yield from (Place(thing, name, True, f"DiGraph.{name}") for name in _OF_A_GRAPH)
    elif isinstance(thing, MethodType):
        yield Place((thing.__self__,), 0, False, kind)
    elif isinstance(thing, weakref.ref):
        yield Place((thing(),), 0, False, kind)
    elif isinstance(thing, set | frozenset):
        yield from places_in(tuple(thing), kind)
    elif not (isinstance(thing, _LEAVES + _OPAQUE) or type(thing).__module__.startswith("romhom.")):
        names = [*getattr(thing, "__dict__", ())]
        names += [
            name
            for base in type(thing).__mro__
            for name, member in vars(base).items()
            if not name.startswith("__")
            and (inspect.isgetsetdescriptor(member) or inspect.ismemberdescriptor(member))
        ]
        yield from (Place(thing, name, True, f"{type(thing).__name__}.{name}") for name in names)


def reachable(model):
    """Return each place under the model, to any depth, with what it holds."""
    seen, found, waiting = {id(model)}, [], deque([(model, "Model")])
    while waiting:
        for place in places_in(*waiting.popleft()):
            with suppress(Exception):  # Some of Cython's properties refuse to be read.
                value = place.get()
                found.append((place, value))
                # A property that makes a new object each time would lead on for ever.
                is_held = value is place.get() or hasattr(value, "memview")
                if hasattr(value, "memview") or type(value).__name__ == "_memoryviewslice":
                    value, is_held = np.asarray(value), True
                    found.append((Place((value,), 0, False, place.kind), value))
                if (is_held or isinstance(value, np.ndarray)) and id(value) not in seen:
                    seen.add(id(value))
                    waiting.append((value, place.kind))
    return found


def other_than(value, others):
    """Return something that might stand in the place of `value`, or `_GONE` if we know of none."""
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, Enum):
        return next((each for each in type(value) if each is not value), _GONE)
    if isinstance(value, int | np.integer):
        return value - 1 if value else 1
    if isinstance(value, float | complex | np.inexact):
        return 0.9 * value if value and np.isfinite(value) else 0.1
    if value is None:
        return 1.0
    if isinstance(value, str):
        return {"x": "y", "xz": "yz"}.get(value, value + "_")
    if isinstance(value, np.ndarray):
        return value[::-1].copy() if value.ndim and value.size > 1 else _GONE
    if type(value) in (list, tuple, set, dict):
        items = list(value.items() if isinstance(value, Mapping) else value)
        return type(value)(items[:-1]) if items else _GONE
    if isinstance(value, Symbol):
        return 0.9 * value
    return next((each for each in others.get(type(value), ()) if each is not value), _GONE)


@contextmanager
def replaced(place, value, new):
    place.put(new)
    try:
        yield
    finally:
        place.put(value)


@contextmanager
def without_its_last(container):
    saved = container.copy()
    container.popitem() if isinstance(container, dict) else container.pop()
    try:
        yield
    finally:
        container.clear()
        container.extend(saved) if isinstance(saved, list) else container.update(saved)


def changes_of(model):
    """Yield the kind of each change, and a function that gives a block inside which it holds."""
    found, others = reachable(model), {}
    for _, value in found:
        others.setdefault(type(value), []).append(value)
    for place, value in found:
        is_fixed = isinstance(place.holder, tuple)
        if not is_fixed and (new := other_than(value, others)) is not _GONE:
            yield f"{place.kind} is replaced", lambda p=place, v=value, n=new: replaced(p, v, n)
        if isinstance(value, list | set | dict) and value and value is place.get():
            yield f"{place.kind} loses an item", lambda v=value: without_its_last(v)


def family(kind):
    """Return what is common to the same attribute of several classes, and to a table's entries."""
    return re.sub(r"\[\w*\]", "[]", kind.partition(".")[2])


def in_a_fork(work):
    """Return the text that `work` returns, or "" if Finesse refuses the model or crashes on it."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            gc.disable()
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            os.write(writing, work().encode())
        finally:
            os._exit(0)
    os.close(writing)
    os.waitpid(child, 0)
    with os.fdopen(reading) as pipe:
        return pipe.read()


def verdict(live, change):
    """Return "built", "same" or "stale", for a run after the change."""
    with change():
        builds, found = live.builds, readings(live.run())
        if live.builds > builds:
            return "built"
        right = readings(live.model.run())
        if found.keys() == right.keys() and all(
            distance(key, found, right) <= TOLERANCE for key in right
        ):
            return "same"
        return "stale"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="each doubtful change is made in a fork")
@pytest.mark.filterwarnings("ignore")
def test_whatever_changes_in_a_model_is_noticed():
    script = "\n".join([CAVITY, MODES, SIGNAL, SERVO, LENS, MORE])
    model = edited(Model(), script.splitlines())
    assert {"suspension", "length", "noise", "pixel", "figure"} <= model.elements.keys()
    with quiet(), keep_built(model) as live:
        live.run()
        assert in_a_fork(lambda: verdict(live, suppress)) == "same"  # The build is kept.
        comparison, tried, doubtful = Changes(model), set(), {}
        comparison.note([], [])
        for kind, change in changes_of(model):
            if kind in tried:
                continue
            with suppress(Exception), change():  # Much of Cython cannot be written to.
                tried.add(kind)
                if not (comparison.in_structure() or comparison.in_parameters()):
                    doubtful.setdefault(family(kind), change)
            if comparison.in_structure() or comparison.in_parameters():
                pytest.fail(f"The test could not undo that {kind}.")
        verdicts = {
            kind: in_a_fork(lambda change=change: verdict(live, change))
            for kind, change in doubtful.items()
        }
    assert len(tried) > 500
    assert {kind for kind, found in verdicts.items() if found == "stale"} <= EXCUSED
