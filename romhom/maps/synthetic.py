"""Ready-made maps, on axes in metres. Multiply them to combine them."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from romhom._support.arrays import Reals
from romhom._support.checks import finite, finite_array, positive, whole
from romhom.errors import RomhomError
from romhom.maps.grid.sampling import pixel_size
from romhom.maps.mirror import MirrorMap, adopt

_MAX_ZERNIKE_ORDER = 100


def aperture(x: ArrayLike, y: ArrayLike, *, radius: float) -> MirrorMap:
    """Return a flat, round mirror.

    Parameters
    ----------
    x, y : array_like
        The ascending axes of the map, in metres.
    radius : float
        In metres, about the beam's axis.

    Returns
    -------
    MirrorMap
        Of amplitude 1 within the radius, and 0 beyond it.

    Raises
    ------
    RomhomError
        If an axis does not ascend, or the radius is not positive.
    """
    return MirrorMap(x, y).with_aperture(radius)


def tilt(x: ArrayLike, y: ArrayLike, *, tilt_x: float = 0.0, tilt_y: float = 0.0) -> MirrorMap:
    """Return a tilted plane.

    Parameters
    ----------
    x, y : array_like
        The ascending axes of the map, in metres.
    tilt_x, tilt_y : float, optional
        The slopes of the surface, in radians.

    Returns
    -------
    MirrorMap
        Of height tilt_x·x + tilt_y·y, and amplitude 1.

    Raises
    ------
    RomhomError
        If an axis does not ascend, or a slope is not finite.
    """
    flat = MirrorMap(x, y)
    tilt_x, tilt_y = finite("tilt_x", tilt_x, "rad"), finite("tilt_y", tilt_y, "rad")
    return adopt(flat.x, flat.y, tilt_x * flat.x + tilt_y * flat.y[:, None], None)


def curvature(x: ArrayLike, y: ArrayLike, *, radius_of_curvature: float) -> MirrorMap:
    """Return a paraboloid.

    Parameters
    ----------
    x, y : array_like
        The ascending axes of the map, in metres.
    radius_of_curvature : float
        R, in metres. It is positive for a mirror that is concave to the beam.

    Returns
    -------
    MirrorMap
        Of height r²/(2R), and amplitude 1.

    Raises
    ------
    RomhomError
        If an axis does not ascend, or R is zero or not finite.
    """
    flat, radius = MirrorMap(x, y), finite("radius_of_curvature", radius_of_curvature)
    if radius == 0:
        raise RomhomError("radius_of_curvature is 0; give a length, positive for concave.")
    return adopt(flat.x, flat.y, (flat.x**2 + flat.y[:, None] ** 2) / (2 * radius), None)


def zernike(
    x: ArrayLike, y: ArrayLike, n: int, m: int, *, amplitude: float, radius: float
) -> MirrorMap:
    """Return one Zernike polynomial as a round mirror.

    Its height is amplitude·R_n^|m|(r/radius)·cos(mφ), with sin(|m|φ) for m < 0. R is 1 at the rim.

    Parameters
    ----------
    x, y : array_like
        The ascending axes of the map, in metres.
    n, m : int
        The radial order, up to 100, and the azimuthal one, from −n to n.
    amplitude : float
        The peak height, in metres.
    radius : float
        That of the disc, in metres. The mirror ends there.

    Returns
    -------
    MirrorMap
        Of amplitude 0 beyond the disc.

    Raises
    ------
    RomhomError
        If an axis does not ascend, or n and m name no Zernike polynomial.
    """
    n = whole("n", n, most=_MAX_ZERNIKE_ORDER)
    m = whole("m", m, least=-n, most=n)
    if (n - m) % 2:
        raise RomhomError(f"There is no Zernike term (n, m) = ({n}, {m}); make n − m even.")
    radius = positive("radius", radius)
    mirror = aperture(x, y, radius=radius)
    rho = np.minimum(np.hypot(mirror.x, mirror.y[:, None]) / radius, 1)
    phi = np.arctan2(mirror.y[:, None], mirror.x)
    radial = rho ** abs(m) * scipy.special.eval_jacobi((n - abs(m)) // 2, 0, abs(m), 2 * rho**2 - 1)
    height = finite("amplitude", amplitude) * radial * (np.sin if m < 0 else np.cos)(abs(m) * phi)
    return adopt(mirror.x, mirror.y, height * mirror.amplitude, mirror.amplitude)


def roughness(
    x: ArrayLike,
    y: ArrayLike,
    *,
    seed: int,
    rms: float | None = None,
    spectrum: Callable[[Reals], ArrayLike] | None = None,
) -> MirrorMap:
    """Return a synthetic rough mirror of mean height 0.

    Parameters
    ----------
    x, y : array_like
        The ascending, evenly spaced axes of the map, in metres.
    seed : int
        The same seed gives the same map.
    rms : float, optional
        Scale the map to exactly this rms height, in metres. Only the spectrum's shape then counts.
    spectrum : callable, optional
        Takes an array of spatial frequencies f > 0 in 1/m, and returns the 2-D power spectral
        density in m⁴, so that the expected variance is ∫ spectrum·2πf·df. The default falls as f⁻³.

    Returns
    -------
    MirrorMap
        Of amplitude 1.

    Raises
    ------
    RomhomError
        If neither `rms` nor `spectrum` is given, an axis is uneven, or the spectrum is negative or
        has no power on this grid.

    Examples
    --------
    >>> x = np.linspace(-0.16, 0.16, 101)
    >>> romhom.maps.roughness(x, x, rms=1e-9, seed=1).height.shape
    (101, 101)
    """
    if rms is None and spectrum is None:
        raise RomhomError("Give rms in metres, or a spectrum in m⁴, or both.")
    flat = MirrorMap(x, y)
    dx, dy = pixel_size(flat.x, flat.y, "Roughness")
    shape = flat.height.shape
    across, up = np.fft.rfftfreq(shape[1], dx), np.fft.fftfreq(shape[0], dy)
    frequency = np.sqrt(across**2 + up[:, None] ** 2)
    frequency[0, 0] = frequency[0, 1]
    density = finite_array(
        "spectrum", spectrum(frequency) if spectrum else frequency**-3.0, unit="m**4"
    )
    if density.shape not in ((), frequency.shape) or density.min() < 0 or not density.any():
        raise RomhomError(
            f"spectrum must give a density of 0 or more for each frequency, and some power from "
            f"{frequency.min():.3g} to {frequency.max():.3g} /m, which this grid holds."
        )
    waves = np.fft.rfft2(np.random.default_rng(whole("seed", seed)).standard_normal(shape))
    waves *= np.sqrt(density / (dx * dy))
    waves[0, 0] = 0
    height = np.fft.irfft2(waves, shape)
    if rms is not None:
        height *= positive("rms", rms) / height.std()
    return adopt(flat.x, flat.y, height, None)
