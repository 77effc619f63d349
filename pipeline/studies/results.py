"""A study's results in memory, and the dataset that they make."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import NDArray

from pipeline.eim.plain import stated_unit
from pipeline.studies.outcomes import Coordinate, Labelled, Outcome, nothing, values_of
from pipeline.studies.points import FAILURE, FINISHED, Points, require_name
from romhom._support.arrays import Indices, Numbers
from romhom._support.sizes import byte_size
from romhom.errors import RomhomError

if TYPE_CHECKING:
    import xarray


class MisfitError(RomhomError):
    """A point's results do not go with those of the others."""


@dataclass(frozen=True)
class Form:
    """What one result is at every point: its own axes, and what labels them."""

    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, result: Any) -> "Form":
        """Return the form of a point's result."""
        shape = getattr(values_of(result), "shape", ())
        numbered = tuple(f"{name}_{axis}" for axis in range(len(shape)))
        if not isinstance(result, Labelled):
            return cls(shape, numbered)
        dimensions = numbered if result.dimensions is None else result.dimensions
        return cls(shape, dimensions, result.coordinates, result.attributes)

    def joined(self, name: str, other: "Form") -> "Form":
        """Return this form with the attributes on which both agree, or refuse the `other`.

        A unit that only one of them states is kept, so that later points are held to it.
        """
        units = stated_unit(other.attributes), stated_unit(self.attributes)
        ours, theirs = self.coordinates, other.coordinates
        if other.dimensions != self.dimensions:
            difference = f"the dimensions {other.dimensions}, and for another {self.dimensions}"
        elif all(units) and units[0] != units[1]:
            difference = f"the unit {units[0]!r}, and for another {units[1]!r}"
        elif unlike := [
            key
            for key in ours | theirs
            if not (key in ours and key in theirs and ours[key].equals(theirs[key]))
        ]:
            difference = f"another coordinate {unlike[0]!r} than for the others"
        else:
            agreed = {
                key: value
                for key, value in self.attributes.items()
                if key in other.attributes and repr(other.attributes[key]) == repr(value)
            }
            if any(units) and not stated_unit(agreed):
                agreed["units"] = units[0] or units[1]
            is_same = repr(agreed) == repr(self.attributes)
            return self if is_same else replace(self, attributes=agreed)
        raise MisfitError(f"For this point {name!r} has {difference}. {_SAME}")


_SAME = "Return the same for every point, or name a new store."


class Results:
    """Arrays over the numbers of the points, with the `forms` that the first results had.

    A scalar NaN goes with any form, and a result that has only been that has none yet.
    """

    def __init__(self, points: Points) -> None:
        self.points = points
        self.finished = np.zeros(points.count, bool)
        self.failure = np.full(points.count, "", object)
        self.values: dict[str, Numbers] = {}
        self.forms: dict[str, Form] = {}
        self.changed: list[int] = []
        """The points that a store has yet to take."""
        self.revision = 0
        """Counts the times at which the arrays have changed their form or their type."""

    def succeed(self, number: int, outcome: Outcome) -> None:
        """Take a point's values, or refuse ones that do not fit the others'."""
        if not self._is_like_the_others(outcome):
            self._make_room(outcome)
        for name, result in outcome.items():
            values = values_of(result)
            is_complex = type(values) is not float and np.iscomplexobj(values)
            if is_complex and self.values[name].dtype != complex:
                self.values[name] = _complex(self.values[name])
                self.revision += 1
            is_real = not is_complex and self.values[name].dtype == complex
            self.values[name][number] = _complex(values) if is_real else values
        self.finished[number], self.failure[number] = True, ""
        self.changed.append(number)

    def fail(self, number: int, message: str) -> None:
        """Take the reason for which a point has no values."""
        self.failure[number] = message
        self.changed.append(number)

    def clear(self) -> Indices:
        """Forget all values and their forms, and return the points that had some."""
        numbers = np.flatnonzero(self.finished)
        self.finished[:], self.values, self.forms = False, {}, {}
        self.revision += 1
        return numbers

    def reform(self, forms: dict[str, Form]) -> None:
        """Give the results these forms. One that is new, or changes its shape, is all NaN."""
        self._require_names(forms)
        count = self.points.count
        size = 8 * count * sum(math.prod(form.shape) for form in forms.values())
        if size > (memory := psutil.virtual_memory().total):
            raise RomhomError(
                f"The results of {count:,} points take {byte_size(size)}, and this machine has "
                f"{byte_size(memory)}. Return less from each point, or part the study."
            )
        self.revision += bool(self.forms)
        for name, form in forms.items():
            if name not in self.forms or self.forms[name].shape != form.shape:
                self.values[name] = np.full((count, *form.shape), np.nan)
        self.forms = forms

    def grown(self, points: Points, numbers: Indices) -> "Results":
        """Return these results among more `points`, where they have those `numbers`."""
        grown = Results(points)
        grown.reform(self.forms)
        grown.finished[numbers], grown.failure[numbers] = self.finished, self.failure
        for name, values in self.values.items():
            if values.dtype == complex:
                grown.values[name] = _complex(grown.values[name])
            grown.values[name][numbers] = values
        return grown

    def labels(self) -> dict[str, Coordinate]:
        """Return the coordinates that came with the results."""
        return {key: each for form in self.forms.values() for key, each in form.coordinates.items()}

    def on_grid(self, name: str) -> tuple[tuple[str, ...], NDArray[Any]]:
        """Return the dimensions of a result, `finished` or `failure`, and a view that has them."""
        flat = (self.values | {FINISHED: self.finished, FAILURE: self.failure})[name]
        own = self.forms[name].dimensions if name in self.forms else ()
        return (*self.points.dimensions, *own), flat.reshape(self.points.shape + flat.shape[1:])

    def dataset(self) -> "xarray.Dataset":
        """Return the results, with the parameters, `finished` and `failure` as coordinates."""
        import xarray

        fates = {name: self.on_grid(name) for name in (FINISHED, FAILURE)}
        values = {name: (*self.on_grid(name), form.attributes) for name, form in self.forms.items()}
        return xarray.Dataset(values, self.points.coordinates() | self.labels() | fates)

    def _is_like_the_others(self, outcome: Outcome) -> bool:
        """Tell quickly of plain results that they need no closer look."""
        return outcome.keys() == self.forms.keys() and all(
            type(outcome[name]) is float and not (form.shape or form.attributes or form.coordinates)
            for name, form in self.forms.items()
        )

    def _make_room(self, outcome: Outcome) -> None:
        new = {name: self._form(name, result) for name, result in outcome.items()}
        if self.forms and new.keys() != self.forms.keys():
            raise self._other_shapes(new)
        forms = dict(self.forms or new)
        for name, old in self.forms.items():
            if _is_nan(values_of(outcome[name])):
                continue
            if not old.shape and new[name] != old and self._is_all_nan(name):
                forms[name] = new[name]
            elif new[name].shape != old.shape:
                raise self._other_shapes(new)
            else:
                forms[name] = old.joined(name, new[name])
        if any(form is not self.forms.get(name) for name, form in forms.items()):
            self.reform(forms)

    def _is_all_nan(self, name: str) -> bool:
        values = self.values[name]  # The first point's settles most cases at once.
        return bool(np.isnan(values[self.finished.argmax()]) and np.isnan(values).all())

    def _form(self, name: str, result: Any) -> Form:
        form = Form.of(name, result)
        # A scalar that is named like a parameter is what `.sel` has left of that.
        own = {
            key: each
            for key, each in form.coordinates.items()
            if each.dimensions or key not in self.points.values
        }
        return replace(form, coordinates=own)

    def _other_shapes(self, forms: dict[str, Form]) -> MisfitError:
        new, old = (
            {name: form.shape for name, form in each.items()} for each in (forms, self.forms)
        )
        return MisfitError(
            f"evaluate returned the names and shapes {new}, and for another point {old}. {_SAME}"
        )

    def _require_names(self, forms: dict[str, Form]) -> None:
        taken = {*self.points.values, *self.points.dimensions, FINISHED, FAILURE}
        lengths, labels = dict[str, int](), dict[str, Coordinate]()
        for name, form in forms.items():
            require_name("A result", name, taken)
            for own in (*form.dimensions, *form.coordinates):
                require_name(f"An axis of the result {name!r}", own, taken)
            unlike = [
                *(
                    key
                    for key, length in zip(form.dimensions, form.shape, strict=True)
                    if lengths.setdefault(key, length) != length
                ),
                *(
                    k
                    for k, each in form.coordinates.items()
                    if not each.equals(labels.setdefault(k, each))
                ),
            ]
            if unlike:
                raise RomhomError(
                    f"The axis {unlike[0]!r} of the result {name!r} differs from another of that "
                    "name. Give each a name of its own."
                )
        for name in forms:
            require_name("A result", name, {*lengths, *labels})


def _complex(reals: Any) -> Numbers:
    """Return `reals` as complex numbers, of which a NaN has neither part."""
    values = np.array(reals, complex)
    values[np.isnan(reals)] = nothing(values)
    return values


def _is_nan(result: Any) -> bool:
    return isinstance(result, float | complex) and result != result
