"""The substrate, as users make it."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from romhom._support.checks import positive
from romhom.substrate.acoustics import AcousticMode, acoustic_modes
from romhom.substrate.cylinder import Cylinder
from romhom.substrate.pixels import pixels_on
from romhom.substrate.state import ThermalState, cold


@dataclass(frozen=True)
class Substrate(Cylinder):
    """A free cylinder that radiates from every face to `surroundings`, in kelvin.

    Lengths are in metres. The cylinder's axis is x = y = 0 of its maps and loads.
    """

    def cold(self, x: ArrayLike, y: ArrayLike) -> ThermalState:
        """Return the state at the temperature of the surroundings, with maps on these axes."""
        return cold(self, pixels_on(self.radius, x, y))

    def acoustic_modes(
        self, x: ArrayLike, y: ArrayLike, max_frequency: float = 30e3
    ) -> list[AcousticMode]:
        """Return every mode up to `max_frequency` hertz, ascending, with maps on these axes.

        A doublet comes as two modes, the one that goes as cos mφ first. Rigid motions are left
        out. A unit amplitude is an rms displacement of 1 m, so each `modal_mass` is the
        substrate's own.
        """
        pixels = pixels_on(self.radius, x, y)
        return acoustic_modes(self, pixels, positive("max_frequency", max_frequency, "Hz"))
