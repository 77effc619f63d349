"""The elasticity of one azimuthal harmonic m.

The displacement is (U·cos mφ, V·sin mφ, W·cos mφ) along (r, φ, z), and z is the depth below the
front face. For m = 0, V has no factor. The unknowns are (U + V)/√2, (U − V)/√2 and W, indexed
[component, radial function, axial function]. On the axis, these three behave as scalars of the
harmonics m + 1, m − 1 and m: each is zero there unless its harmonic is.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
from scipy import sparse

from romhom._support.arrays import Reals
from romhom.maps.grid.sampling import Mask
from romhom.substrate.line import OVER_RADIUS, SLOPE, VALUE, Line

U, V, W = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 2**0.5]]) / 2**0.5


def strains(m: int) -> dict[tuple[int, int], Reals]:
    """Return what each (radial, axial) part of the unknowns adds to each strain.

    The rows are ε_rr, ε_φφ, ε_zz, 2ε_rφ, 2ε_rz and 2ε_φz.
    """
    o = np.zeros(3)
    return {
        (SLOPE, VALUE): np.array([U, o, o, V, W, o]),
        (OVER_RADIUS, VALUE): np.array([o, U + m * V, o, -m * U - V, o, -m * W]),
        (VALUE, SLOPE): np.array([o, o, W, o, U, V]),
    }


def stiffness_terms(
    radial: Line, m: int, poisson: float
) -> Iterator[tuple[Reals, tuple[int, int]]]:
    """Yield the stiffness over the shear modulus, as radial factors and their axial integrals."""
    hooke = np.diag([2.0, 2, 2, 1, 1, 1])
    hooke[:3, :3] += 2 * poisson / (1 - 2 * poisson)
    parts = strains(m).items()
    for pair in product((VALUE, SLOPE), repeat=2):
        terms = [
            np.kron(test.T @ hooke @ trial, radial.integrals[r_test, r_trial])
            for ((r_test, z_test), test), ((r_trial, z_trial), trial) in product(parts, parts)
            if (z_test, z_trial) == pair
        ]
        yield np.sum(terms, axis=0), (pair[0], pair[1])


def free_unknowns(radial: Line, axial: Line, m: int) -> Mask:
    """Return which unknowns the axis leaves free."""
    free = np.ones((3, radial.size, axial.size), bool)
    free[:, 0] = np.array([[False], [m == 1], [m == 0]])
    return free


def thermal_rise(radial: Line, axial: Line, m: int, poisson: float) -> Reals:
    """Return the front face's rise for a free expansion α·T of each product of basis functions.

    It is indexed [the rise's radial function, T's radial function, T's axial function]. The
    centre of mass stays, and the body does not turn. By reciprocity, one solve for each radial
    function of the rise serves every temperature.
    """
    shape = 3, radial.size, axial.size
    stiffness = sum(
        sparse.kron(sparse.csr_array(factor), sparse.csr_array(axial.integrals[pair]), "csr")
        for factor, pair in stiffness_terms(radial, m, poisson)
    )
    pulls: Reals = np.zeros((*shape, radial.size))
    pulls[2, :, 0] = -np.eye(radial.size)
    pulls = pulls.reshape(-1, radial.size)
    free = free_unknowns(radial, axial, m).ravel()
    if m < 2:
        # Inertia balances each pull. Holding two unknowns then strains nothing.
        rigid = _rigid_motions(radial, axial, m)
        inertia = (radial.mass @ rigid @ axial.mass).reshape(2, -1)
        rigid = rigid.reshape(2, -1)
        pulls -= inertia.T @ np.linalg.solve(rigid @ inertia.T, rigid @ pulls)
        free[scipy.linalg.qr(inertia * free, mode="r", pivoting=True)[1][:2]] = False
    factors = scipy.sparse.linalg.splu(
        sparse.csc_array(stiffness)[free][:, free],
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    moved: Reals = np.zeros((radial.size, free.size))
    moved[:, free] = factors.solve(pulls[free]).T
    moved = moved.reshape(-1, *shape)
    dilatation = sum(
        radial.integrals[VALUE, r]
        @ np.tensordot(moved, strain[:3].sum(0), (1, 0))
        @ axial.integrals[z, VALUE]
        for (r, z), strain in strains(m).items()
    )
    return np.asarray(2 * (1 + poisson) / (1 - 2 * poisson) * dilatation)


def _rigid_motions(radial: Line, axial: Line, m: int) -> Reals:
    """Return the shift and the turn that harmonic 0 or 1 holds."""

    def motion(component: Reals, r: Reals, z: Reals) -> Reals:
        return np.asarray(component[:, None, None] * np.outer(r, z))

    across, r = radial.straight(1, 0), radial.straight(0, 1)
    along, z = axial.straight(1, 0), axial.straight(0, 1)
    if m == 0:
        return np.array([motion(W, across, along), motion(V, r, along)])
    return np.array([motion(U - V, across, along), motion(U - V, across, z) - motion(W, r, along)])
