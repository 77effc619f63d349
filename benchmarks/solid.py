"""A heated cylinder by plain 3-D finite elements: the peer of `romhom.substrate`, and its check.

Quadratic hexahedra fill a cube, which is mapped onto the cylinder. Time goes by Crank-Nicolson.
Nothing here knows of harmonics or of modes.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg
import scipy.ndimage
import skfem
from scipy import sparse
from scipy.constants import Stefan_Boltzmann
from scipy.sparse.linalg import splu
from skfem.models import mass

from romhom.maps.grid.sampling import disc
from romhom.substrate import Substrate


@skfem.BilinearForm
def _slopes(u, v, w):
    return v.grad[w.i] * u.grad[w.j]


@skfem.BilinearForm
def _push(u, v, w):
    return v.grad[w.i] * u


def factorised(matrix):
    """Return the solver of a positive definite matrix."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


class Solid:
    """`cells` × `cells` columns, cut at `depths`. Loads and maps are on `axis` × `axis`."""

    def __init__(self, substrate: Substrate, cells: int, depths: list[float], axis: np.ndarray):
        self.material = material = substrate.material
        across = np.linspace(-1, 1, cells + 1)
        cube = skfem.MeshHex2.from_mesh(skfem.MeshHex.init_tensor(across, across, np.array(depths)))
        u, v, z = cube.doflocs
        x, y = substrate.radius * np.array([u * np.sqrt(1 - v**2 / 2), v * np.sqrt(1 - u**2 / 2)])
        mesh = replace(cube, doflocs=np.array([x, y, z]))
        basis = skfem.Basis(mesh, skfem.ElementHex2(), intorder=4)
        self.mass = mass.assemble(basis)

        slopes = {}
        for i, j in combinations_with_replacement(range(3), 2):
            slopes[i, j] = _slopes.assemble(basis, i=i, j=j)
            slopes[j, i] = slopes[i, j].T
        laplacian = slopes[0, 0] + slopes[1, 1] + slopes[2, 2]

        # The nodes make a lattice in (u, v, z), which gives the faces and finds the pixels.
        # scikit-fem's own facets fail where the cube's edges flatten into the barrel.
        lattice = np.lexsort(cube.doflocs.round(9)[::-1]).reshape(2 * cells + 1, 2 * cells + 1, -1)
        self.columns = lattice.reshape(-1, lattice.shape[2])
        layers = _line_mass(np.array(depths))
        self.through = layers.sum(axis=0)
        rim = np.vstack([lattice[0, :-1], lattice[:-1, -1], lattice[-1, :0:-1], lattice[::-1, 0]])
        arcs = np.unwrap(np.arctan2(y, x)[rim[::2, 0]]) * substrate.radius
        nodes = sparse.eye_array(basis.N, format="csr")
        barrel = nodes[rim.ravel()]
        faces = barrel.T @ sparse.kron(_line_mass(abs(arcs - arcs[0])), layers) @ barrel
        summed = sum(nodes[layer] for layer in self.columns.T)
        self.face_mass = summed @ self.mass @ summed.T / substrate.thickness
        for end in nodes[self.columns[:, 0]], nodes[self.columns[:, -1]]:
            faces += end.T @ self.face_mass @ end
        cooling = 4 * material.emissivity * Stefan_Boltzmann * substrate.surroundings**3
        self.conduction = material.conductivity * laplacian + cooling * faces

        shear = material.young / (2 * (1 + material.poisson))
        lame = 2 * shear * material.poisson / (1 - 2 * material.poisson)
        self.stiffness = sparse.block_array(
            [
                [
                    lame * slopes[i, j] + shear * (slopes[j, i] + (i == j) * laplacian)
                    for j in range(3)
                ]
                for i in range(3)
            ],
            format="csr",
        )
        pushes = [_push.assemble(basis, i=i) for i in range(3)]
        self.expansion = (3 * lame + 2 * shear) * material.expansion * sparse.vstack(pushes, "csr")

        # Six unknowns are held, and the rigid motion is taken out afterwards.
        shifts = np.kron(np.eye(3), np.ones(basis.N))
        turns = [np.cross(about, mesh.doflocs, axis=0).ravel() for about in np.eye(3)]
        self.rigid = np.vstack([shifts, turns])
        inertia = self.rigid @ sparse.block_diag([self.mass] * 3)
        self.rigid_part = np.linalg.solve(self.rigid @ inertia.T, inertia)
        self.free = np.sort(scipy.linalg.qr(self.rigid, mode="r", pivoting=True)[1][6:])

        self.in_pixels = (np.array([y, x])[:, self.columns[:, 0]] - axis[0]) / (axis[1] - axis[0])
        self.inside = disc(axis, axis, substrate.radius)
        rows, columns = self.inside.nonzero()
        x, y = axis[columns] / substrate.radius, axis[rows] / substrate.radius
        along_u, along_v = _probes(across, _unmapped(x, y)), _probes(across, _unmapped(y, x))
        ones = np.ones((1, along_u.shape[1]))
        self.probes = sparse.kron(along_u, ones, "csr") * sparse.kron(ones, along_v, "csr")

    def stepper(self, seconds: float):
        """Return a function from a temperature and a load to the temperature after `seconds`."""
        if seconds == math.inf:
            steady = factorised(self.conduction)
            return lambda _, load: steady(load)
        capacity = self.material.density * self.material.specific_heat / seconds * self.mass
        solve = factorised(capacity + self.conduction / 2)
        return lambda start, load: start + solve(load - self.conduction @ start)

    def load(self, face: np.ndarray) -> np.ndarray:
        """Return the watts on each node."""
        load = np.zeros(self.mass.shape[0])
        on_nodes = scipy.ndimage.map_coordinates(face, self.in_pixels, order=1, mode="nearest")
        load[self.columns[:, 0]] = self.face_mass @ on_nodes
        return load

    @cached_property
    def elastic(self):
        """The solver of the displacement."""
        return factorised(self.stiffness[self.free][:, self.free])

    def maps(self, temperature: np.ndarray) -> np.ndarray:
        """Return the surface and the lens."""
        moved = np.zeros(self.stiffness.shape[0])
        moved[self.free] = self.elastic((self.expansion @ temperature)[self.free])
        moved -= self.rigid_part @ moved @ self.rigid
        surface = -moved.reshape(3, -1)[2, self.columns[:, 0]]
        lens = self.material.dn_dt * temperature[self.columns] @ self.through
        maps = np.zeros((2, *self.inside.shape))
        maps[0, self.inside], maps[1, self.inside] = self.probes @ surface, self.probes @ lens
        return maps


def _unmapped(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the u of the square that goes to (x, y) of the unit disc."""
    plus, minus = (np.sqrt(abs(2 + x**2 - y**2 + sign * 8**0.5 * x)) for sign in (1, -1))
    return ((plus - minus) / 2).clip(-1, 1)


def _probes(edges: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    """Return quadratic elements at `points`, with their nodes ascending."""
    basis = skfem.Basis(skfem.MeshLine(edges), skfem.ElementLineP2())
    return sparse.csr_array(basis.probes(points[None]))[:, basis.doflocs[0].argsort()]


def _line_mass(edges: np.ndarray) -> sparse.csr_array:
    """Return the mass matrix of quadratic elements, with their nodes ascending."""
    basis = skfem.Basis(skfem.MeshLine(edges), skfem.ElementLineP2())
    order = basis.doflocs[0].argsort()
    return sparse.csr_array(mass.assemble(basis))[order][:, order]
