"""Cavities with synthetic mirrors. The seed comes first, so that these map over seeds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Reals
from romhom._support.checks import whole
from romhom.cavity.cavity import Cavity
from romhom.errors import RomhomError
from romhom.maps import MirrorMap, roughness


def synthetic_cavity(
    seed: int,
    cavity: Cavity,
    *,
    spectrum: Callable[[Reals], ArrayLike] | None = None,
    rms: float | None = None,
    samples: int = 401,
) -> Cavity:
    """Return `cavity` with a synthetic roughness of its own on each mirror that has an edge.

    The roughness has the piston, tilt and curvature that the beam sees taken out, as a cavity's
    controls would. It is added to the mirror's map, if there is one.

    Parameters
    ----------
    seed : int
        0 or more. The same seed gives the same mirrors.
    cavity : Cavity
        The cavity to roughen, which is not changed.
    spectrum, rms : optional
        As for `romhom.maps.roughness`. `rms` is in metres, before the flattening.
    samples : int, optional
        The number of pixels across the aperture of a mirror that has no map.

    Raises
    ------
    RomhomError
        If neither mirror has a map or an aperture.
    """
    seed, samples = whole("seed", seed), whole("samples", samples, least=3)
    if not isinstance(cavity, Cavity):
        raise RomhomError(f"cavity is {cavity!r:.60}; give a romhom.cavity.Cavity.")
    mirrors = [cavity.itm, cavity.etm]
    if all(mirror.map is None and mirror.aperture is None for mirror in mirrors):
        raise RomhomError("Both mirrors are infinite. Give an aperture to those that are rough.")
    for side, (mirror, spot) in enumerate(zip(mirrors, cavity.geometry.spot_sizes, strict=True)):
        figure = mirror.map
        if figure is None:
            if mirror.aperture is None:
                continue
            figure = MirrorMap(*[np.linspace(-mirror.aperture, mirror.aperture, samples)] * 2)
        rough = roughness(figure.x, figure.y, seed=2 * seed + side, rms=rms, spectrum=spectrum)
        mirrors[side] = replace(mirror, map=figure * rough.flattened(spot))
    return replace(cavity, itm=mirrors[0], etm=mirrors[1])


def synthetic_loss(seed: int, cavity: Cavity, **polish: Any) -> float:
    """Return the `converged_loss` of `synthetic_cavity`, so that no map leaves a Dask worker.

    Parameters
    ----------
    seed, cavity
        As for `synthetic_cavity`. So are the keywords `spectrum`, `rms` and `samples`.

    Returns
    -------
    float
        The share of the fundamental's power that is lost in a round trip.
    """
    return synthetic_cavity(seed, cavity, **polish).converged_loss()
