"""The heat equation on one mesh, in the modes that decay each at its own rate.

A temperature above the surroundings is Σ R_mj(r)·Z_k(z)·(a·cos mφ + b·sin mφ). R and Z are the
eigenfunctions of the radial and the axial elements, and all of them are kept.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import zip_longest
from typing import TypeAlias

import numpy as np

from romhom._support.arrays import Reals
from romhom.substrate.cylinder import Cylinder
from romhom.substrate.elasticity import thermal_rise
from romhom.substrate.line import OVER_RADIUS, SLOPE, Line, graded

Amplitudes: TypeAlias = tuple[Reals, ...]
"""For each harmonic from 0 up, an array indexed [cos or sin, j, k]."""

_DEGREE = 4
_BAND_SAMPLES = 1000


@dataclass(frozen=True)
class Mesh:
    """Cells that grow away from the axis and from the front face. Their sizes are in radii."""

    finest: float
    widest: float
    harmonics: int
    angles: int


class Section:
    """A cylinder's (r, z) section on a mesh. Each harmonic is prepared when it is first used."""

    def __init__(self, cylinder: Cylinder, mesh: Mesh) -> None:
        self.cylinder, self.mesh = cylinder, mesh
        radius, thickness = cylinder.radius, cylinder.thickness
        finest, widest = mesh.finest * radius, mesh.widest * radius
        # The stress of a plate or of a ring heater changes quickly near the barrel.
        rim = min(widest, thickness) / 3
        edges = [*graded(finest, 2.2, widest, radius - rim), radius]
        self.radial = Line(edges, _DEGREE, radial=True)
        self.axial = Line(graded(2 * finest, 3.5, 0.7 * radius, thickness), _DEGREE)
        self.radii = self.radial.points
        samples = self.radial.samples
        fitted = samples @ np.linalg.solve(self.radial.mass, samples.T * self.radial.weights)
        self.unheld = np.eye(self.radii.size) - fitted.T
        """Takes a row of values at `radii` to the part that the elements cannot hold."""

        stiffness = self.axial.integrals[SLOPE, SLOPE].copy()
        ends = [0, self.axial.last]
        stiffness[ends, ends] += cylinder.cooling / cylinder.material.conductivity
        self.axial_rates, self.axial_modes = self.axial.eigenpairs(stiffness)
        self.faces = self.axial_modes[ends]
        """Z_k on the front and on the back."""
        self.through = self.axial.weights @ self.axial.samples @ self.axial_modes
        """∫ Z_k dz."""
        self.harmonics = [Harmonic(self, m) for m in range(mesh.harmonics)]

    def driving(self, face: Reals, bulk: Reals, barrel: Reals) -> Amplitudes:
        """Return the K/s by which a load drives each mode.

        `face` and `bulk` are indexed [m, cos or sin, radius]. `barrel` is a sum of `band`s.
        """
        material = self.cylinder.material
        capacity = material.density * material.specific_heat
        depths = np.array([self.faces[0], self.through]) / capacity
        loads = np.stack([face, bulk], axis=-1) * self.radial.weights[:, None]
        drive = [h.shapes.T @ load @ depths for h, load in zip(self.harmonics, loads, strict=False)]
        drive[0][0] += np.outer(self.harmonics[0].rim, barrel) / (2 * math.pi * capacity)
        return tuple(drive)

    def band(self, from_back: tuple[float, float]) -> Reals:
        """Return the mean of each Z_k between two distances from the back face."""
        return _band(self, from_back)

    def evolved(self, start: Amplitudes, drive: Amplitudes, seconds: float) -> Amplitudes:
        """Return the solution of da/dt = drive − rate·a after `seconds`, which may be infinite."""
        ends = []
        for harmonic, (before, push) in zip(
            self.harmonics, zip_longest(start, drive, fillvalue=0), strict=False
        ):
            decay, gain = _over(harmonic, seconds)
            ends.append(decay * before + gain * push)
        return tuple(ends)

    def surface(self, amplitudes: Amplitudes) -> Reals:
        """Return the front face's rise, indexed [m, cos or sin, radius]."""
        pairs = zip(self.harmonics, amplitudes, strict=False)
        return np.array([a.reshape(2, -1) @ h.rise for h, a in pairs]) @ self.radial.samples.T

    def weighted(self, amplitudes: Amplitudes, depths: Reals) -> Reals:
        """Return the temperature with `depths` in place of Z_k, indexed as `surface` is."""
        pairs = zip(self.harmonics, amplitudes, strict=False)
        return np.array([a @ depths @ h.shapes.T for h, a in pairs])

    def radiation(self, amplitudes: Amplitudes) -> tuple[float, float]:
        """Return ∮T dA and ∮T² dA over all faces."""
        radius, mean = self.cylinder.radius, self.harmonics[0]
        first = self.radial.weights @ mean.shapes @ amplitudes[0][0] @ self.faces.sum(0)
        first += radius * mean.rim @ amplitudes[0][0] @ self.through
        second = [
            np.square(a @ self.faces.T).sum() + radius * np.square(h.rim @ a).sum()
            for h, a in zip(self.harmonics, amplitudes, strict=False)
        ]
        return float(2 * math.pi * first), float(math.pi * (second[0] + sum(second)))


@dataclass(frozen=True, eq=False)
class Harmonic:
    """The thermal modes of one azimuthal harmonic, and how each moves the front face."""

    section: Section
    m: int

    @cached_property
    def _eigenpairs(self) -> tuple[Reals, Reals]:
        cylinder, radial = self.section.cylinder, self.section.radial
        integrals = radial.integrals
        stiffness = integrals[SLOPE, SLOPE] + self.m**2 * integrals[OVER_RADIUS, OVER_RADIUS]
        biot = cylinder.radius * cylinder.cooling / cylinder.material.conductivity
        stiffness[radial.last, radial.last] += biot
        # Only harmonic 0 has a temperature on the axis.
        return radial.eigenpairs(stiffness, skip=min(self.m, 1))

    @cached_property
    def shapes(self) -> Reals:
        """R_j, indexed [radius, j]."""
        return self.section.radial.samples @ self._eigenpairs[1]

    @property
    def rim(self) -> Reals:
        """R_j on the barrel."""
        return np.asarray(self._eigenpairs[1][self.section.radial.last])

    @cached_property
    def rates(self) -> Reals:
        """The decay of each mode, per second, indexed [j, k]."""
        material = self.section.cylinder.material
        diffusivity = material.conductivity / (material.density * material.specific_heat)
        rates = diffusivity * np.add.outer(self._eigenpairs[0], self.section.axial_rates)
        # Without radiation the mean temperature never decays, and 0/0 would stand for the time.
        return np.asarray(rates.clip(1e-100))

    @cached_property
    def rise(self) -> Reals:
        """The front face's rise for each mode, indexed [(j, k), radial function]."""
        section, material = self.section, self.section.cylinder.material
        rise = thermal_rise(section.radial, section.axial, self.m, material.poisson)
        modal = self._eigenpairs[1].T @ rise @ section.axial_modes
        return material.expansion * modal.reshape(len(rise), -1).T


section_of = lru_cache(maxsize=24)(Section)


@lru_cache(maxsize=256)
def _over(harmonic: Harmonic, seconds: float) -> tuple[Reals, Reals]:
    """Return what is left of each mode after `seconds`, and what a unit drive adds to it."""
    with np.errstate(over="ignore"):
        progress = -np.expm1(-harmonic.rates * seconds)
    return 1 - progress, progress / harmonic.rates


@lru_cache(maxsize=64)
def _band(section: Section, from_back: tuple[float, float]) -> Reals:
    middles = np.linspace(*from_back, 2 * _BAND_SAMPLES + 1)[1::2]
    values = section.axial.at(section.cylinder.thickness - middles)
    return np.asarray(values.mean(axis=0) @ section.axial_modes)
