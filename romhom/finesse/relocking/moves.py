"""The way from a model's values and maps to new ones, and going it in lock."""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from finesse.components import Laser, Surface
from finesse.exceptions import FinesseException
from finesse.knm import Map

from romhom._support.arrays import Reals
from romhom.errors import RomhomError
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_attribute, map_of
from romhom.finesse.relocking.lock import Lock, Lost, check_kept, in_halves
from romhom.finesse.relocking.names import find_parameters, mapped_element
from romhom.finesse.relocking.values import put_back, references, values_of
from romhom.finesse.running import run
from romhom.maps import MirrorMap

Move = Callable[[float], None]
"""Sets something to its value at a share of the way."""

_INVERTED = "Rcx", "Rcy", "f", "fx", "fy"


def move_in_lock(model: Any, changes: Mapping[str, Any], action: Any) -> Any:
    """Do what `relock` promises."""
    lock = Lock(model, action)
    moves = [move for name, end in changes.items() for move in _moves(model, name, end, lock)]
    mapped = [element for name in changes if (element := mapped_element(model, name))]
    powers, solution, reached = None, None, 0.0

    def step(start: float, stop: float) -> None:
        nonlocal powers, solution, reached
        values, former = values_of(model), [map_of(element) for element in mapped]
        try:
            for move in moves if stop else ():
                move(stop)
            powers, solution = lock.run(partial(_gains, powers if lock.action else None))
            reached = stop
        except BaseException:
            put_back(values)
            for element, data in zip(mapped, former, strict=True):
                setattr(element, str(map_attribute(element)), data)
            raise

    try:
        step(0.0, 0.0)
        in_halves(step)
    except Lost as failure:
        if solution is None:
            raise RomhomError(
                f"The lock fails before anything is changed: {failure}. Start from an operating "
                "point, with the locks' gains set."
            ) from failure
        raise RomhomError(
            f"The lock is lost {reached:.1%} of the way to the new {', '.join(changes):.200}: "
            f"{failure}. The model is left there, in lock. Set the locks' gains and phases again, "
            "or ask for less."
        ) from failure
    return solution if model.analysis is None else run(model)


def _gains(before: Reals | None, simulation: Any) -> Reals:
    """Return the light that arrives at each surface, per watt of the lasers."""
    carrier, model = simulation.carrier, simulation.model
    surfaces = [each for each in model.components if isinstance(each, Surface)]
    nodes = [node for each in surfaces for node in each.optical_nodes if node.is_input]
    width, fields = carrier.optical_frequencies.size * carrier.nhoms, np.asarray(carrier.out_view)
    starts = np.array([carrier.field(node, 0, 0) for node in nodes], np.intp)
    powers = np.square(abs(fields[starts[:, None] + np.arange(width)])).sum(axis=1)
    total = sum(float(each.P) for each in model.components if isinstance(each, Laser))
    gains: Reals = powers / (total or 1.0)
    if before is not None and before.any():
        check_kept(before, gains)
    return gains


def _moves(model: Any, name: Any, end: Any, lock: Lock) -> list[Move]:
    if not isinstance(name, str):
        raise RomhomError(f"changes holds {name!r:.80}; give a name, such as 'ETM.Rc'.")
    if element := mapped_element(model, name):
        return [_map_move(name, element, end)]
    parameters = find_parameters(model, "changes", name)
    if any(parameter is each for parameter in parameters for each in lock.firsts):
        raise RomhomError(f"{name} is set by the lock. Change that lock's offset, or disable it.")
    locked = {each.full_name for each in lock.firsts}
    if drivers := sorted(locked & set().union(*(references(p.value) for p in parameters))):
        raise RomhomError(
            f"{name} follows {', '.join(drivers)}, which the lock sets, and a number would cut "
            "that link. Add a variable to its expression, and change the variable."
        )
    return [_number_move(name, parameter, end) for parameter in parameters]


def _number_move(name: str, parameter: Any, end: Any) -> Move:
    start = parameter.eval()
    inverted = parameter.is_geometric and parameter.name in _INVERTED
    for value in (start, end):
        is_number = isinstance(value, numbers.Real) and parameter.datatype is float
        if not is_number or not (abs(value) > 0 if inverted else math.isfinite(value)):
            raise RomhomError(
                f"{name} cannot move in steps from {start!r:.40} to {end!r:.40}. Give a real "
                "number at both ends, or set it yourself before relock."
            )

    def move(share: float) -> None:
        if share == 1:
            value = end
        elif inverted:
            value = 1 / power if (power := (1 - share) / start + share / end) else math.inf
        else:
            value = (1 - share) * start + share * end
        try:
            parameter.value = float(value)
        except (FinesseException, ValueError) as error:
            raise RomhomError(f"{name} cannot be set to {value:g}: {error}") from error

    return move


def _map_move(name: str, element: Any, end: Any) -> Move:
    start, end = map_of(element), end.to_finesse() if isinstance(end, MirrorMap) else end
    for data in (start, end):
        if data is not None and not _is_plain(data):
            raise RomhomError(
                f"{name} cannot move in steps to or from {data!r:.60}. Give a plain Map of real "
                "arrays, a MirrorMap or None, or set it yourself before relock."
            )

    def move(share: float) -> None:
        between = end
        if share < 1 and (grid := start if end is None else end) is not None:
            first, last = (_layers(data, grid) for data in (start, end))
            between = Map(grid.x, grid.y, *((1 - share) * first + share * last))
        setattr(element, str(map_attribute(element)), between)

    return move


def _is_plain(data: Any) -> bool:
    return type(data) is Map and not (
        maps.is_function(data)
        or maps.is_focusing(data)
        or np.iscomplexobj(data.opd)
        or np.iscomplexobj(data.amplitude)
    )


def _layers(data: Any, grid: Any) -> Reals:
    """Return the heights and amplitudes of a map, or of none, on the pixels of `grid`."""
    if data is None:
        return np.array([np.zeros(grid.opd.shape), np.ones(grid.opd.shape)])
    if np.array_equal(data.x, grid.x) and np.array_equal(data.y, grid.y):
        return np.array([data.opd, data.amplitude])
    mirror = MirrorMap(data.x, data.y, height=data.opd, amplitude=data.amplitude)
    mirror = mirror.resampled(grid.x, grid.y)
    return np.array([mirror.height, mirror.amplitude])
