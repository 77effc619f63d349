"""The sum over every pixel."""

from functools import partial

from romhom._support.arrays import writable
from romhom._support.checks import positive
from romhom.beams import DEFAULT_WAVELENGTH
from romhom.maps.mirror import MirrorMap
from romhom.quadrature import kernels
from romhom.quadrature.base import Fill, Quadrature
from romhom.quadrature.expansion import Expansion
from romhom.quadrature.surface import Surface


class DirectQuadrature(Quadrature):
    """Scattering matrices of `mirror` for any beams and modes, summed over every pixel.

    Light on `path` meets A = amplitude·exp(−ik·f·height), where the factor f depends on the path.

    Parameters
    ----------
    mirror : MirrorMap
        The surface.
    path : str, optional
        The way of the light. f is −2·n1 for "reflection_front", 2·n2 for "reflection_back", and n2
        − n1 for "transmission_front" and "transmission_back". From the back, the map is mirrored in
        x.
    n1, n2 : float, optional
        The refractive indices in front of the surface and behind it.
    wavelength : float, optional
        The vacuum wavelength that a bare complex q is taken to have, in metres.
    newton_cotes : int, optional
        The degree of a composite rule to use in place of the plain pixel sum.

    Raises
    ------
    RomhomError
        If `mirror` is not a map, the path is unknown, or an index or the wavelength is not
        positive.

    Examples
    --------
    >>> x = np.linspace(-0.2, 0.2, 201)
    >>> flat = romhom.DirectQuadrature(romhom.MirrorMap(x, x))
    >>> k = flat.matrix(romhom.BeamParameter(w0=0.04, z=0.0), max_order=2)
    >>> np.allclose(k, np.eye(6))
    True
    """

    _kernel = kernels.direct_matrices

    def __init__(
        self,
        mirror: MirrorMap,
        *,
        path: str = "reflection_front",
        n1: float = 1.0,
        n2: float = 1.0,
        wavelength: float = DEFAULT_WAVELENGTH,
        newton_cotes: int | None = None,
    ) -> None:
        self._surface = surface = Surface.of(mirror, path, n1, n2, newton_cotes)
        super().__init__(positive("wavelength", wavelength), (surface.x, surface.y), surface.slopes)

    def _filler(self, wavelength: float, expansion: Expansion) -> Fill:
        surface = self._surface
        field = surface.amplitude, surface.height, surface.turns_per_metre(wavelength)
        pixels = writable(surface.x.pixels), writable(surface.y.pixels)
        return partial(self._kernel, *expansion.arrays, *field, *pixels)
