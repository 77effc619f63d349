"""Bringing a build up to date with the parameters and the maps that it can follow."""

from contextlib import suppress
from itertools import compress
from typing import Any

from finesse.detectors import CavityPropertyDetector
from finesse.exceptions import BeamTraceException
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

from romhom.finesse.compat import private
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.optics.optic import Optic
from romhom.finesse.optics.paths import map_of
from romhom.finesse.reuse.links import moves_beams, with_dependents
from romhom.finesse.solver.effects import Effect, Staleness


class Follower:
    """Redoes, in a `simulation` that has just been built, what each change has made stale."""

    def __init__(self, simulation: Any) -> None:
        self._simulation, self._model, self._optics = (
            simulation,
            simulation.model,
            simulation.optics,
        )
        self._changes, self._validity = simulation.changes, simulation.validity
        self.stale = Staleness(simulation.carrier, simulation.signal)
        self.is_traced = True
        """False at a point where no beam can be traced, whose outputs are masked."""
        self.unjudged: list[Effect] = []
        """The changes of which `Validity` has yet to hear, if it has to."""
        self._unmapped: list[
            Any
        ] = []  # What has changed at masked points, where no map is computed.
        self._effects: dict[tuple[bool, ...], Effect] = {}
        self._reads_cavities = any(
            isinstance(d, CavityPropertyDetector) for d in self._model.detectors
        )
        free, links = self._validity.free, self._validity.links
        self._shaping = [p for p in free if any(map(moves_beams, with_dependents([p], links)))]
        self._shown = self._shape(), private.last_trace(self._model)

    def follow(self) -> None:
        """Catch up with the free parameters."""
        if moved := self._changes.in_free():
            try:
                self._apply(self._effects.get(moved) or self._effect(moved))
            except BaseException:
                self._changes.forget_free()  # An action may catch this and go on.
                raise
        elif self._validity.has_memory:
            self._follow_declared([])

    def show_beams(self) -> None:
        """Give the model the present beams, as a new build would. Users read them there."""
        model, (shape, trace) = self._model, self._shown
        if model.is_modal and (self._shape() != shape or private.last_trace(model) is not trace):
            model.beam_trace(**model.sim_initial_trace_args)
            self._shown = self._shape(), private.last_trace(model)

    def take_maps(self, optics: list[Optic]) -> None:
        """Update the matrices of optics whose maps have new data."""
        if optics and self.is_traced:
            self.stale.touch(self._optics.update(optics))
            self._optics.tell_concerns(self._simulation.settings.tell)

    def _shape(self) -> list[Any]:
        return [each.value for each in self._shaping]

    def _effect(self, moved: tuple[bool, ...]) -> Effect:
        roots = list(compress(self._validity.free, moved))
        self._changes.names += [
            p.full_name for p in roots if p.full_name not in self._changes.names
        ]
        return self._effects.setdefault(moved, Effect(roots, self._simulation))

    def _apply(self, effect: Effect) -> None:
        simulation, optics, has_memory = self._simulation, self._optics, self._validity.has_memory
        if simulation.is_watching and effect not in self.unjudged:
            self.unjudged.append(effect)
        simulation.expressions.update()
        simulation.update_all_parameter_values()
        self.stale.mark(effect)
        if effect.signal_frequency and simulation.signal:
            simulation.model_settings.fsig = float(self._model.fsig.f.value)
        if self._reads_cavities:
            simulation.update_cavities()
        if has_memory:
            self._follow_declared(effect.parameters)
        if effect.beams or effect.tilts or simulation.changing_maps:
            self._retrace(effect)
        if (optics.computed or self._validity.functions) and not has_memory:
            self._follow_functions(effect)

    def _follow_functions(self, effect: Effect) -> None:
        self._unmapped += effect.parameters
        if self.is_traced:
            changed, self._unmapped, optics = self._unmapped, [], self._optics.computed
            watched = [each.function for each in optics] + self._validity.functions
            if effect.beams and any(each.reads is None for each in watched):
                self.show_beams()
            self.take_maps([each for each in optics if each.follow(changed, effect.beams)])

    def _retrace(self, effect: Effect) -> None:
        simulation, was_traced = self._simulation, self.is_traced
        try:
            self.is_traced = SparseMatrixSimulation.modal_update(simulation)
        except RuntimeError as error:
            # Finesse's forest for a cavity that has become unstable is not always right.
            if not (str(error).startswith("Mismatch in space") and self._validity.is_upset()):
                raise
            return
        if simulation.changing_maps:
            self.stale.touch([each.owner for each in simulation.changing_maps.values()])
        if self.is_traced and self._optics:
            nodes, owners = effect.nodes, effect.owners
            if not was_traced:  # Whatever changed at the masked points has not been followed.
                nodes, owners = self._validity.retrace.causes, {id(o.element) for o in self._optics}
            with building(self._model):
                if changed := self._optics.follow(simulation, nodes, owners):
                    self.stale.touch(changed)
                    self._optics.tell_concerns(simulation.settings.tell)

    def _follow_declared(self, changed: list[Any]) -> None:
        due = [optic for optic in self._optics.computed if optic.function.is_due()]
        left = (map_of(each.owner) for each in self._simulation.changing_maps.values())
        declared = {id(each) for data in left if data for each in data.parameter_dependencies}
        if due or not declared.isdisjoint(map(id, changed)):
            with suppress(BeamTraceException):  # Thermal maps read their spot size from the model.
                self._model.beam_trace(**self._model.sim_initial_trace_args)
            self.take_maps(self._optics.load_maps(due))
