"""A signal's derivative along a direction: by the knobs, by the carrier, and by the maps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from finesse.knm import Map

from romhom._support.arrays import Complexes, Reals
from romhom.finesse.gradients.differences import Slope, Terms
from romhom.finesse.gradients.expressions import Dual
from romhom.finesse.gradients.linear import Direction, Linear
from romhom.finesse.gradients.signals.slopes import Change, Slopes
from romhom.finesse.gradients.signals.sweep import sweep
from romhom.finesse.optics.paths import map_attribute, map_of

# The equations are linear in the carrier, so its step need only be far above rounding.
_SHARE_OF_CARRIER = 1e-3
# In wavelengths, at a map's highest pixel. The error is about 25 times its square.
_HEIGHT = 1e-5


def along(
    linear: Linear,
    slopes: Slopes,
    of_knobs: Sequence[Change],
    directions: Sequence[Direction],
    advance: Callable[[], None],
) -> list[dict[str, Dual]]:
    """Return, for each frequency, each detector's reading and its slopes along the directions."""
    simulation, adjoint = linear.simulation, linear.adjoint
    changes, columns = list(of_knobs), []

    def add(slope_of: Callable[[Terms], Slope], index: int) -> None:
        first = slope_of(slopes.terms)
        changes.append(slopes.change(first, (), slope_of, partial(moved, 0 * adjoint.fields, 0.0)))
        columns.append(index)

    def moved(fields: Complexes, amount: float, read: Callable[[Any], Complexes]) -> Complexes:
        adjoint.show(simulation, adjoint.fields + amount * fields)
        return read(simulation)

    def raised(heights: Mapping[Any, Reals], amount: float, read: Any) -> Complexes:
        with _raising(heights, amount):
            simulation.update_map_data()
            simulation.fill_carrier()
            return moved(adjoint.fields, 0.0, read)

    for index, direction in enumerate(directions):
        if (fields := linear.fields(direction)).any():
            step = _SHARE_OF_CARRIER / (abs(fields) / adjoint.sizes[: fields.size]).max()
            add(partial(_central, partial(moved, fields), step), index)
    for index, direction in enumerate(directions):
        if highest := max((abs(each).max() for each in direction.heights.values()), default=0):
            step = _HEIGHT * simulation.model.lambda0 / highest
            add(partial(_central, partial(raised, direction.heights), step), index)
    if any(direction.heights for direction in directions):
        raised({}, 0.0, slopes.terms.read)
    adjoint.show(simulation, adjoint.fields)

    amounts = np.reshape([each.amounts for each in directions], (len(directions), len(of_knobs))).T
    mixture = np.concatenate([amounts, np.eye(len(directions))[columns]])
    return [
        {name: Dual(value, np.asarray(found) @ mixture) for name, (value, found) in each.items()}
        for each in sweep(simulation, slopes, changes, advance)
    ]


def _central(sample: Callable[[float, Any], Complexes], step: float, terms: Terms) -> Slope:
    change = sample(step, terms.read) - sample(-step, terms.read)
    entries = np.flatnonzero(change)
    return Slope(entries, change[entries] / (2 * step), np.zeros(entries.size))


@contextmanager
def _raising(heights: Mapping[Any, Reals], amount: float) -> Iterator[None]:
    former = {element: map_of(element) for element in heights}
    try:
        for element, data in former.items():
            higher = Map(data.x, data.y, data.opd + amount * heights[element], data.amplitude)
            setattr(element, str(map_attribute(element)), higher)
        yield
    finally:
        for element, data in former.items():
            setattr(element, str(map_attribute(element)), data)
