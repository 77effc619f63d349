"""Figures of how a model converges in mode order, and of the light that it converges to."""

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from romhom._support.checks import finite
from romhom.errors import RomhomError
from romhom.finesse.convergence.scan import OrderScan
from romhom.maps.grid.layers import as_axis
from romhom.plots.canvas import Plot


def plot_order_scan(scan: OrderScan, detector: str, converged: float | None = None) -> Plot:
    """Plot a detector's output against the order, or its modulus if it is complex.

    Parameters
    ----------
    scan : OrderScan
        What `romhom.finesse.order_scan` returned.
    detector : str
        The name of one that gives a single number at each order.
    converged : float, optional
        A value to draw as a line, such as one from `romhom.finesse.converged`.
    """
    if not isinstance(scan, OrderScan):
        raise RomhomError(f"scan is {scan!r:.60}; give what romhom.finesse.order_scan returns.")
    values = scan[detector]
    if values.size != len(scan.orders):
        raise RomhomError(
            f"{detector} has shape {values.shape[1:]} at each order; end the action with noxaxis()."
        )
    plot, is_complex = Plot(), np.iscomplexobj(values)
    axes = plot.subplots()
    axes.plot(scan.orders, np.ravel(abs(values) if is_complex else values), "o-", label="cut")
    if converged is not None:
        axes.axhline(finite("converged", converged, ""), color="k", ls="--", label="converged")
        axes.legend()
    axes.set_xlabel("highest order")
    axes.set_ylabel(f"|{detector}|" if is_complex else detector, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return plot


def plot_intensity(x: ArrayLike, y: ArrayLike, field: ArrayLike) -> Plot:
    """Plot the intensity of a field.

    Parameters
    ----------
    x, y : array_like
        Ascending axes, in metres.
    field : array_like
        Indexed [y, x], in √W/m, as `converged` and `compose` give it.
    """
    across, up, values = as_axis("x", x), as_axis("y", y), np.asarray(field)
    if values.shape != (up.size, across.size) or values.dtype.kind not in "ifc":
        raise RomhomError(
            f"field has shape {values.shape}; give {(up.size, across.size)} numbers, as [y, x]."
        )
    plot = Plot(width=5.4)
    axes = plot.subplots()
    image = axes.pcolormesh(1e3 * across, 1e3 * up, abs(values) ** 2, cmap="magma", rasterized=True)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    plot.colorbar(image, label="intensity (W/m²)")
    return plot
