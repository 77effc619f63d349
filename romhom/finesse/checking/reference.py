"""What single runs of a new stock model give for the present point, and whether ours agrees."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from finesse.analysis.actions.base import AnalysisState
from finesse.components import Space
from finesse.constants import values

from romhom._support.arrays import Complexes
from romhom.finesse.checking import chance
from romhom.finesse.checking.blurred import blurred_solvers
from romhom.finesse.checking.readings import Reading, Readings
from romhom.finesse.checking.stock import as_stock
from romhom.finesse.compat import private

TOLERANCE = 1e-8
"""The share of an output's largest entry by which it may always differ."""

# What our solvers and our interpolants may leave in an equation, as a share of its terms.
_ROUNDING = 1e-12
# Figures such as a mismatch, or the distance to a waist, are rounding alone where they are zero.
_NOTHING = 1e-9
_BLURRED_RUNS = 3
# Two blurred runs can be closer by chance than their blur is wide.
_MARGIN = 10

Measure = Callable[[Any, Any, dict[str, type]], Readings]
"""`(model, action, simulation_options)` runs the new model once."""


class NoReference(Exception):
    """Stock Finesse cannot copy this model, or run it at this point."""


class Reference:
    """A copy of a model in the middle of a run, and of its `action`. It runs only as needed."""

    def __init__(self, simulation: Any, measure: Measure, action: Any = None) -> None:
        self._generators = chance.generators_of(simulation.model)
        self._model, self._action = self._apart(partial(_new, simulation.model, action))
        self._measure, self._rounding = measure, _rounding(simulation)
        self._runs: list[Readings] = []

    def disagreeing(self, ours: Readings) -> Iterator[tuple[str, Complexes, Complexes]]:
        """Yield the name, our values and stock's for each output of ours that is wrong."""
        for name, reading in ours.items():
            if name in self._readings(0) and not self._agrees(name, reading):
                yield name, reading.values, self._readings(0)[name].values

    def _agrees(self, name: str, ours: Reading) -> bool:
        """Compare with the stock run. While there is doubt, appeal to blurred ones, one by one."""
        stock = self._readings(0)[name].values
        allowed = TOLERANCE * np.abs(stock[np.isfinite(stock)]).max(initial=0)
        if (gap := _distance(ours.values, stock)) <= allowed:
            return True
        if not ours.is_of_light:  # The radius of a flat wavefront has no digits either.
            return gap <= _NOTHING or _is_vast(ours.values) & _is_vast(stock)
        blurred: list[Complexes] = []
        while len(blurred) < _BLURRED_RUNS:
            blurred.append(self._readings(len(blurred) + 1)[name].values)
            blur = max(_distance(each, blurred[0]) for each in blurred)
            if _distance(ours.values, blurred[-1]) <= allowed + _MARGIN * blur < math.inf:
                return True
            if _MARGIN * gap <= _distance(blurred[-1], stock) < math.inf:
                return True  # We are far closer to stock than stock is sure of itself.
        return False

    def _readings(self, number: int) -> Readings:
        """Return the plain stock run for 0, and else a blurred one."""
        if number == len(self._runs):
            options = blurred_solvers(self._rounding, number) if number else {}
            work = partial(self._measure, self._model, self._action, options)
            self._runs.append(self._apart(work))
        return self._runs[number]

    def _apart(self, work: Callable[[], Any]) -> Any:
        """Return `work()` as stock Finesse does it, unseen by the user's script."""
        try:
            with chance.given_back(self._generators), warnings.catch_warnings(action="ignore"):
                return as_stock(work)
        except chance.HasDrawn:
            raise NoReference("the model draws random numbers") from None
        except Exception as error:
            raise NoReference(f"stock Finesse raises {error!r:.200}") from error


def _distance(these: Complexes, those: Complexes) -> float:
    finite = np.isfinite(those)
    if these.shape != those.shape or (np.isfinite(these) != finite).any():
        return math.inf
    return float(np.abs(these[finite] - those[finite]).max(initial=0))


def _is_vast(values: Complexes) -> bool:
    return bool((np.abs(values) > 1 / _NOTHING).all())


def _rounding(simulation: Any) -> float:
    """Return the share by which two right matrices of this model can differ."""
    solver = simulation.signal or simulation.carrier
    highest = max(abs(float(each.f)) for each in solver.optical_frequencies.frequencies)
    spaces = simulation.model.get_elements_of_type(Space)
    longest = max((float(each.L) * float(each.nr) for each in spaces), default=0)
    phase = math.tau * highest * longest / values.C_LIGHT
    tolerances = (each.tolerance for each in simulation.settings.interpolants)
    return max(_ROUNDING, math.ulp(phase), *tolerances)


def _new(model: Any, action: Any) -> tuple[Any, Any]:
    """Return a copy of a built model that holds nothing of the run, and its own `action`."""
    # A run notes itself at the nodes that it needs, and cannot be copied.
    users = (each for node in _nodes(model) for each in node.used_in_detector_output)
    memo: dict[int, Any] = {id(each): None for each in users if isinstance(each, AnalysisState)}
    new = copy.deepcopy(model, memo)
    for node in _nodes(new):
        node.used_in_detector_output[:] = [each for each in node.used_in_detector_output if each]
    for parameter in new.all_parameters:
        if parameter.is_tunable:
            parameter.is_tunable = False
            parameter.value = parameter.value  # A sweep sets a value without its ray matrices.
    private.refresh_ray_matrices(new)
    return new, copy.deepcopy(action, memo)


def _nodes(model: Any) -> list[Any]:
    return [*model.signal_nodes, *model.optical_nodes]
