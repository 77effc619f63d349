"""What a worker keeps of a study: its copy of the functions, and what `setup` gave."""

import linecache
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import romhom
from pipeline.studies.functions import PROCESS, Parcel
from pipeline.studies.modules import standing_in
from pipeline.studies.outcomes import Outcome, checked_outcome
from pipeline.studies.streams import RNG, states, stream

# Of the objects that `setup` gave, those this deep in lists, dicts and attributes are looked at.
_DEPTH, _WIDTH = 3, 100


class Context:
    """A copy of a study's functions and variables, which serves one thread at a time."""

    def __init__(self, parcel: Parcel) -> None:
        for name, text in parcel.sources.items():
            if not linecache.getlines(name):
                linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
        self.parcel, self.is_set_up = parcel, False
        (self._evaluate, self._setup, self.plug_in), self._modules = parcel.pickled.load()
        self._arguments: tuple[Any, ...] = ()
        self._held: list[Any] = []
        self._models: list[Any] = []
        self._first_states: dict[int, bytes] = {}

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Make this process as the script's was. Call this before the other methods."""
        _switches.follow(self)
        with standing_in(self._modules):
            yield

    def set_up(self) -> None:
        """Call `setup`."""
        self._arguments = () if self._setup is None else (self._setup(),)
        variables = getattr(self._evaluate, "__globals__", {})
        self._held = [*_within(self._arguments, _DEPTH + 1)]
        self._held += (each for value in [*variables.values()] for each in _within(value, 1))
        finesse = sys.modules.get("finesse")
        self._models = [each for each in self._held if finesse and isinstance(each, finesse.Model)]
        self._first_states, self.is_set_up = states(self._held), True

    def outcome(self, point: dict[str, Any]) -> Outcome:
        """Return what `evaluate` gives at `point`."""
        if self.parcel.seed is not None:
            point = point | {RNG: stream(self.parcel.seed, point)}
        analyses = [model.analysis for model in self._models]
        try:
            returned = self._evaluate(*self._arguments, **point)
        except BaseException:
            # Finesse keeps an action that fails as the model's own, for later runs that name none.
            for model, analysis in zip(self._models, analyses, strict=True):
                model.analysis = analysis
            raise
        return checked_outcome(returned, self.parcel.labelled)

    def drawn_from(self) -> dict[str, bytes]:
        """Return the first state of each generator that has been drawn from since the last call."""
        now = states(self._held) if self._first_states else {}
        drawn = [key for key, state in self._first_states.items() if now[key] != state]
        return {f"{PROCESS} {key}": self._first_states.pop(key) for key in drawn}

    def close(self) -> None:
        """Undo what this context has switched on."""
        _switches.release(self)


class _Switches:
    """romhom's settings for the whole process. They stay between batches, as do kept builds."""

    def __init__(self) -> None:
        self._lock, self._undo = threading.Lock(), ExitStack()
        self._followed: Parcel | None = None

    def follow(self, context: Context) -> None:
        with self._lock:
            if self._followed is context.parcel or context.parcel.process == PROCESS:
                return
            self._undo.close()
            self._followed = None
            self._undo.callback(romhom.use_kernels, romhom.use_kernels(context.parcel.kernels))
            if context.plug_in is not None:
                self._undo.enter_context(romhom.finesse.enabled(**context.plug_in))
            self._followed = context.parcel

    def release(self, context: Context) -> None:
        with self._lock:
            if self._followed is context.parcel:
                self._undo.close()
                self._followed = None


_switches = _Switches()


def _within(thing: Any, depth: int) -> Iterator[Any]:
    yield thing
    members = thing if isinstance(thing, list | tuple | dict) else getattr(thing, "__dict__", ())
    if depth and isinstance(members, list | tuple | dict) and len(members) <= _WIDTH:
        for each in members.values() if isinstance(members, dict) else members:
            yield from _within(each, depth - 1)
