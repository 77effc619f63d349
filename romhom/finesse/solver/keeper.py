"""A model's simulation, kept from one run to the next."""

import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from romhom.finesse.compat import private
from romhom.finesse.reporting import Hint
from romhom.finesse.reuse.changes import Changes
from romhom.finesse.reuse.validity import Request, Validity, harmless
from romhom.finesse.solver.readers import Alone
from romhom.finesse.solver.settings import Settings
from romhom.finesse.solver.simulation import Simulation

MODELS = 4
"""Builds are kept for this many models, beside those of `keep_built`."""

_ATTRIBUTE = "romhom_keeper"
_NOT_OPTIONS = {"keeper", "extra_input_nodes", "extra_output_nodes"}
# Each step on this table, and on a keeper's slot, is atomic. So neither needs a lock.
_recent: "dict[int, weakref.ref[Keeper]]" = {}


class Keeper:
    """A model's last simulation, and what its runs have needed. The model alone holds it."""

    def __init__(self, model: Any) -> None:
        self._model_id = id(model)
        self._slot: list[Simulation] = []
        self._why_none = "the first run of a model"
        self.simulation_type = Simulation
        self.changes: Changes | None = None
        """That of the last build, whose snapshot the next may use again."""
        self.wanted: list[Any] = []
        """The parameters that have changed. The next build leaves them free."""
        self.builds = 0
        self.holds = 0
        """How many `keep_built` blocks are open."""
        self.hint = Hint()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # A copy or a pickle of the model takes nothing of it along.

    def __deepcopy__(self, memo: dict[int, Any]) -> None:
        if hasattr(copy := memo.get(self._model_id), "after_deepcopy"):
            private.part_from_original(copy)  # Unlike Finesse, we let the original be freed.

    @staticmethod
    def of(model: Any) -> "Keeper":
        """Return the model's keeper."""
        keeper: Keeper | None = vars(model).get(_ATTRIBUTE)
        if keeper is None:
            keeper = vars(model)[_ATTRIBUTE] = Keeper(model)
        return keeper

    @property
    def simulation(self) -> Simulation | None:
        """The one that waits for the next run."""
        return next(iter(self._slot[:]), None)

    def choose(self, new: Simulation) -> Simulation:
        """Return the simulation to enter, where Finesse is about to build the `new` one."""
        model, kept, reason = new.model, self._take(), self._why_none
        request = _request(new)
        moved = kept.changes.in_parameters() if kept else []
        wanted = set(map(id, self.wanted + request.tuned + moved))
        self.wanted = [each for each in model.all_parameters if id(each) in wanted]
        if kept:
            reason = kept.validity.between_runs(request, kept.changes, moved)
            if (
                not reason
                and kept.is_modal
                and not kept.optics.is_ready_for(model.elements.values())
            ):
                reason = (
                    "a map was put on an optic that had none, or is of a kind that needs a build"
                )
            if not reason:
                kept.settings, new = new.settings, kept
                request = replace(request, nodes=kept.request.nodes)
            else:  # With the nodes of both, two actions can take turns.
                spare = harmless(kept.request.nodes, request).intersection(model.signal_nodes)
                request = replace(request, nodes=request.nodes | spare)
                kept.unbuild()
        self._why_none = "the run before was cut short"
        new.prepare(request, reason)
        self._running = new
        return new

    def forget_wanted(self, validity: Validity) -> bool:
        """Leave nothing free for later runs. Tell whether that build has anything free for them."""
        self.wanted, tuned = [], set(map(id, validity.request.tuned))
        return any(id(each) not in tuned for each in validity.free)

    @contextmanager
    def building(self, reason: str, settings: Settings) -> Iterator[None]:
        """Count a build and its time."""
        self.builds, start = self.builds + 1, time.perf_counter()
        yield
        settings.tally.count_build(reason, seconds := time.perf_counter() - start)
        self.hint.count_build(reason, seconds)

    def keep(self, simulation: Simulation, why_not: str) -> None:
        """Hold on to `simulation`, and free those of the models that ran longest ago."""
        if why_not:
            self._why_none, self._running = why_not, None
            return simulation.unbuild()
        simulation.changes.end_run()
        self._slot.append(simulation)
        self._running = None
        _recent.pop(id(self), None)
        _recent[id(self)] = weakref.ref(self)
        for keeper in [each for each in _keepers() if not each.holds][:-MODELS]:
            keeper.release(f"more than {MODELS} models took turns")

    _running: Simulation | None = None

    def abandon(self) -> None:
        """Drop what a run that failed has left, wherever it stopped."""
        if self._running is not None:
            private.free_parameters(self._running)
        self._running = None
        self.release("the run before was cut short")

    def release(self, why: str = "the build had been freed") -> None:
        """Free the simulation, unless it is running."""
        _recent.pop(id(self), None)
        self.changes = None
        if kept := self._take():
            self._why_none = why
            kept.unbuild()

    def _take(self) -> Simulation | None:
        with suppress(IndexError):
            return self._slot.pop()
        return None


def release_all() -> None:
    """Free the simulation of every model."""
    for keeper in _keepers():
        keeper.release()


def _keepers() -> list[Keeper]:
    found = {key: reference() for key, reference in _recent.copy().items()}
    for key in [key for key, keeper in found.items() if keeper is None]:
        _recent.pop(key, None)
    return list(filter(None, found.values()))


def _request(simulation: Simulation) -> Request:
    model, options = simulation.model, simulation.simulation_options
    return Request(
        {key: options[key] for key in options.keys() - _NOT_OPTIONS} | {"type": type(simulation)},
        [each for each in model.all_parameters if each.is_tunable],
        frozenset(private.nodes_on_demand(model)),
        any(isinstance(each, Alone) for each in options.get("extra_output_nodes", ())),
    )
