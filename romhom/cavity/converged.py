"""The fundamental mode of the diffraction integral, with its loss and that loss's gradient."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom._support.blas import one_blas_thread
from romhom.cavity.arnoldi import RitzPairs, arnoldi
from romhom.cavity.ring import Leg
from romhom.cavity.stops import Mapped
from romhom.errors import RomhomError

_RESIDUAL, _MOST_STEPS = 1e-10, 800
_ROUNDING = 1e-12
# Of each function in the first vector. It shows a rival mode that symmetry hides from TEM00.
_NOISE = 1e-3
# A rival is refused within the first distance of the fundamental's eigenvalue, and within the
# second if it holds that much of TEM00.
_DEGENERATE, _NEAR, _MIXED = 1e-3, 0.05, 0.1


class Footprint(NamedTuple):
    """The light that arrives at a mirror, on axes in metres.

    Parameters
    ----------
    x, y : ndarray
        The axes, in metres.
    field : complex ndarray, shape (len(y), len(x))
        In √W/m for 1 W. Its phase is measured from the mirror's sphere.
    """

    x: Reals
    y: Reals
    field: Complexes


@dataclass(frozen=True, eq=False)
class ConvergedMode:
    """A cavity's fundamental mode with no cut in mode order. Mirrors are named "itm" and "etm".

    Attributes
    ----------
    loss : float
        The share of the power that a round trip loses to maps and apertures.
    purity : float
        The share of its power in the TEM00 of perfect mirrors, on the smaller mirror.
    """

    loss: float
    purity: float
    _arrivals: dict[str, tuple[Leg, Complexes]] = field(repr=False)

    @one_blas_thread()
    def footprint(self, mirror: str) -> Footprint | None:
        """Return the field on the rectangle around a mirror, or None if that is infinite.

        Parameters
        ----------
        mirror : {"itm", "etm"}
            The input mirror or the end mirror.
        """
        if (arrival := self._arrival(mirror)) is None:
            return None
        leg, arriving = arrival
        (x, y), (along_x, along_y) = leg.stop.axes, leg.factors(arriving)
        return Footprint(x.copy(), y.copy(), along_y.T @ along_x)

    @one_blas_thread()
    def gradient(self, mirror: str) -> Reals | None:
        """Return d(loss)/d(height) of each pixel in 1/m, indexed [y, x], or None without a map.

        By reciprocity the left eigenvector is the reflected field. With u the arriving one, the
        eigenvalue γ therefore moves by dγ/γ = Σ u²·dA / Σ u²·A, where dA = 2ik·A·d(height).

        Parameters
        ----------
        mirror : {"itm", "etm"}
            The input mirror or the end mirror.
        """
        arrival = self._arrival(mirror)
        if arrival is None or not isinstance(stop := arrival[0].stop, Mapped):
            return None
        leg, arriving = arrival
        k, total = 2 * math.pi / stop.wavelength, np.sum(arriving * leg.reflect(arriving))
        return stop.squared(*leg.factors(arriving * np.sqrt(4 * k * (1 - self.loss) / total)))

    def _arrival(self, mirror: str) -> tuple[Leg, Complexes] | None:
        if not isinstance(mirror, str) or mirror not in ("itm", "etm"):
            raise RomhomError(f"mirror is {mirror!r:.60}; give 'itm' or 'etm'.")
        return self._arrivals.get(mirror)


@one_blas_thread()
def fundamental(legs: list[Leg]) -> ConvergedMode:
    """Return the eigenmode of the round trip `legs` that is most like TEM00."""
    if not legs:
        return ConvergedMode(0.0, 1.0, {})
    gaussian = legs[0].gaussian

    def round_trip(vector: Complexes) -> Complexes:
        for leg in legs:
            vector = leg.advance(vector.reshape(gaussian.shape))
        return vector.ravel()

    start = gaussian.ravel() + _NOISE * np.random.default_rng(0).standard_normal(gaussian.size)
    for pairs in arnoldi(round_trip, start, _MOST_STEPS):
        purities: Reals = np.abs(pairs.coordinates @ (pairs.basis @ gaussian.ravel().conj())) ** 2
        best = int(np.argmax(purities))
        if pairs.residuals[best] < _RESIDUAL:
            break
    else:
        raise RomhomError(
            f"The fundamental has not come apart from its neighbours in {_MOST_STEPS} round trips: "
            "too many modes are nearly degenerate with it. Change a radius, or give smaller "
            "apertures, which damp them."
        )
    _require_distinct(pairs, purities, best)

    first = (pairs.coordinates[best] @ pairs.basis).reshape(gaussian.shape)
    arriving, arrivals = first, {}
    for leg in legs:
        overlap = np.vdot(leg.gaussian, arriving)
        unit = arriving * np.exp(-1j * np.angle(overlap)) / np.linalg.norm(arriving)
        arrivals[leg.stop.name], arriving = (leg, unit), leg.advance(arriving)
    # The quotient with the left eigenvector squares the error of the right one.
    left = legs[0].reflect(first)
    loss = float(1 - abs(np.sum(left * arriving) / np.sum(left * first)) ** 2)
    return ConvergedMode(0.0 if abs(loss) < _ROUNDING else loss, float(purities[best]), arrivals)


def _require_distinct(pairs: RitzPairs, purities: Reals, best: int) -> None:
    """Refuse a mode whose loss is at the mercy of another one, or that is not the fundamental."""
    gaps = abs(pairs.values / pairs.values[best] - 1)
    gaps[best] = math.inf
    limits = np.where(purities > _MIXED, _NEAR, _DEGENERATE)
    if gaps[rival := np.argmin(gaps / limits)] < limits[rival]:
        raise RomhomError(
            "Another mode is nearly degenerate with the fundamental, so the loss is not that of "
            f"one mode. It holds {purities[rival]:.1%} of TEM00, its eigenvalue is "
            f"{gaps[rival]:.2g} away, and the limit is {limits[rival]:g}. Change a radius or the "
            "length, to move the Gouy phase off this resonance."
        )
    if purities[best] < 0.5:
        raise RomhomError(
            f"No mode of this cavity is its fundamental: the nearest has {purities[best]:.0%} of "
            "its power in TEM00, and the limit is 50%. Take the tilt and the curvature out of the "
            "maps with flattened(), and check that their heights are in metres."
        )
