"""A substrate's temperature at one time, and the maps that it gives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from romhom._support.arrays import Reals, read_only
from romhom._support.blas import one_blas_thread
from romhom._support.checks import finite, warn
from romhom._support.display import html_table
from romhom.errors import RomhomError
from romhom.maps.mirror import MirrorMap
from romhom.substrate.conduction import Amplitudes, Section, section_of
from romhom.substrate.cylinder import Cylinder
from romhom.substrate.loads import Heat
from romhom.substrate.pixels import Pixels
from romhom.substrate.profiles import around
from romhom.substrate.resolution import CLOSE_UP, MESHES, Patch, resolve, rings_of

# The share of the heat by which the linearised radiation may fall short of T⁴ in silence.
_UNRADIATED = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class ThermalState:
    """The temperature of a substrate. It is immutable, and comes from `Substrate.cold`.

    Its maps hold the values at the pixels' centres, and have amplitude 0 beyond the face. Around
    a point absorber, the pixels of an even grid hold their means.

    Attributes
    ----------
    substrate : Substrate
        The body whose temperature this is.
    time : float
        The seconds since it was last cold or steady. A steady state has `math.inf`.
    """

    substrate: Cylinder
    time: float
    _pixels: Pixels
    _patches: dict[Patch, Amplitudes]

    def after(self, seconds: float, load: Heat | None = None) -> "ThermalState":
        """Return the state after `seconds` under a constant `load`, or none.

        Parameters
        ----------
        seconds : float
            0 or more. A step of any length is exact, and `math.inf` gives the steady state.
        load : Heat, optional
            Without one, the substrate cools.

        Raises
        ------
        RomhomError
            If the load's arrays do not fit the pixels, a source lies off the substrate, or a steady
            state is asked of a material whose emissivity is 0.
        """
        seconds, load = self._checked(seconds), Heat() if load is None else load
        if not isinstance(load, Heat):
            raise RomhomError(
                f"The load is a {type(load).__name__}; give a Heat, such as Heat(face=absorbed)."
            )
        starts, patches = self._patches if seconds < math.inf else {}, {}
        with one_blas_thread():
            drives, power = resolve(load, self.substrate, self._pixels, self._patches)
            for patch in starts | drives:
                start, drive = starts.get(patch, ()), drives.get(patch, ())
                patches[patch] = self._section(patch).evolved(start, drive, seconds)
        time = seconds + (self.time if self.time < math.inf else 0)
        state = ThermalState(self.substrate, time, self._pixels, patches)
        state._check_radiation(power)
        return state

    def cooled(self) -> "ThermalState":
        """Return the cold state of the same substrate, on the same pixels."""
        return cold(self.substrate, self._pixels)

    @property
    def x(self) -> Reals:
        """The axis of the loads' and the maps' columns."""
        return self._pixels.x

    @property
    def y(self) -> Reals:
        """The axis of their rows."""
        return self._pixels.y

    @property
    def patches(self) -> Mapping[Patch, Amplitudes]:
        """The temperature itself, in the thermal modes of each mesh."""
        return MappingProxyType(self._patches)

    @cached_property
    def surface(self) -> MirrorMap:
        """The front face's rise towards the beam, in metres, about a fixed centre of mass."""
        return self._pixels.map(self._on_pixels(Section.surface))

    @cached_property
    def lens(self) -> MirrorMap:
        """The path added in one pass, dn/dT · ∫T dz, in metres."""
        through = self._on_pixels(lambda section, a: section.weighted(a, section.through))
        return self._pixels.map(self.substrate.material.dn_dt * through)

    @cached_property
    def temperature(self) -> Reals:
        """The front face's kelvins above the surroundings, indexed [y, x], and 0 beyond it."""
        front = self._on_pixels(lambda section, a: section.weighted(a, section.faces[0]))
        return read_only(self._pixels.spread(front))

    def facts(self) -> dict[str, str]:
        """Return a summary, as text with units."""
        on_face = self._pixels.inside
        return {
            "time": f"{self.time:g} s" if self.time < math.inf else "steady",
            "front face": f"up to {self.temperature.max():.3g} K warmer",
            "surface": f"{1e9 * np.ptp(self.surface.height[on_face]):.3g} nm peak to valley",
            "lens": f"{1e9 * np.ptp(self.lens.height[on_face]):.3g} nm peak to valley",
        }

    def __repr__(self) -> str:
        return f"<ThermalState: {'; '.join(' '.join(fact) for fact in self.facts().items())}>"

    def _repr_html_(self) -> str:
        return html_table("Thermal state", self.facts())

    def _section(self, patch: Patch) -> Section:
        return section_of(self.substrate, patch.mesh)

    def _checked(self, seconds: Any) -> float:
        if isinstance(seconds, float) and seconds == math.inf:
            if not self.substrate.cooling:
                raise RomhomError(
                    "emissivity is 0, so the substrate never reaches a steady state. Give a "
                    "finite time, or an emissivity above 0."
                )
            return math.inf
        if (time := finite("seconds", seconds, "s")) < 0:
            raise RomhomError(
                f"seconds is {time:g}; give 0 or more, or math.inf for the steady state."
            )
        return time

    @one_blas_thread()
    def _on_pixels(self, read: Callable[[Section, Amplitudes], Reals]) -> Reals:
        values = np.zeros(self._pixels.radii.size)
        for patch, amplitudes in self._patches.items():
            section = self._section(patch)
            harmonics = read(section, amplitudes)
            if patch.mesh == CLOSE_UP:
                values += around(section, harmonics[0, 0], self._pixels, patch.centre)
            else:
                values += rings_of(section, self._pixels).on_pixels(harmonics)
        return values

    def _check_radiation(self, power: float) -> None:
        """Warn if the next term of εσT⁴, 1.5·ΔT/T of the linear one, carries much of the heat."""
        cylinder = self.substrate
        parts = [
            self._section(patch).radiation(amplitudes)
            for patch, amplitudes in self._patches.items()
            if patch.mesh != CLOSE_UP
        ]
        radiated = cylinder.cooling * sum(first for first, _ in parts)
        square = sum(second**0.5 for _, second in parts) ** 2
        missed = 1.5 * cylinder.cooling * square / cylinder.surroundings
        if missed > _UNRADIATED * (heat := max(radiated, power)):
            warn(
                f"The substrate is too hot for the linearised radiation: it would radiate over "
                f"{_UNRADIATED:.0%} more than the {heat:.3g} W of this model, so the temperature "
                "and the maps are too high. Is the load the power absorbed, not the beam's?"
            )


@one_blas_thread()
def cold(substrate: Cylinder, pixels: Pixels) -> ThermalState:
    """Return the state in which all is at the temperature of the surroundings."""
    section_of(substrate, MESHES[0])
    return ThermalState(substrate, 0.0, pixels, {})
