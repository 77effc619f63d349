"""A built simulation that follows its model from one point to the next."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from operator import ne
from typing import Any

from finesse.components.general import RelaxingElement, TemporalQuasiStaticElement
from finesse.exceptions import BeamTraceException
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

from romhom.finesse.compat import handover, refilling
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.optics import maps
from romhom.finesse.optics.optic import Optic
from romhom.finesse.optics.paths import map_of
from romhom.finesse.solver.effects import Effect, Links, with_dependents
from romhom.finesse.solver.stages import Stages


class Simulation(Stages):
    """Follows the parameters that were tunable when it was built: the `free` ones.

    It compares their values at each point, and redoes what those that differ can reach.
    """

    def __init__(self, model: Any, name: str, options: dict[str, Any]) -> None:
        super().__init__(model, name, options)
        self.free: list[Any] = []
        self.is_traced = True
        """False at a point where no beam can be traced, whose outputs are masked."""

    def assemble(self, links: Links) -> None:
        """Build, or build again, and solve."""
        self.free = [each for each in self.model.all_parameters if each.is_tunable]
        self.has_memory = sets_parameters(self.model)
        self._links, self._values = links, [each.value for each in self.free]
        self._effects: dict[tuple[bool, ...], Effect] = {}
        self._computed = []
        self._at_signal_frequency: int | None = None
        self.is_traced = self._is_solved = True
        with building(self.model):
            SparseMatrixSimulation.__enter__(self)
        if self.signal:
            self._carrier_solves = self.carrier.num_solves
            self._with_carrier = self.signal.bits_of(
                each
                for each in self.signal.elements
                if refilling.follows_carrier(each, self.signal)
            )

    # What actions call.

    def run_carrier(self, force: bool = False) -> bool:
        if not self.follow():
            return False
        if force or not self._is_solved:
            self.carrier.run()
            self._is_solved = True
        return True

    def fill_carrier(self) -> bool:
        """Bring the carrier's equations up to date, as `run_carrier` does, but solve nothing."""
        if traced := self.modal_update():
            self.carrier.refill()
        return traced

    def tune_signal(self, frequency: float) -> None:
        """Bring the signal's equations up to date for this signal frequency, in hertz."""
        self.model.fsig.f.value = frequency
        self.signal.refill()

    def modal_update(self) -> bool:
        return self.follow()

    def update_map_data(self) -> None:
        super().update_map_data()
        if self.has_memory:
            self._follow_declared()
        elif self.follow():
            self.load_maps()

    # Following the model.

    def follow(self, solver: Any = None) -> bool:
        """Catch up with the free parameters, and mark what the solvers must fill again.

        A `solver` that is about to fill names itself. Return whether the beams could be traced.
        """
        values = [each.value for each in self.free]
        if values != self._values:
            changed = tuple(map(ne, values, self._values))
            self._values = values
            self.apply(self._effects.get(changed) or self._effect(changed))
        elif self.has_memory and self._computed:
            self._follow_declared()
        if solver is not None:
            if solver.forced_refill:
                solver.stale = solver.all
                # A response may have been given another carrier, which the readouts now hold.
                self._is_solved &= solver is self.carrier or self.model.force_refill
            if solver is self.signal and self._carrier_solves != self.carrier.num_solves:
                self._carrier_solves = self.carrier.num_solves
                solver.stale |= self._with_carrier
        return self.is_traced

    def is_plain(self, swept: Iterable[Any]) -> bool:
        """Tell whether Finesse's own loop is known to follow a sweep of these parameters."""
        return (
            not (self.signal or self.optics or self.changing_maps)
            and (not self.is_modal or self.trace_forest.empty())
            and handover.finesse_follows(with_dependents(swept, self._links))
        )

    @contextmanager
    def left_to_finesse(self) -> Iterator[None]:
        """Follow nothing inside the block, and everything after it."""
        self.fill_carrier()
        try:
            with handover.left_to_finesse(self):
                yield
        finally:
            self._values = [math.nan] * len(self.free)

    def apply(self, effect: Effect) -> None:
        """Redo what a change has made stale, short of filling."""
        self.update_all_parameter_values()
        if effect.carrier:
            self.carrier.stale |= effect.carrier_blocks
            self._is_solved, self._at_signal_frequency = False, None
        if signal := self.signal:
            signal.stale |= effect.signal_blocks
            if effect.signal_frequency:
                self.model_settings.fsig = float(self.model.fsig.f.value)
                signal.stale |= self._at_signal_frequency or self._find_those_at_signal_frequency()
        if not self.is_modal:
            return
        if self.has_memory:
            self._follow_declared(effect.parameters)
        if effect.beams or effect.tilts or self.changing_maps:
            self._retrace(effect)
        elif effect.carrier:
            self.update_cavities()
        if self._computed and self.is_traced and not self.has_memory:
            self._new_maps([each for each in self._computed if each.follow(effect.parameters)])

    def trace_anew(self) -> Any:
        """Trace the model's beams, as a new build would."""
        return self.model.beam_trace(**self.model.sim_initial_trace_args)

    def load_maps(self) -> None:
        """Take the maps that are on the model now."""
        self._new_maps([optic for optic in self.optics if optic.load_map()])
        self._computed = [optic for optic in self.optics if optic.is_computed]

    def tell_concerns(self) -> None:
        """Warn of lost couplings, of maps that are left to Finesse, and of coarse ones."""
        if self._lost:
            self.settings.tell(
                "lost couplings",
                f"Finesse loses a sideband's coupling to rounding in {self._lost}, so results "
                "can be wrong. Give the lasers and modulators whole numbers of hertz.",
            )
        if self._left:
            text = "Finesse integrates these maps itself, at its usual speed: "
            self.settings.tell(self._left, f"{text}{self._left}.")
        for optic in self.optics:
            for concern in filter(None, (coupling.concern for coupling in optic.couplings)):
                name, kind = optic.element.name, type(concern)
                self.settings.tell(f"{kind} of {name}", f"The map of {name}: {concern}", kind)

    def _effect(self, changed: tuple[bool, ...]) -> Effect:
        roots = [each for each, differs in zip(self.free, changed, strict=True) if differs]
        self._effects[changed] = Effect.of(roots, self._links, self)
        return self._effects[changed]

    def _find_those_at_signal_frequency(self) -> int:
        following = filter(refilling.follows_signal_frequency, self.signal.elements)
        bits: int = self.signal.bits_of(following)
        self._at_signal_frequency = bits
        return bits

    def _retrace(self, effect: Effect) -> None:
        self.is_traced = SparseMatrixSimulation.modal_update(self)
        if self.changing_maps:
            self._touch([workspace.owner for workspace in self.changing_maps.values()])
        if self.is_traced and self.optics:
            if effect.beams:
                with building(self.model):
                    self._basis.read(self, self._retraced)
            owners = {id(each.owner) for each in effect.parameters}
            changed = [o for o in self.optics if (effect.beams or id(o.element) in owners)]
            if sum(optic.update() for optic in changed):
                self.tell_concerns()

    def _follow_declared(self, changed: Iterable[Any] = ()) -> None:
        due = [optic for optic in self._computed if optic.is_due()]
        left = (map_of(workspace.owner) for workspace in self.changing_maps.values())
        declared = {id(each) for data in left if data for each in data.parameter_dependencies}
        if due or not declared.isdisjoint(map(id, changed)):
            with suppress(BeamTraceException):
                self.trace_anew()  # Thermal maps read their spot size from the model.
            self._new_maps([optic for optic in due if optic.load_map()])

    def _new_maps(self, optics: list[Optic]) -> None:
        if optics and self.is_traced:
            self._touch([optic.element for optic in optics if optic.update()])
            self.tell_concerns()

    def _touch(self, elements: list[Any]) -> None:
        self._is_solved = False
        for solver in filter(None, (self.carrier, self.signal)):
            solver.stale |= solver.bits_of(elements)


def has_memory(model: Any) -> bool:
    """Tell whether the model's elements or maps set its parameters, so that history counts."""
    stepping = (isinstance(each, TemporalQuasiStaticElement) for each in model.elements.values())
    return any(stepping) or sets_parameters(model)


def sets_parameters(model: Any) -> bool:
    """Tell whether a build is known to do so, by the maps that it evaluates."""
    return any(
        isinstance(element, RelaxingElement)
        or ((data := map_of(element)) is not None and maps.sets_a_lens(data))
        for element in model.elements.values()
    )
