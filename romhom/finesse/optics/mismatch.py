"""Bayer-Helms matrices as Finesse defines them, from two small tables."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from romhom._support.arrays import Complexes, Reals, read_only
from romhom.analytic import axis_overlaps
from romhom.beams import BeamParameter

Q: TypeAlias = tuple[complex, complex]
"""The beam parameters along x and y."""

# Finesse takes beam parameters that agree to this share for the same.
_MATCHED = 1e-13


class Mismatch(NamedTuple):
    """A beam that leaves an element, the basis that receives it, and the angles between them."""

    beam: Q
    basis: Q
    tilt: tuple[float, float]
    refractive_index: float

    def matrix(self, modes: np.typing.NDArray[np.intc], wavelength: float) -> Complexes:
        """Return B[out, in] between the `modes` (n, m), without Gouy phases."""
        top = int(modes.max())
        along_x, along_y = (
            _table(top, q, q_out, tilt, self.refractive_index, wavelength).take(n, 0).take(n, 1)
            for q, q_out, tilt, n in zip(self.beam, self.basis, self.tilt, modes.T, strict=True)
        )
        along_x *= along_y
        return np.asarray(along_x)

    @property
    def is_nil(self) -> bool:
        """Whether B is the identity."""
        return not any(self.tilt) and all(map(_matched, self.beam, self.basis))


def transformed(q: complex, abcd: Reals, before: float, after: float) -> complex:
    """Return `q` behind a ray matrix, which leads from the refractive index `before` to `after`."""
    (a, b), (c, d) = abcd.tolist()
    return complex(after * (a * q / before + b) / (c * q / before + d))


def _matched(q: complex, other: complex) -> bool:
    scale = max(abs(q.real), abs(other.real), q.imag, other.imag, 1.0)
    return max(abs(q.real - other.real), abs(q.imag - other.imag)) < _MATCHED * scale


@lru_cache(maxsize=256)
def _table(
    max_index: int, q: complex, q_out: complex, tilt: float, index: float, wavelength: float
) -> Complexes:
    if not tilt and _matched(q, q_out):
        return read_only(np.eye(max_index + 1, dtype=np.complex128))
    beam, out = (BeamParameter.from_q(each, wavelength, index) for each in (q, q_out))
    return read_only(axis_overlaps(max_index, beam, out, tilt))
