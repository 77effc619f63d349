"""The acoustic modes of a free cylinder, or of any other mirror."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from romhom._support.arrays import Reals
from romhom._support.blas import one_blas_thread
from romhom._support.checks import positive, whole
from romhom.errors import RomhomError
from romhom.maps.mirror import MirrorMap
from romhom.substrate.cylinder import Cylinder
from romhom.substrate.elasticity import free_unknowns, stiffness_terms
from romhom.substrate.line import Line
from romhom.substrate.pixels import Pixels

# A polynomial follows a wave once its degree passes half the wave's phase. These are to spare.
_SPARE_DEGREES = 4
# The dense eigenproblem of a harmonic has at most this many unknowns.
_MOST_UNKNOWNS = 3000
_TABLE = 4000


@dataclass(frozen=True, eq=False, repr=False)
class AcousticMode:
    """A resonance of a mirror, from `Substrate.acoustic_modes` or from any other solver.

    The amplitude's unit is free, as long as `surface` and `modal_mass` share it.

    Parameters
    ----------
    frequency : float
        In hertz.
    surface : MirrorMap
        The front face's rise towards the beam, in metres for a unit amplitude.
    modal_mass : float
        ∫ρ|u|² dV for the same amplitude, in kilograms.
    harmonic : int, optional
        The m of cos mφ or sin mφ, if the mode is a cylinder's.

    Raises
    ------
    RomhomError
        If the frequency or the mass is not positive, or `surface` is not a map.
    """

    frequency: float
    surface: MirrorMap
    modal_mass: float
    harmonic: int | None = None

    def __post_init__(self) -> None:
        for name, unit in (("frequency", "Hz"), ("modal_mass", "kg")):
            object.__setattr__(self, name, positive(name, getattr(self, name), unit))
        if self.harmonic is not None:
            object.__setattr__(self, "harmonic", whole("harmonic", self.harmonic))
        if not isinstance(self.surface, MirrorMap):
            raise RomhomError(
                f"surface is a {type(self.surface).__name__}; give MirrorMap(x, y, height=rise)."
            )

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            # Thousands of maps would fill the memory, so a cylinder's mode draws its own on use.
            if name == "surface" and "_draw" in vars(self):
                return self._draw()
            raise AttributeError(f"'AcousticMode' object has no attribute {name!r}")

    def __repr__(self) -> str:
        harmonic = "" if self.harmonic is None else f"; harmonic {self.harmonic}"
        return f"<AcousticMode: {self.frequency:,.1f} Hz{harmonic}; {self.modal_mass:.4g} kg>"


def acoustic_modes(cylinder: Cylinder, pixels: Pixels, max_frequency: float) -> list[AcousticMode]:
    """Return every mode of `cylinder` up to `max_frequency`, ascending."""
    table, found = _resonances(cylinder, max_frequency)
    return [
        _undrawn(frequency, cylinder.mass, m, partial(_surface, pixels, table, rise, m, wave))
        for frequency, m, rise in found
        for wave in ((np.cos, np.sin) if m else (np.cos,))
    ]


def lines_for(cylinder: Cylinder, frequency: float) -> tuple[Line, Line]:
    """Return one cell along the radius and one to half the depth, which follow `frequency`."""
    material, omega = cylinder.material, 2 * math.pi * frequency
    # The shortest waves are Rayleigh's along a face, or the bending waves of a thin plate.
    slowing = max((0.862 + 1.14 * material.poisson) / (1 + material.poisson), 0.68)
    rayleigh = omega * math.sqrt(material.density / material.shear) / slowing
    rigidity = material.young * cylinder.thickness**2 / (12 * (1 - material.poisson**2))
    bending = math.sqrt(omega) * (material.density / rigidity) ** 0.25
    radius, half = cylinder.radius, cylinder.thickness / 2
    across = math.ceil(math.hypot(rayleigh, bending) * radius / 2) + _SPARE_DEGREES
    along = math.ceil(rayleigh * half / 2) + _SPARE_DEGREES
    if (unknowns := 3 * (across + 1) * (along + 1)) > _MOST_UNKNOWNS:
        raise RomhomError(
            f"max_frequency is {frequency:g} Hz, for which this substrate needs {unknowns:,} "
            f"unknowns in each harmonic, and the limit is {_MOST_UNKNOWNS:,}. Give a lower one."
        )
    return Line([0, radius], across, radial=True), Line([0, half], along)


def harmonic_modes(
    cylinder: Cylinder, radial: Line, axial: Line, m: int, max_frequency: float
) -> list[tuple[float, Reals]]:
    """Return the frequency and the front face's rise, a radial function, of each mode of one m.

    A dense solver finds all eigenvalues in a range, so none is missed. Each mode is even or odd
    about the middle plane, so `axial` ends there.
    """
    material = cylinder.material
    scale = math.sqrt(material.shear / material.density) / (2 * math.pi)
    across, along = _orthonormal(radial, 0), _orthonormal(axial, axial.last)
    components = np.kron(np.eye(3), across)
    stiffness = sum(
        np.kron(components.T @ factor @ components, along.T @ axial.integrals[pair] @ along)
        for factor, pair in stiffness_terms(radial, m, material.poisson)
    )
    # For ∫|u|² dV to be the volume.
    amplitude = cylinder.radius * math.sqrt(cylinder.thickness / (2 if m else 4))
    modes: list[tuple[float, Reals]] = []
    for held in (slice(2, 3), slice(0, 2)):
        free = free_unknowns(radial, axial, m)
        free[held, :, axial.last] = False
        values, vectors = scipy.linalg.eigh(
            np.asarray(stiffness)[np.ix_(free.ravel(), free.ravel())],
            subset_by_value=(-math.inf, (max_frequency / scale) ** 2),
            overwrite_a=True,
        )
        shapes = np.zeros((values.size, *free.shape))
        shapes[:, free] = vectors.T
        rises = -amplitude * shapes[:, 2] @ along[0] @ across.T
        # Harmonics 0 and 1 have one rigid motion of each symmetry.
        rigid = int(m < 2)
        modes += zip((scale * np.sqrt(values[rigid:])).tolist(), rises[rigid:], strict=True)
    return modes


@lru_cache(maxsize=8)
@one_blas_thread()
def _resonances(
    cylinder: Cylinder, max_frequency: float
) -> tuple[Reals, list[tuple[float, int, Reals]]]:
    """Return the radial functions at even steps, and each mode's frequency, harmonic and rise."""
    radial, axial = lines_for(cylinder, max_frequency)
    table = radial.at(np.linspace(0, cylinder.radius, _TABLE))
    found, m = [], 0
    # From harmonic 2 on, each one's lowest mode is above that of the one before.
    while (modes := harmonic_modes(cylinder, radial, axial, m, max_frequency)) or m < 2:
        for frequency, rise in modes:
            profile = table @ rise
            peak = profile[np.abs(profile).argmax()]
            # The solver's sign is arbitrary, and a torsional mode's rise is its rounding.
            found.append((frequency, m, rise * (np.sign(peak) if abs(peak) > 1e-7 else 0)))
        m += 1
    return table, sorted(found, key=lambda mode: mode[0])


def _orthonormal(line: Line, end: int) -> Reals:
    """Return orthonormal functions as columns, of which only number `end` is not 0 at that end."""
    order = [*(index for index in range(line.size) if index != end), end]
    block = np.ix_(order, order)
    functions = np.zeros(line.mass.shape)
    functions[block] = np.linalg.inv(scipy.linalg.cholesky(line.mass[block]))
    return functions


def _surface(pixels: Pixels, table: Reals, rise: Reals, m: int, wave: np.ufunc) -> MirrorMap:
    profile = np.interp(pixels.radii, np.linspace(0, pixels.radius, len(table)), table @ rise)
    return pixels.map(profile * wave(m * pixels.angles))


def _undrawn(frequency: float, mass: float, m: int, draw: Callable[[], MirrorMap]) -> AcousticMode:
    mode = object.__new__(AcousticMode)
    vars(mode).update(frequency=frequency, modal_mass=mass, harmonic=m, _draw=draw)
    return mode
