"""Which points are checked, and what the user hears of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from romhom._support.arrays import Complexes
from romhom._support.checks import warn
from romhom.finesse.checking.readings import Readings, of_detectors
from romhom.finesse.checking.reference import Measure, NoReference, Reference
from romhom.finesse.compat import private
from romhom.finesse.optics import added

# Its multiples fall evenly between whole numbers, and keep step with no loop of the user's.
_GOLDEN = (math.sqrt(5) - 1) / 2
_NAMES_SHOWN = 6


@dataclass(frozen=True)
class Disagreement:
    """A point at which romhom's result is not that of a single run of a new stock model.

    Attributes
    ----------
    detector : str
        The output that differs most, as a share of its value.
    ours, stock : float or complex
        Its two values. Of an array, they are the entries that differ most.
    others : tuple of str
        The other outputs that differ.
    changed : tuple of str
        The parameters that had changed since the model was built, as "name = value".
    """

    detector: str
    ours: complex
    stock: complex
    others: tuple[str, ...]
    changed: tuple[str, ...]

    def __str__(self) -> str:
        text = f"{self.detector} is {self.ours:.10g}, but {self.stock:.10g} in a new stock model."
        if self.others:
            text += f" These differ too: {_listed(self.others)}."
        return f"{text} Changed since the build: {_listed(self.changed) or 'no parameter'}."


class Checker:
    """Checks the points of one simulation, which tells it of each."""

    def __init__(self) -> None:
        self._runs, self._is_first = 0, False
        self._tried: set[int] = set()
        self._told: set[str] = set()
        self._reference: Reference | None = None
        self._point: list[Any] = []

    def begin(self) -> None:
        """Take note of a new run."""
        self._runs, self._is_first, self._told = self._runs + 1, True, set()

    def end(self) -> None:
        """Free the copy of the model."""
        self._reference = None

    def after_carrier(self, simulation: Any) -> None:
        """Check the detectors of the carrier, if this point is chosen. It has been counted."""
        self._reference = None
        if simulation.carrier.manual_rhs:  # No single run has the sources that an action sets.
            return
        if self.chooses(simulation, simulation.settings.tally.points - 1):
            self._point = _point(simulation)
            ours = of_detectors(simulation, carrier=True, signals=False, noises=False)
            self._reference = self.compare(simulation, ours, _read_detectors)

    def after_signals(self, simulation: Any, noises: bool) -> None:
        """Check the other detectors of the same point."""
        reference, self._reference = self._reference, None
        if reference and self._point == _point(simulation) and not simulation.signal.manual_rhs:
            ours = of_detectors(simulation, carrier=False, signals=True, noises=noises)
            self._judge(simulation, ours, lambda: reference)

    def chooses(self, simulation: Any, number: int) -> bool:
        """Tell whether to check the point with this number, counted from the last `enable`.

        A wrong reuse shows at a run's first point. So that is also checked when a build serves
        for the first, second, fourth, eighth time and so on, or follows a parameter that is new.
        """
        if any(simulation.model is each for each in added.blocks):
            return self._cannot(simulation, "converged adds fields that stock Finesse lacks")
        if simulation.has_memory:
            return self._cannot(simulation, "its maps or elements set its parameters")
        is_first, self._is_first = self._is_first, False
        if is_first and (reuses := self._runs - 1):
            moved = set(map(id, simulation.changes.in_parameters()))
            if reuses.bit_count() == 1 or moved - self._tried:
                self._tried |= moved
                return True
        return bool(number * _GOLDEN % 1 < simulation.settings.check)

    def compare(
        self, simulation: Any, ours: Readings, measure: Measure, action: Any = None
    ) -> Reference | None:
        """Check one point. Return its reference, unless there is none or it disagreed."""
        return self._judge(
            simulation, ours, lambda: Reference(simulation, measure, action), counts=True
        )

    def _judge(
        self, simulation: Any, ours: Readings, make: Callable[[], Reference], counts: bool = False
    ) -> Reference | None:
        tally = simulation.settings.tally
        try:
            reference = make()
            wrong = list(reference.disagreeing(ours))
        except NoReference as reason:
            self._cannot(simulation, str(reason))
            return None
        tally.checked += counts
        if not wrong:
            return reference
        found = _disagreement(wrong, simulation.changes.in_parameters())
        tally.disagreements.append(found)
        simulation.doubt = "a check disagreed with stock Finesse"
        if found.detector not in self._told:
            self._told.add(found.detector)
            warn(
                f"romhom disagrees with stock Finesse. {found} Do not trust this run. The next "
                "builds the model again. Please report this, with the script."
            )
        return None

    def _cannot(self, simulation: Any, reason: str) -> bool:
        simulation.settings.tell("check", f"romhom cannot check this model, since {reason}.")
        return False


def _point(simulation: Any) -> list[Any]:
    return [each.value for each in simulation.model.all_parameters if each.is_tunable]


def _read_detectors(model: Any, _: None, options: dict[str, type]) -> Readings:
    def read(simulation: Any) -> Readings:
        simulation.run_carrier(force=True)
        if signals := bool(simulation.signal):
            simulation.run_signal()
        return of_detectors(simulation, carrier=True, signals=signals, noises=signals)

    task = private.Task(read)
    model.run(task, simulation_options=options)
    readings: Readings = task.result
    return readings


def _disagreement(wrong: list[tuple[str, Complexes, Complexes]], moved: list[Any]) -> Disagreement:
    entries = {name: _furthest_apart(ours, stock) for name, ours, stock in wrong}
    worst, *others = sorted(entries, key=lambda name: -_share(*entries[name]))
    changed = tuple(f"{each.full_name} = {each.value}" for each in moved)
    return Disagreement(worst, *entries[worst], tuple(others), changed)


def _furthest_apart(ours: Complexes, stock: Complexes) -> tuple[complex, complex]:
    with np.errstate(all="ignore"):
        index = np.abs(ours - stock).argmax() if ours.shape == stock.shape else 0
    first, second = complex(ours.flat[index]), complex(stock.flat[index])
    return (first, second) if first.imag or second.imag else (first.real, second.real)


def _share(ours: complex, stock: complex) -> float:
    return abs(ours - stock) / (max(abs(ours), abs(stock)) or 1)


def _listed(names: tuple[str, ...]) -> str:
    rest = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
