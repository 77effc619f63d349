"""The transposed solve, and the function whose plain derivative is the total one.

With A·x = b and a real reading y, let λ solve Aᵀ·λ = ∂y/∂x. Then y(x, p) + Re λᵀ·(b(p) − A(p)·x)
has the derivative of y with respect to any p, while x and λ stay as they are.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from romhom._support.arrays import Complexes, Indices, Numbers, Reals
from romhom.blocks import Unsolved
from romhom.errors import RomhomError
from romhom.finesse.gradients import detectors
from romhom.finesse.gradients.differences import Inadmissible, Slope

_MOST_BYTES = 2**29
# Two builds of one model agree to far less than this share.
_DRIFT = 1e-9


class Adjoint:
    """The fields x of a simulation as it stands, and a λ for each real number that is read.

    Those are the rows: the entries of each output in turn, and the two parts of a complex one.
    Each output is measured from its entry of `offsets`, a number or a parameter.
    There must be room for each row's derivatives with respect to as many `pixels`.
    """

    def __init__(
        self, simulation: Any, outputs: Sequence[Any], offsets: Sequence[Any], pixels: int
    ) -> None:
        simulation.run_carrier()
        carrier = simulation.carrier
        self.outputs, self._offsets, self.fields = outputs, offsets, np.array(carrier.out_view)
        self._places = _by_frequency(carrier)
        self._numbered: tuple[Any, Indices] = carrier, np.arange(self.fields.size)
        self.values = [detectors.reading(simulation, output) for output in outputs]
        readings = [real_rows(value, value) for value in self.values]
        self._starts = np.cumsum([0, *map(len, readings)])
        self._check_values(pixels)
        seeds = np.zeros((self._starts[-1], self.fields.size), np.complex128)
        for index, (output, value) in enumerate(zip(outputs, self.values, strict=True)):
            unknowns, slopes = detectors.tangent(simulation, output)
            # a·Re dx + b·Im dx = Re((a − ib)·dx)
            seeds[self.rows(index), unknowns] = real_rows(slopes, value).view(complex).conj()
        self.multipliers = self.solve(simulation, seeds, transposed=True)
        width = carrier.optical_frequencies.size * carrier.nhoms
        sizes = self._field_sizes(carrier, width)
        read = abs(np.concatenate([np.empty((0, 1)), *readings]).ravel()) + abs(seeds) @ sizes
        self.sizes: Reals = np.concatenate([sizes, np.where(read > 0, read, 1.0)])
        """What the rounding of each entry of `terms` is relative to."""
        self.groups = np.concatenate(
            [np.arange(sizes.size) // width, sizes.size + np.arange(read.size)]
        )
        """A number for each node and each reading, by entry of `terms`."""
        self._at_first = self.terms(simulation)

    def rows(self, index: int) -> slice:
        """Return the rows of the output with this index."""
        return slice(*self._starts[index : index + 2])

    def shaped(self, index: int, rows: Reals) -> Any:
        """Return that output's part of `rows`, with its shape in front, and complex if it is."""
        return from_real_rows(rows[self.rows(index)], self.values[index])[()]

    def solve(self, simulation: Any, vectors: Complexes, transposed: bool) -> Complexes:
        """Solve the carrier's equations, as last filled, for a vector or for rows of them."""
        there = self._numbers(simulation.carrier)
        try:
            found = simulation.carrier.system.solve(
                np.atleast_2d(vectors)[:, there.argsort()], transposed=transposed
            )
        except Unsolved:
            name = self.outputs[0].name if self.outputs else "the carrier"
            raise RomhomError(
                f"The equations for {name} are singular, as those of a cavity that neither loses "
                "nor transmits light are. Give it a loss."
            ) from None
        return np.asarray(found.take(there, axis=1).reshape(vectors.shape))

    def show(self, simulation: Any, fields: Complexes) -> None:
        """Give the simulation these `fields` in place of its solution."""
        np.asarray(simulation.carrier.out_view)[self._numbers(simulation.carrier)] = fields

    def terms(self, simulation: Any) -> Complexes:
        """Return b − A·x and then the rows' readings, for the present parameters and our x."""
        if simulation.fill_carrier() is False:
            raise Inadmissible("a cavity becomes unstable")
        carrier = simulation.carrier
        if len(carrier.out_view) != self.fields.size:
            raise Inadmissible("the number of frequencies changes")
        self.show(simulation, self.fields)
        left = carrier.sources - carrier.system.multiply(np.array(carrier.out_view)[None])[0]
        residual = left[self._numbers(carrier)]
        readings = [
            real_rows(detectors.reading(simulation, output) - float(offset), value).ravel()
            for output, offset, value in zip(self.outputs, self._offsets, self.values, strict=True)
        ]
        terms: Complexes = np.concatenate([residual, *readings])
        if not np.isfinite(terms).all():
            raise Inadmissible("Finesse gives numbers that are not finite")
        return terms

    def is_as_at_first(self, terms: Complexes) -> bool:
        """Tell whether these are the `terms` of the equations that x and λ solve."""
        return bool((abs(terms - self._at_first) <= _DRIFT * self.sizes).all())

    def contract(self, slope: Slope) -> tuple[Reals, Reals]:
        """Return each row's derivative and an estimate of its error, given the slope of `terms`."""
        split = int(slope.entries.searchsorted(self.fields.size))
        weights = self.multipliers[:, slope.entries[:split]]
        derivatives = (weights @ slope.values[:split]).real
        errors = abs(weights) @ slope.errors[:split]
        direct = slope.entries[split:] - self.fields.size
        derivatives[direct] += slope.values[split:].real
        errors[direct] += slope.errors[split:]
        return derivatives, errors

    def _numbers(self, carrier: Any) -> Indices:
        """Return another build's number for each of our unknowns: it may order the frequencies."""
        if carrier is not self._numbered[0]:
            there = np.empty_like(self._places)
            there[self._places] = _by_frequency(carrier)
            self._numbered = carrier, there
        return self._numbered[1]

    def _check_values(self, pixels: int) -> None:
        for output, value in zip(self.outputs, self.values, strict=True):
            if not np.isfinite(value).all():
                raise RomhomError(
                    f"{output.name} reads {value!s:.80}, which has no derivative. Move to a point "
                    "where it is finite."
                )
        most = _MOST_BYTES // (self.fields.itemsize * (self.fields.size + pixels))
        if self._starts[-1] > most:
            name = self.outputs[int(np.diff(self._starts).argmax())].name
            raise RomhomError(
                f"{name} and the other detectors read {self._starts[-1]:,} real numbers, and this "
                f"model has room for the derivatives of {most:,}. Ask for fewer at a time."
            )

    def _field_sizes(self, carrier: Any, width: int) -> Reals:
        """Return, for each unknown, the largest field that arrives at its node."""
        # With scrambled phases, the beams that meet at a dark port do not cancel.
        scrambled = self.fields * np.exp(1j * np.arange(self.fields.size) ** 2.0)
        arriving = abs(self.fields) + abs(carrier.system.multiply(scrambled[None])[0])
        sizes = arriving.reshape(-1, width).max(axis=1)
        return np.repeat(np.where(sizes > 0, sizes, sizes.max() or 1.0), width)


def real_rows(array: Numbers, value: Numbers) -> Reals:
    """Return the rows of an array whose first axes are those of a reading `value`."""
    flat = array.reshape(value.size, array.size // value.size)
    parts = [flat.real, flat.imag] if np.iscomplexobj(value) else [flat.real]
    return np.ascontiguousarray(np.concatenate(parts), np.float64)


def from_real_rows(rows: Reals, value: Numbers) -> Numbers:
    """Undo `real_rows`."""
    joined = rows[: value.size] + 1j * rows[value.size :] if np.iscomplexobj(value) else rows
    return joined.reshape(value.shape + rows.shape[1:])


def _by_frequency(carrier: Any) -> Indices:
    """Return the numbers of the unknowns, with each node's in ascending order of frequency."""
    order = np.argsort([float(each.f) for each in carrier.optical_frequencies.frequencies])
    numbers = np.arange(len(carrier.out_view)).reshape(-1, order.size, carrier.nhoms)
    return numbers[:, order].ravel()
