"""Finite elements along the radius or the depth.

A cylinder's (r, z) section is a rectangle. So its elements are products of two lines' elements,
and its matrices are sums of Kronecker products of the two lines' integrals.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from romhom._support.arrays import Reals
from romhom._support.extras import require

# What a weak form takes of a function u of the coordinate s: u, du/ds or u/s.
VALUE, SLOPE, OVER_RADIUS = range(3)
_PARTS: tuple[Callable[[Any, Reals], Any], ...] = (
    lambda u, s: u,
    lambda u, s: u.grad[0],
    lambda u, s: u / s,
)


class Line:
    """Continuous polynomials of one `degree` between `edges`. Along a radius, ds means r·dr.

    A function is the vector of its coefficients. The first of those are its values at the edges.
    """

    def __init__(self, edges: ArrayLike, degree: int, *, radial: bool = False) -> None:
        self._fem = fem = require("skfem", "substrate")
        self.edges, self.degree = np.array(edges, float), degree
        basis = fem.Basis(
            fem.MeshLine(self.edges), fem.ElementLinePp(degree), intorder=2 * degree + 4
        )
        self._cell_dofs = basis.element_dofs
        self.size = int(basis.N)
        self.last = self.edges.size - 1
        """The coefficient that is the value at the far end. That of the near end is 0."""

        self.points: Reals = np.asarray(basis.global_coordinates())[0].ravel()
        """Where the integrals are sampled, ascending."""
        self.weights: Reals = basis.dx.ravel() * (self.points if radial else 1)
        self.samples = self.at(self.points)

        def integral(test: int, trial: int) -> Reals:
            def form(u: Any, v: Any, w: Any) -> Any:
                s = w.x[0]
                return _PARTS[test](v, s) * _PARTS[trial](u, s) * (s if radial else 1)

            return np.asarray(fem.BilinearForm(form).assemble(basis).toarray())

        parts = range(3 if radial else 2)
        self.integrals = {pair: integral(*pair) for pair in product(parts, parts)}
        """∫ part(u_i) · part(u_j) ds, for each pair of VALUE, SLOPE and OVER_RADIUS."""
        self.mass = self.integrals[VALUE, VALUE]

    def at(self, points: Reals) -> Reals:
        """Return each basis function at `points`, indexed [point, function]."""
        cells = np.searchsorted(self.edges[1:-1], points)
        local = (points - self.edges[cells]) / np.diff(self.edges)[cells]
        # An element remembers its values by the number of points alone, so take a new one.
        element = self._fem.ElementLinePp(self.degree)
        values = np.zeros((points.size, self.size))
        for index, dofs in enumerate(self._cell_dofs):
            values[np.arange(points.size), dofs[cells]] = element.lbasis(local[None], index)[0]
        return values

    def straight(self, value: float, slope: float) -> Reals:
        """Return the function value + slope·s."""
        return np.pad(value + slope * self.edges, (0, self.size - self.edges.size))

    def eigenpairs(self, stiffness: Reals, skip: int = 0) -> tuple[Reals, Reals]:
        """Return all λ and orthonormal u of stiffness·u = λ·mass·u, less `skip` coefficients."""
        # Graded cells spread λ over many decades. Solving for 1/λ keeps the small ones accurate.
        shift = self.edges[-1] ** -2
        mass = self.mass[skip:, skip:]
        vectors = scipy.linalg.eigh(mass, stiffness[skip:, skip:] + shift * mass)[1][:, ::-1]
        norms = np.sqrt(np.diag(vectors.T @ mass @ vectors))
        # A state holds amplitudes of these vectors, so their signs must not depend on the machine.
        signs = np.sign(np.cos(np.arange(len(mass))) @ vectors)
        vectors = np.pad(vectors * signs / norms, ((skip, 0), (0, 0)))
        return np.diag(vectors.T @ stiffness @ vectors).clip(0), vectors


def graded(finest: float, ratio: float, widest: float, length: float) -> Reals:
    """Return edges from 0 to `length`, whose cells grow by `ratio` from `finest` up to `widest`."""
    edges, cell = [0.0], finest
    while cell < widest and edges[-1] + 2 * cell < length:
        edges.append(edges[-1] + cell)
        cell *= ratio
    count = int(np.ceil((length - edges[-1]) / widest))
    return np.concatenate([edges[:-1], np.linspace(edges[-1], length, count + 1)])
