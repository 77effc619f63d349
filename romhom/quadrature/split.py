"""The split k = k_A·k_B: a mismatched beam through a mode-matched quadrature and a closed form."""

import numpy as np

from romhom._support.arrays import Complexes
from romhom._support.checks import whole
from romhom.analytic import axis_overlaps
from romhom.beams import Beam, beam_axes
from romhom.errors import RomhomError
from romhom.modes import MAX_MODE_INDEX, mode_indices, select_modes
from romhom.quadrature.base import Quadrature
from romhom.quadrature.couplings import ModeList, Offset


class SplitQuadrature:
    """Mismatched matrices from a `quadrature` that need only be mode-matched.

    K(q → q′) ≈ B(q → q′)·M(q → q), where M is the map's matrix and B the Bayer-Helms matrix of
    the mismatch. The product runs over the modes of q up to `inner_order`, and would be exact
    with all of them. Unlike a mismatched quadrature, this is an approximation: docs/optics.md
    measures it.

    Parameters
    ----------
    quadrature : ReducedQuadrature or DirectQuadrature
        It gives M, and so must serve modes up to `inner_order`.
    inner_order : int
        The highest order in the product. It must be at least that of the matrices asked for.

    Raises
    ------
    RomhomError
        If `quadrature` is of another type, or `inner_order` is not a valid mode order.
    """

    def __init__(self, quadrature: Quadrature, *, inner_order: int) -> None:
        if not isinstance(quadrature, Quadrature):
            raise RomhomError(
                f"quadrature is a {type(quadrature).__name__}; give a ReducedQuadrature or a "
                "DirectQuadrature."
            )
        self.quadrature = quadrature
        self.inner_order = whole("inner_order", inner_order, most=MAX_MODE_INDEX)
        self._inner = np.array(mode_indices(self.inner_order)).T

    def __repr__(self) -> str:
        return f"<SplitQuadrature: inner order {self.inner_order}, {self.quadrature!r}>"

    def matrix(
        self,
        q: Beam,
        q_out: Beam | None = None,
        *,
        max_order: int | None = None,
        modes: ModeList | None = None,
        gouy: bool = False,
        offset: Offset | None = None,
    ) -> Complexes:
        """Return K[out, in]. The arguments are those of the other quadratures' `matrix`."""
        n, m = np.array(select_modes(max_order, modes)).T
        orders = n + m
        if orders.max() > self.inner_order:
            raise RomhomError(
                f"Order {orders.max()} is above the inner order of {self.inner_order}. Raise "
                "inner_order to at least that."
            )
        beams = beam_axes(q, self.quadrature.wavelength)
        beams_out = beams if q_out is None else beam_axes(q_out, beams[0].wavelength)
        of_map = self.quadrature.matrix(beams, max_order=self.inner_order, gouy=gouy, offset=offset)
        along_x, along_y = (
            axis_overlaps(self.inner_order, beam, out, gouy=gouy)
            for beam, out in zip(beams, beams_out, strict=True)
        )
        mismatch = along_x[n[:, None], self._inner[0]] * along_y[m[:, None], self._inner[1]]
        return np.asarray(mismatch @ of_map[:, orders * (orders + 1) // 2 + m])
