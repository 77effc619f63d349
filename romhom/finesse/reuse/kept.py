"""A simulation that outlives its run, and catches up with the model at the start of the next."""

import sys
import threading
import weakref
from contextlib import ExitStack
from typing import Any

from finesse.simulations.simulation import BaseSimulation
from finesse.utilities.components import names_to_nodes

from romhom._support.collector import collector_paused
from romhom.finesse.compat import private
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of
from romhom.finesse.reuse.readers import Alone
from romhom.finesse.reuse.renewing import Renewing
from romhom.finesse.reuse.snapshot import Snapshot, alike

MODELS = 4
"""Builds are kept for this many models, beside those of `keep_built`."""

_ATTRIBUTE = "romhom_keeper"
_NODES = "extra_input_nodes", "extra_output_nodes"
_lock = threading.RLock()
_recent: "weakref.WeakValueDictionary[int, Keeper]" = weakref.WeakValueDictionary()


class Keeper:
    """A model's last simulation, and what its runs have needed. The model alone holds it."""

    def __init__(self, model: Any) -> None:
        self._model_id = id(model)
        self.simulation: KeptSimulation | None = None
        self.wanted: dict[int, Any] = {}
        """The parameters that have changed, by id. The next build leaves them free."""
        self.builds = 0
        self.holds = 0
        """How many `keep_built` blocks are open."""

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

    def choose(self, new: "KeptSimulation") -> "KeptSimulation":
        """Return the simulation to use, where Finesse is about to build the `new` one."""
        with _lock:
            kept, self.simulation = self.simulation, None
        tuned = [each for each in new.model.all_parameters if each.is_tunable]
        self.wanted |= {id(each): each for each in tuned}
        if kept is not None:
            self.wanted |= {id(each): each for each in kept.moved_parameters()}
            if kept.serves(new, tuned):
                kept.settings, kept.tuned = new.settings, tuned
                return kept
            new.inherit(kept)
            kept.unbuild()
        new.tuned = tuned
        return new

    def keep(self, simulation: "KeptSimulation") -> None:
        """Hold on to `simulation`, and free those of the models that ran longest ago."""
        with _lock:
            self.simulation = simulation
            _recent.pop(id(self), None)
            _recent[id(self)] = self
            for keeper in [each for each in _recent.values() if not each.holds][:-MODELS]:
                keeper.release()

    def release(self) -> None:
        """Free the simulation, unless it is running."""
        with _lock:
            kept, self.simulation = self.simulation, None
            _recent.pop(id(self), None)
        if kept is not None:
            kept.unbuild()


def release_all() -> None:
    """Free the simulation of every model."""
    with _lock:
        for keeper in list(_recent.values()):
            keeper.release()


class KeptSimulation(Renewing):
    """Finesse enters and leaves it once for each run.

    Between runs the model is as after any other: unbuilt, and with no parameter locked.
    """

    def __init__(self, model: Any, name: str, options: dict[str, Any]) -> None:
        super().__init__(model, name, options)
        self._options = {key: options[key] for key in options.keys() - {"romhom", *_NODES}}
        asked = [each for key in _NODES for each in options.get(key, ())]
        self._nodes = {id(node): node for node in names_to_nodes(model, asked)}
        self._wants_no_others = any(isinstance(each, Alone) for each in asked)
        self._snapshot: Snapshot | None = None

    def moved_parameters(self) -> list[Any]:
        """Return the parameters that the build took for fixed, and that have changed."""
        return [each for each, value in self._fixed if not alike(each.value, value)]

    def serves(self, new: "KeptSimulation", tuned: list[Any]) -> bool:
        """Tell whether it can give what the `new` one would, for an action that sets `tuned`."""
        ours = {id(optic.element) for optic in self.optics}
        return (
            (self.settings, self._options) == (new.settings, new._options)
            and new._nodes.keys() <= self._nodes.keys()
            and not (new._wants_no_others and len(new._nodes) < len(self._nodes))
            and set(map(id, tuned)) <= set(map(id, self.free))
            and all(isinstance(each.value, float) for each in self.free)
            and not self.moved_parameters()
            and self._snapshot is not None
            and self._snapshot.is_current()
            and all(
                id(element) in ours and not (maps.obstacle(element) or maps.sets_a_lens(data))
                for element in self.model.elements.values()
                if self.is_modal and (data := map_of(element)) is not None
            )
        )

    def inherit(self, kept: "KeptSimulation") -> None:
        """Keep the signal nodes of an earlier build, so that two actions can take turns."""
        if kept._nodes and not self._wants_no_others:
            present = set(map(id, self.model.signal_nodes))
            self._nodes |= {key: node for key, node in kept._nodes.items() if key in present}

    @collector_paused()
    def renew(self) -> None:
        keeper, model = Keeper.of(self.model), self.model
        keeper.builds += 1
        self._snapshot, self.expects_maps = None, keeper.holds > 0
        self.wanted = [each for each in model.all_parameters if id(each) in keeper.wanted]
        keeper.wanted = {id(each): each for each in self.wanted}
        with ExitStack() as stack:
            for node in self._nodes.values():
                node.used_in_detector_output.append(self)
                stack.callback(node.used_in_detector_output.remove, self)
            super().renew()
        if self._can_be_kept():
            free = set(map(id, self.free))
            self._fixed = [(p, p.value) for p in model.all_parameters if id(p) not in free]
            self._snapshot, self._trace = Snapshot(model), private.last_trace(model)

    def __enter__(self) -> None:
        self._raised_before = sys.exception()
        if self._snapshot is None:
            self.renew()
            self.watch()
        else:
            private.lock_parameters(self.model, True)
            self.watch()
            self._catch_up()
        self.tell_concerns()

    def __exit__(self, *exception: object) -> None:
        self.relays.disconnect()
        self.is_watching = False
        if self._snapshot is None or sys.exception() is not self._raised_before:
            if self.changing_parameters is not None:
                self.unbuild()
        else:
            self._spare_solvers()
            Keeper.of(self.model).keep(self)
        self._raised_before = None

    def _catch_up(self) -> None:
        for optic in self.optics:
            optic.forget_trials()
        for solver in filter(None, (self.carrier, self.signal)):
            solver.manual_rhs = False
        values = [each.value for each in self.free]
        # New pixels come first, or new beams would be integrated over the old ones too.
        optics = self.optics
        loaded = [each for each in optics if not each.has_function and each.load_map()]
        self.follow()
        if not self.keep_up():  # A new build says why there is no beam.
            self.renew()
        if self.is_modal and (
            values != self._traced_values or private.last_trace(self.model) is not self._trace
        ):
            self.trace_anew()  # Users read the beams from the model after a run.
            self._trace = private.last_trace(self.model)
        self._traced_values = values
        if self.optics is optics:
            self._new_maps(loaded)
        self.load_maps()
        self.run_carrier(force=True)
        if self.signal:
            self.run_signal(solve_noises=False)

    _traced_values: list[Any] | None = None

    def _can_be_kept(self) -> bool:
        """Tell whether all that the build has read is known to us, and can be watched."""
        elements = self.model.elements.values()
        return (
            not self.has_memory
            and all(type(each).__module__.startswith("finesse.") for each in elements)
            and all(map(self.safety.allows_between_runs, self.free))
            and not (self.is_modal and any(map(maps.obstacle, elements)))
        )

    def _spare_solvers(self) -> None:
        # Only unbuilding lets a parameter become an expression again, so unbuild all but these.
        with ExitStack() as spared:
            for solver in filter(None, (self.carrier, self.signal)):
                solver.destruct = lambda: None
                spared.callback(delattr, solver, "destruct")
            BaseSimulation.unbuild(self)
