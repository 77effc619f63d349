"""A study's results in memory, and the dataset that they make."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import NDArray

from pipeline.studies.points import FAILURE, FINISHED, Points, require_name
from romhom._support.arrays import Numbers
from romhom._support.sizes import byte_size
from romhom.errors import RomhomError

if TYPE_CHECKING:
    import xarray


class Results:
    """Arrays over the numbers of the points. The first point to succeed decides the `values`."""

    def __init__(self, points: Points) -> None:
        self.points = points
        self.finished = np.zeros(points.count, bool)
        self.failure = np.full(points.count, "", object)
        self.values: dict[str, Numbers] = {}
        self.changed: list[int] = []
        """The points that a store has yet to take."""

    def succeed(self, number: int, outcome: dict[str, Any]) -> None:
        """Take a point's values, or refuse ones that do not fit the others'."""
        if not self.values:
            self.allocate({name: np.shape(value) for name, value in outcome.items()})
        shapes = {name: getattr(value, "shape", ()) for name, value in outcome.items()}
        if shapes != (others := {name: each.shape[1:] for name, each in self.values.items()}):
            raise RomhomError(
                f"evaluate returned the names and shapes {shapes}, and for another point {others}. "
                "Return the same for every point, or name a new store."
            )
        for name, value in outcome.items():
            if np.iscomplexobj(value):
                self.values[name] = self.values[name].astype(complex, copy=False)
            self.values[name][number] = value
        self.finished[number], self.failure[number] = True, ""
        self.changed.append(number)

    def fail(self, number: int, message: str) -> None:
        """Take the reason for which a point has no values."""
        self.failure[number] = message
        self.changed.append(number)

    def allocate(self, shapes: dict[str, tuple[int, ...]]) -> None:
        """Make room for results of these shapes, all NaN."""
        taken = {*self.points.values, *self.points.dimensions, FINISHED, FAILURE}
        taken |= {own for name, shape in shapes.items() for own in _own_dimensions(name, shape)}
        for name, shape in shapes.items():
            require_name("A result", name, taken)
            for own in _own_dimensions(name, shape):
                require_name(f"An axis of the result {name!r}", own, self.points.values)
        count = self.points.count
        size = 8 * count * sum(map(math.prod, shapes.values()))
        if size > (memory := psutil.virtual_memory().total):
            raise RomhomError(
                f"The results of {count:,} points take {byte_size(size)}, and this machine has "
                f"{byte_size(memory)}. Return less from each point, or part the study."
            )
        self.values = {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}

    def on_grid(self, name: str) -> tuple[tuple[str, ...], NDArray[Any]]:
        """Return the dimensions of a result, `finished` or `failure`, and a view that has them."""
        flat = (self.values | {FINISHED: self.finished, FAILURE: self.failure})[name]
        dimensions = *self.points.dimensions, *_own_dimensions(name, flat.shape[1:])
        return dimensions, flat.reshape(self.points.shape + flat.shape[1:])

    def dataset(self) -> "xarray.Dataset":
        """Return the results, with the parameters, `finished` and `failure` as coordinates."""
        import xarray

        fates = {name: self.on_grid(name) for name in (FINISHED, FAILURE)}
        values = {name: self.on_grid(name) for name in self.values}
        return xarray.Dataset(values, self.points.coordinates() | fates)


def _own_dimensions(name: str, shape: tuple[int, ...]) -> Iterator[str]:
    return (f"{name}_{axis}" for axis in range(len(shape)))
