"""The maps of earlier runs, with their weights and matrices, found again by their pixels."""

from collections.abc import Hashable

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.recent import Recent
from romhom.finesse.optics.scattering import Scatterer
from romhom.maps import MirrorMap

LIMIT = 256 * 2**20
"""Bytes. Past this the maps that were used longest ago are dropped."""

_kept: Recent[Hashable, Scatterer] = Recent(LIMIT, size_of=lambda each: each.nbytes)


def scatterer_of(x: Reals, y: Reals, height: Reals, amplitude: Reals) -> Scatterer:
    """Return the scatterer of these data as they are now, which holds a copy of them.

    A kept one is returned only if every pixel is equal, so a change in place is always seen.
    """
    known = _kept.get(_glance(height, amplitude))
    layers = {"x": x, "y": y, "height": height, "amplitude": amplitude}
    if known and all(np.array_equal(getattr(known.mirror, k), v) for k, v in layers.items()):
        return known
    scatterer = Scatterer(MirrorMap(x, y, height=height, amplitude=amplitude))
    keep(scatterer)
    return scatterer


def keep(scatterer: Scatterer) -> None:
    """Put `scatterer` in the cache at its present size, unless that is over the limit."""
    _kept[_glance(scatterer.mirror.height, scatterer.mirror.amplitude)] = scatterer


def clear() -> None:
    """Forget every map."""
    _kept.clear()


def _glance(height: Reals, amplitude: Reals) -> Hashable:
    """Return a key that tells most maps apart: the sums of a few of their rows."""
    step = len(height) // 16 + 1
    return height.shape, height[::step].sum(axis=1).tobytes(), float(amplitude[::step].sum())
