"""Puts a load on the coarsest mesh, and the fewest harmonics, that follow it.

A point absorber is far smaller than a cell. It is split into a wide Gaussian of the same power,
which the mesh follows, and the difference, which has no power. The difference is felt only near
the absorber, where the barrel makes no odds. So it is solved as if the absorber were on the axis,
in harmonic 0 of a mesh that is graded down to micrometres.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from romhom._support.arrays import Numbers, Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.substrate.conduction import Amplitudes, Mesh, Section, section_of
from romhom.substrate.cylinder import Cylinder
from romhom.substrate.loads import Heat, PointAbsorber
from romhom.substrate.pixels import Pixels, Rings, harmonics_of

MESHES = (
    Mesh(1 / 100, 1 / 8, harmonics=32, angles=192),
    Mesh(1 / 400, 1 / 22, harmonics=96, angles=512),
)
CLOSE_UP = Mesh(1e-5, 1 / 4, harmonics=1, angles=1)

# Errors of the steady lens, as shares of its depth dn/dT · P/2πκ: what dropping harmonics may
# cost, what a mesh may miss before a finer one is taken, and what the finest may miss in silence.
_DROPPED, _MISSED, _TOLERATED = 3e-5, 1e-3, 1e-2
# The wide Gaussian's radius, in distances to the barrel, and its least in radii of the cylinder.
_WIDE, _NARROWEST = 1 / 4, 1 / 20


@dataclass(frozen=True)
class Patch:
    """Where a part of the temperature lives: a mesh, whose axis is at x + iy = `centre`."""

    mesh: Mesh
    centre: complex = 0j


@lru_cache(maxsize=8)
def rings_of(section: Section, pixels: Pixels) -> Rings:
    """Return the points at which `section` takes a load and gives a map."""
    return Rings(pixels, section.radii, section.radial.weights, section.mesh.angles)


def resolve(
    load: Heat, cylinder: Cylinder, pixels: Pixels, present: dict[Patch, Amplitudes]
) -> tuple[dict[Patch, Amplitudes], float]:
    """Return how `load` drives the modes of each patch, and its power in watts.

    The resolution never falls below that of the `present` temperature, so that a loop which
    converges sees no jumps.
    """
    _check(load, cylinder, pixels)
    coarsest = max((i for i, mesh in enumerate(MESHES) if Patch(mesh) in present), default=0)
    for mesh in MESHES[coarsest:]:
        section = section_of(cylinder, mesh)
        face, bulk = _patterns(load, section, rings_of(section, pixels))
        total = face + cylinder.thickness * bulk if load.bulk is not None else face
        power = 2 * math.pi * float(section.radial.weights @ total[0, 0])
        count, missed = _harmonics_needed(section, total, power)
        if missed <= _MISSED:
            break
    if missed > _TOLERATED:
        warn(
            "The load is finer than the mesh can follow: near its finest parts, the maps may be "
            f"off by {min(missed, 1):.0%} of their depth, or more early on. The least spot size is "
            f"about a fifteenth of its distance from the axis, and {cylinder.radius / 300:.1g} m. "
            "Give smaller spots as PointAbsorbers."
        )
    count = max(count, len(present.get(Patch(mesh), ())))
    barrel = np.zeros(section.through.size)
    for ring in load.ring:
        barrel += ring.power * section.band(ring.from_back)
        power += ring.power
    drives = {Patch(mesh): section.driving(face[:count], bulk[:count], barrel)}
    return drives | _close_ups(load.points, cylinder), power


def _check(load: Heat, cylinder: Cylinder, pixels: Pixels) -> None:
    for name, pattern in (("face", load.face), ("bulk", load.bulk)):
        if pattern is None:
            continue
        if pattern.shape != pixels.inside.shape:
            raise RomhomError(
                f"{name} has shape {pattern.shape}; the state's axes need [y, x] = "
                f"{pixels.inside.shape}. Give the load on the axes that cold() was given."
            )
        if pixels.cuts(pattern):
            warn(
                f"{name} is still strong at the edge of the pixels, which cover only part of the "
                "face. No heat is counted beyond them. Give cold() axes that hold all of the load."
            )
    for ring in load.ring:
        if ring.from_back[1] > cylinder.thickness:
            raise RomhomError(
                f"A ring heater reaches {ring.from_back[1]:g} m from the back, and the substrate "
                f"is {cylinder.thickness:g} m thick. Give from_back within that, in metres."
            )
    for point in load.points:
        where = f"A point absorber of radius {point.radius:g} m at ({point.x:g}, {point.y:g}) m"
        margin = cylinder.radius - math.hypot(point.x, point.y)
        if margin < point.radius:
            raise RomhomError(
                f"{where} is off the face, whose radius is {cylinder.radius:g} m. Give its place "
                "from the face's centre, and its radius, in metres."
            )
        if point.power and margin < (least := 2 * _NARROWEST * cylinder.radius):
            warn(
                f"{where} is closer to the barrel than the mesh can follow, {least:.2g} m. "
                "The maps around it are rough estimates."
            )


def _patterns(load: Heat, section: Section, rings: Rings) -> tuple[Reals, Reals]:
    """Return the harmonics of the face's and the bulk's load."""
    face = np.zeros(rings.places.shape) if load.face is None else rings.sampled(load.face)
    for point in load.points:
        away = rings.places - complex(point.x, point.y)
        face += point.power * _gaussian(away, _wide_radius(point, section.cylinder), rings.areas)
    face = harmonics_of(face)
    bulk = np.zeros(face.shape) if load.bulk is None else harmonics_of(rings.sampled(load.bulk))
    return face, bulk


def _harmonics_needed(section: Section, load: Reals, power: float) -> tuple[int, float]:
    """Return how many harmonics to keep, and the share of the lens that the mesh then misses.

    A load q of wavenumber k leaves a lens in proportion to q/k². Around the axis, k is m/r. What
    the radial elements cannot hold has at least the k of the next polynomial on its cell.
    """
    if power <= 0:
        return 1, 0.0
    depth, radial = power / (2 * math.pi), section.radial
    peaks = (np.square(load[1:]).sum(axis=1) * section.radii**4).max(axis=1) ** 0.5
    tails = np.cumsum((peaks / np.arange(1, len(load)) ** 2)[::-1])[::-1] / depth
    # An offset, however small, and a trace of astigmatism are always followed.
    count = min(max(int(np.count_nonzero(tails > _DROPPED)) + 1, 3), section.mesh.harmonics)
    kept = load[:count].reshape(2 * count, -1)
    lost = np.abs(kept @ section.unheld).sum(axis=0)
    cells = np.repeat(np.diff(radial.edges), section.radii.size // radial.last)
    across = (lost * (cells / (math.pi * (radial.degree + 1))) ** 2).max() / depth
    return count, float(tails[count - 1] + across)


def _close_ups(points: tuple[PointAbsorber, ...], cylinder: Cylinder) -> dict[Patch, Amplitudes]:
    """Return what is left of each absorber, about its own centre."""
    if not points:
        return {}
    section = section_of(cylinder, CLOSE_UP)
    areas = 2 * math.pi * section.radial.weights
    faces: dict[complex, Reals] = {}
    for point in points:
        radius, wide = max(point.radius, section.radial.edges[1]), _wide_radius(point, cylinder)
        rest = _gaussian(section.radii, radius, areas) - _gaussian(section.radii, wide, areas)
        face = faces.setdefault(complex(point.x, point.y), np.zeros((1, 2, areas.size)))
        face[0, 0] += point.power * rest
    return {
        Patch(CLOSE_UP, centre): section.driving(face, 0 * face, 0 * section.through)
        for centre, face in faces.items()
    }


def _wide_radius(point: PointAbsorber, cylinder: Cylinder) -> float:
    margin = cylinder.radius - math.hypot(point.x, point.y)
    return max(_WIDE * margin, _NARROWEST * cylinder.radius, point.radius)


def _gaussian(away: Numbers, radius: float, areas: Reals) -> Reals:
    """Return a Gaussian at these displacements from its centre, whose power on `areas` is 1."""
    values = np.exp(-2 / radius**2 * (away.real**2 + away.imag**2))
    return np.asarray(values / (values * areas).sum())
