"""What has to be done again when some parameters have changed."""

from collections.abc import Iterable
from typing import Any

from finesse.detectors.general import Detector

from romhom.finesse.compat import refilling
from romhom.finesse.compat.coincidences import is_frequency
from romhom.finesse.reuse.links import moves_beams, with_dependents


class Effect:
    """The reach, in a `simulation`, of a change in the free parameters `roots`."""

    def __init__(self, roots: list[Any], simulation: Any) -> None:
        validity, fsig, modal = simulation.validity, simulation.model.fsig.f, simulation.is_modal
        self.parameters = with_dependents(roots, validity.links)
        """The roots, and their dependents."""
        physical = [
            p for p in self.parameters if p is not fsig and not isinstance(p.owner, Detector)
        ]
        self.owners = {id(each.owner) for each in physical}
        """The ids of the elements that have changed. With none, the carrier stays as it is."""
        self.beams = modal and any(map(moves_beams, physical))
        self.tilts = modal and any(each.name in ("xbeta", "ybeta") for each in physical)
        self.signal_frequency = any(each is fsig for each in self.parameters)
        ids = set(map(id, physical))
        self.nodes = [node for node, causes in validity.retrace.causes.items() if causes & ids]
        """Those whose beams may have moved."""
        everywhere = self.beams or any(map(is_frequency, physical))
        self.carrier_blocks, self.signal_blocks = (
            solver and (solver.all if everywhere else solver.bits(physical))
            for solver in (simulation.carrier, simulation.signal)
        )
        """The elements to fill again, as `Solver.bits` gives them."""


class Staleness:
    """Marks the elements that the solvers of a build must fill again."""

    def __init__(self, carrier: Any, signal: Any) -> None:
        self._carrier, self._signal, self._solves = carrier, signal, carrier.num_solves
        self.is_solved = True
        """Whether the carrier's last solution still holds."""
        self._at_signal_frequency: int | None = None
        if signal:
            following = (e for e in signal.elements if refilling.follows_carrier(e, signal))
            self._with_carrier = signal.bits_of(following)

    def mark(self, effect: Effect) -> None:
        """Mark what new parameters reach."""
        if effect.owners:
            self._carrier.stale |= effect.carrier_blocks
            self.is_solved, self._at_signal_frequency = False, None
        if signal := self._signal:
            signal.stale |= effect.signal_blocks
            if effect.signal_frequency:
                if self._at_signal_frequency is None:
                    following = filter(refilling.follows_signal_frequency, signal.elements)
                    self._at_signal_frequency = signal.bits_of(following)
                signal.stale |= self._at_signal_frequency

    def touch(self, elements: Iterable[Any]) -> None:
        """Mark elements whose matrices are new."""
        self.is_solved = False
        for solver in filter(None, (self._carrier, self._signal)):
            solver.stale |= solver.bits_of(elements)

    def before_filling(self, solver: Any, model: Any) -> None:
        """Mark what follows from the state of the solvers themselves."""
        if solver.forced_refill:
            solver.stale = solver.all
            # A response may have been given another carrier, which the readouts now hold.
            self.is_solved &= solver is self._carrier or model.force_refill
        if solver is self._signal and self._solves != self._carrier.num_solves:
            self._solves = self._carrier.num_solves
            solver.stale |= self._with_carrier
