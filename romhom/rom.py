"""Weights as a Finesse 2 `.rom` file, in the layout that PyKat's builder writes."""

from collections.abc import Iterator

import numpy as np

from romhom._support.files import PathLike, replacing
from romhom.errors import RomhomError
from romhom.interpolant import Interpolant
from romhom.maps import MirrorMap
from romhom.modes import reach
from romhom.quadrature.reduced import ReducedQuadrature
from romhom.quadrature.surface import PATHS

# The signs of x and y in the file's four quadrants.
_QUADRANTS = ((-1, 1), (1, 1), (1, -1), (-1, -1))


def write_rom(
    path: PathLike,
    mirror: MirrorMap,
    interpolant: Interpolant,
    *,
    n1: float = 1.0,
    n2: float = 1.0,
    wavelength: float | None = None,
    newton_cotes: int | None = None,
) -> None:
    """Write the weights of a mirror on all four paths as a Finesse 2 `.rom` file.

    As in PyKat's files, the map is flipped in y: the weights give our K[n′m′, nm] times
    (−1)^(m + m′). No file has been tried in Finesse 2.

    Parameters
    ----------
    path : str or path-like
        The file to write. An existing one is replaced only by a complete one.
    mirror : MirrorMap
        The map.
    interpolant : Interpolant
        Its range of w0 and z goes into the file's header.
    n1, n2 : float, optional
        The refractive indices in front of the surface and behind it.
    wavelength : float, optional
        In vacuum, in metres. The default is the interpolant's.
    newton_cotes : int, optional
        The degree, from 1 to 20, of a composite rule to use in place of the plain sum over pixels.

    Raises
    ------
    RomhomError
        If the interpolant leaves out centred, mode-matched beams, if its beams light the map beyond
        its half-width, or if the file cannot be written.
    """
    if not isinstance(interpolant, Interpolant):
        raise RomhomError(
            f"interpolant is a {type(interpolant).__name__}; give an Interpolant, as "
            "Interpolant.load returns."
        )
    if interpolant.offset_range[0] or interpolant.coverage.chirp_range[0]:
        raise RomhomError(
            f"A .rom file is for centred, mode-matched beams, which {interpolant!r} leaves out. "
            "Give one whose offset and defocus start at 0."
        )
    lines: list[str] = []
    for direction in PATHS:
        quadrature = ReducedQuadrature(
            mirror.scaled(0) if n1 == n2 and "transmission" in direction else mirror,
            interpolant,
            path=direction,
            n1=n1,
            n2=n2,
            wavelength=wavelength,
            newton_cotes=newton_cotes,
        )
        quadrature._check_slopes()
        lines += _block(direction, quadrature, n1, n2)
    _refuse_cropping(mirror, interpolant)
    with replacing(path) as stream:
        stream.write("".join(f"{line}\n" for line in lines).encode("ascii"))


def _refuse_cropping(mirror: MirrorMap, interpolant: Interpolant) -> None:
    """Refuse a map that the file's largest beam lights beyond the interpolant's end.

    Our own quadrature checks this for each beam, which the file's reader cannot do.
    """
    beyond = ~(interpolant.covers(mirror.y)[:, None] & interpolant.covers(mirror.x))
    largest = max(interpolant.spot_range + (interpolant.beam_out or interpolant.beam).spot_range)
    half_width = interpolant.half_width
    if reach(interpolant.max_order) * largest > half_width and mirror.amplitude[beyond].any():
        raise RomhomError(
            f"The map is lit beyond the interpolant's half-width of {half_width:.6g} m, where "
            f"its beams still reach. Use a wider one, or mirror.with_aperture({half_width:.6g})."
        )


def _block(direction: str, quadrature: ReducedQuadrature, n1: float, n2: float) -> Iterator[str]:
    interpolant = quadrature.interpolant
    # A beam keeps its shape at another wavelength if z is scaled.
    z_min, z_max = (z * interpolant.wavelength / quadrature.wavelength for z in interpolant.beam.z)
    yield f"direction={direction}"
    yield f"zmin={z_min:.16e}"
    yield f"zmax={z_max:.16e}"
    yield f"w0min={interpolant.beam.w0[0]:.16e}"
    yield f"w0max={interpolant.beam.w0[1]:.16e}"
    yield f"maxorder={interpolant.max_order}"
    yield f"R={interpolant.half_width:.16e}"
    yield f"mapSamples={interpolant.x.size}"
    yield f"nr1={n1:.16e}"
    yield f"nr2={n2:.16e}"
    for axis in "xy":
        yield f"{axis}nodes={interpolant.size}"
        yield from map(repr, (0.0 - interpolant.nodes).tolist())
    for sign_x, sign_y in _QUADRANTS:
        # Our four parity blocks are sums and differences of the four quadrants.
        quadrant = np.einsum("p,r,prkl->kl", [1, sign_x], [1, -sign_y], quadrature.weights) / 4
        yield str(quadrant.shape)
        yield from (f"{weight.real}{weight.imag:+}j" for weight in quadrant.ravel().tolist())
