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
    """A mirror's body: a free cylinder that radiates from every face.

    The cylinder's axis is x = y = 0 of its maps and loads.

    Parameters
    ----------
    radius, thickness : float
        In metres.
    material : Material, optional
        The default is `FUSED_SILICA`.
    surroundings : float, optional
        The temperature that it radiates to, in kelvin.

    Raises
    ------
    RomhomError
        If the radius is above 2 m, or the thickness is outside 0.01 to 10 radii.

    Examples
    --------
    >>> from romhom.substrate import Substrate
    >>> body = Substrate(radius=0.17, thickness=0.2)
    >>> round(body.mass)
    40
    >>> x = np.linspace(-0.17, 0.17, 21)
    >>> [mode.harmonic for mode in body.acoustic_modes(x, x, max_frequency=8.2e3)[:3]]
    [2, 2, 0]
    """

    def cold(self, x: ArrayLike, y: ArrayLike) -> ThermalState:
        """Return the state at the temperature of the surroundings, with maps on these axes.

        Parameters
        ----------
        x, y : array_like
            Ascending axes, in metres. They may be uneven, and may cover only part of the face.

        Raises
        ------
        RomhomError
            If an axis does not ascend, or no pixel lies on the face.
        """
        return cold(self, pixels_on(self.radius, x, y))

    def acoustic_modes(
        self, x: ArrayLike, y: ArrayLike, max_frequency: float = 30e3
    ) -> list[AcousticMode]:
        """Return every mode up to `max_frequency` hertz, ascending, with maps on these axes.

        A doublet comes as two modes, the one that goes as cos mφ first. Rigid motions are left
        out. A unit amplitude is an rms displacement of 1 m, so each `modal_mass` is the
        substrate's own.

        Parameters
        ----------
        x, y : array_like
            Ascending axes, in metres.
        max_frequency : float, optional
            In hertz.

        Raises
        ------
        RomhomError
            If no pixel lies on the face, or `max_frequency` is too high for the solver.
        """
        pixels = pixels_on(self.radius, x, y)
        return acoustic_modes(self, pixels, positive("max_frequency", max_frequency, "Hz"))
