"""The simulation of a model inside `converged`, which checks each point that is read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from finesse.exceptions import LostLock

from romhom._support.arrays import Complexes
from romhom.finesse.convergence import refusals
from romhom.finesse.convergence.tables.projection import Point, Projection
from romhom.finesse.convergence.tables.refiner import STALLED, Refiner
from romhom.finesse.convergence.wiring import TableOptic, Wiring
from romhom.finesse.optics import added
from romhom.finesse.optics.mismatch import Q
from romhom.finesse.optics.paths import map_attribute, map_of
from romhom.finesse.solver.simulation import Simulation

T = TypeVar("T")

_ROUNDS = 10
# A search starts from fields whose residual is within this many times what is allowed at its end.
_SEARCH_SLACK = 1000.0


@dataclass(frozen=True)
class Reading:
    """The carrier at a point that the user has read, and the model as it was there."""

    projection: Projection
    amplitudes: Complexes
    """[node, frequency, slot], in √W."""
    frequencies: list[float]
    beams: dict[Any, Q]
    """By node, in the order of the `amplitudes`."""
    values: list[tuple[Any, Any]]
    """Each parameter with its value."""
    maps: Sequence[tuple[Any, str, Any]] = ()
    indices: Sequence[float] = ()
    """The refractive index at each node."""


class ConvergedSimulation(Simulation):
    """Its model has the slots of the added fields for as long as a run lasts."""

    optic_type = TableOptic
    refiner: Refiner
    wiring: Wiring

    def __init__(self, model: Any, name: str, options: dict[str, Any]) -> None:
        settings = replace(options["romhom"], solver="blocks", check=0.0)
        super().__init__(model, name, {**options, "romhom": settings})
        self._is_held = True
        self._steps: list[Point] | None = None
        self._has_held_signal = False
        self._last: Reading | None = None

    def __enter__(self) -> None:
        self.block = added.blocks[self.model]
        if "wiring" in vars(self) and self.refiner is not self.block.refiner:
            self.wiring.is_retraced = True
        self.refiner, self._is_held, self._is_entered = self.block.refiner, True, False
        self._checked: int | None = None
        super().__enter__()
        self._is_held, self._is_entered = False, True

    def __exit__(self, *exception: object) -> None:
        try:
            if self._last:
                self.block.reading = self._with_model(self._last)
            super().__exit__(*exception)
        finally:
            self._last = None
            self.block.slots.remove()

    def build(self) -> None:
        self.__dict__.pop("wiring", None)
        super().build()
        self.wiring, self._checked = Wiring(self, self.block.slots.own), None
        if self.signal:
            self._angular = {self.signal.field(n): n for n in refusals.angular_nodes(self)}
            self._solve_unchecked, self.signal.solve = self.signal.solve, self._solve_signal

    def compute_knm_matrices(self) -> None:
        super().compute_knm_matrices()
        if "wiring" in vars(self):
            self.wiring.is_retraced = True

    def run_carrier(self, force: bool = False) -> bool:
        if not super().run_carrier(force):
            return False
        if network := self.wiring.network():
            self.refiner.adopt(network, self.wiring.slots, self.wiring.names)
        if getattr(self.wiring, "projection", None) is not self.refiner.projection:
            self._install()
        if not self._is_held:
            self._check_carrier()
        elif self._steps is not None:
            self._steps.append(self.wiring.point(self.carrier))
        return True

    def holding(self, work: Callable[[], T], slopes: bool = False) -> T:
        """Return `work()` on fields that stay as they are. If more are needed, do it again.

        With `slopes`, the work takes the difference of each two solutions, which must hold too.
        """
        if self._is_held:
            return work()
        with self._held():
            traced = self.run_carrier()
        if traced:
            self._check_carrier(1.0 if slopes else _SEARCH_SLACK)
        self._has_held_signal = False
        for remaining in reversed(range(_ROUNDS)):
            steps: list[Point] = []
            try:
                with self._held(steps if slopes else None):
                    result = work()
            except LostLock:
                if remaining < _ROUNDS - 2 or not self._mends([]):
                    raise
                continue
            if not remaining:
                self.refiner.tell("stalled", STALLED.format(self.refiner.tolerance))
            elif not self._mends(steps):
                break
        return result

    def tables(self, node: Any) -> Complexes:
        """Return the carrier at a node as tables [frequency, n, m], in Finesse's units."""
        number, count = self.wiring.numbers[node.full_name], self.carrier.optical_frequencies.size
        amplitudes = np.array([self.carrier.node_field_vector(node, i) for i in range(count)])
        return self.wiring.projection.table(number, amplitudes)

    @contextmanager
    def _held(self, steps: list[Point] | None = None) -> Iterator[None]:
        self._is_held, self._steps = True, steps
        try:
            yield
        finally:
            self._is_held, self._steps = False, None

    def _mends(self, steps: list[Point]) -> bool:
        """Check the point at which a search has ended. Tell whether the fields have changed."""
        before = self.refiner.projection
        if self.run_carrier() and self.refiner.projection is before:
            if self._has_held_signal:  # The search has read a signal, which must hold too.
                self.run_signal(False)
            for start, end in zip(steps[::2], steps[1::2], strict=True):
                if self.refiner.improve(self._carrier, self._supplied, end.less(start)):
                    self._install()
                    break
        return self.refiner.projection is not before

    def _install(self) -> None:
        self.wiring.install(self.refiner.projection)
        super().run_carrier(force=True)

    def _check_carrier(self, slack: float = 1.0) -> None:
        if self._checked == self.carrier.num_solves:
            return
        for _ in range(_ROUNDS):
            self._carrier = self.wiring.point(self.carrier)
            self._supplied = self.wiring.supplied(self._carrier)
            if not self.refiner.improve(self._carrier, self._supplied, slack=slack):
                break
            self._install()
        else:
            self._carrier = self.wiring.point(self.carrier)
            self.refiner.tell("stalled", STALLED.format(self.refiner.tolerance))
        if slack == 1:
            self._checked = self.carrier.num_solves
            self._note_point()

    def _solve_signal(self) -> None:
        """Stand in for the signal solver's `solve`, whose sources are in place."""
        signal = self.signal
        sources = np.array(signal.out_view)
        self._solve_unchecked()
        if self._is_held and not self._is_entered:
            return
        for unknown, node in self._angular.items():
            if signal.out_view[unknown]:
                raise added.refusal(f"The angular signal {node.full_name}")
        if self._is_held:
            self._has_held_signal = True
            return
        self._check_carrier()
        for _ in range(_ROUNDS):
            if not self.refiner.improve(self._carrier, self._supplied, self.wiring.point(signal)):
                break
            self._install()
            self._check_carrier()
            signal.refill()
            np.asarray(signal.out_view)[:] = sources
            self._solve_unchecked()
        else:
            self.refiner.tell("stalled", STALLED.format(self.refiner.tolerance))
        self._note_point()

    def _note_point(self) -> None:
        # A sweep puts its parameters back at its end. No others can change within a run.
        values = [(each, each.value) for each in self.request.tuned]
        hertz = [each.f for each in self.carrier.optical_frequencies.frequencies]
        wiring, scale = self.wiring, (self.model_settings.EPSILON0_C / 2) ** 0.5
        self._last = Reading(
            wiring.projection, scale * self._carrier.amplitudes, hertz, wiring.basis.beams, values
        )

    def _with_model(self, last: Reading) -> Reading:
        """Add what has been the same all through the run."""
        model, trace = self.model, self.initial_trace_sol
        elements = model.elements.values()
        return replace(
            last,
            values=[(each, each.value) for each in model.all_parameters] + last.values,
            maps=[(each, name, map_of(each)) for each in elements if (name := map_attribute(each))],
            indices=[trace[node].qx.nr for node in last.beams],
        )
