"""Figures of a cavity, and of a sweep of its radii as `Cavity.sweep` returns it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Reals
from romhom.cavity import Cavity, Scan
from romhom.errors import RomhomError
from romhom.plots.canvas import Plot
from romhom.plots.ranges import outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

_TUNING = "change of length (nm)"
_G_FACTOR = "$g$-factor"


def plot_scan(scan: Scan) -> Plot:
    """Plot the circulating power over a scan: in all, and in each order up to the fourth.

    Parameters
    ----------
    scan : Scan
        What `Cavity.scan` returns.
    """
    plot = Plot(width=7.5)
    axes = plot.subplots()
    powers, orders = np.abs(scan.circulating) ** 2, np.sum(scan.modes, axis=1)
    total = powers.sum(axis=1)
    axes.semilogy(1e9 * scan.tunings, total, color="lightgrey", linewidth=4, label="all")
    for order in range(min(orders.max(), 4) + 1):
        power = powers[:, orders == order].sum(axis=1)
        axes.semilogy(1e9 * scan.tunings, power, linewidth=1, label=f"order {order}")
    axes.set(xlabel=_TUNING, ylabel="circulating power (W per W of input)")
    axes.set_ylim(1e-12 * total.max(), 3 * total.max())
    plot.legend(loc="outside right upper")
    return plot


def plot_sweep(cavities: Sequence[Cavity], tunings: ArrayLike) -> Plot:
    """Plot the power circulating in modes other than TEM00, over tuning and g-factor.

    Parameters
    ----------
    cavities : sequence of Cavity
        As `Cavity.sweep` returns them.
    tunings : array_like, shape (n,)
        The end mirror's outward moves, in metres.
    """
    plot = Plot(width=7.0, height=4.6)
    draw_sweep(plot.subplots(), cavities, tunings, higher_order_power(cavities, tunings))
    return plot


def higher_order_power(cavities: Sequence[Cavity], tunings: ArrayLike) -> Reals:
    """Return the power circulating in modes other than TEM00, indexed [cavity, tuning]."""
    fields = (cavity.scan(tunings).circulating[:, 1:] for cavity in _listed(cavities))
    return np.array([np.vecdot(field, field).real for field in fields])


def draw_sweep(
    axes: "Axes",
    cavities: Sequence[Cavity],
    tunings: ArrayLike,
    values: Reals,
    label: str = "power in higher-order modes (W per W of input)",
) -> "QuadMesh":
    """Draw `values` [cavity, tuning] over the g-factor, on a logarithmic colour scale."""
    g, positions = _g_factors(cavities), 1e9 * np.ravel(tunings)
    for name, steps in (("g-factors", np.diff(g)), ("tunings", np.diff(positions))):
        if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
            raise RomhomError(f"The {name} make no axis; give two or more that only rise or fall.")
    if not values.any():
        raise RomhomError(f"The {label} is zero throughout; give a mirror a map or an aperture.")
    least = max(np.percentile(values, 1), 1e-12 * values.max())
    mesh = axes.pcolormesh(
        positions, g, np.maximum(values, least), norm="log", cmap="magma", rasterized=True
    )
    axes.figure.colorbar(mesh, label=label)
    axes.set(xlabel=_TUNING, ylabel=_G_FACTOR)
    return mesh


def plot_error_signals(cavities: Sequence[Cavity], tunings: ArrayLike, frequency: float) -> Plot:
    """Plot the real part of each cavity's `error_signal`, modulated at `frequency` hertz.

    Parameters
    ----------
    cavities : sequence of Cavity
        Each gets a curve, labelled with its g-factor.
    tunings : array_like, shape (n,)
        The end mirror's outward moves, in metres.
    frequency : float
        Of the modulation, in hertz.
    """
    plot = Plot(width=7.5)
    axes = plot.subplots()
    axes.axhline(0, color="grey", linewidth=0.8)
    for cavity, g in zip(cavities, _g_factors(cavities), strict=True):
        signal = cavity.error_signal(tunings, frequency).real
        axes.plot(1e9 * np.ravel(tunings), signal, label=f"$g$ = {g:.3f}")
    axes.set(xlabel=_TUNING, ylabel="error signal (W per W of input)")
    axes.grid(alpha=0.3)
    plot.legend(loc="outside right upper")
    return plot


def plot_spot_sizes(cavities: Sequence[Cavity]) -> Plot:
    """Plot the spot size on each mirror against the g-factor.

    Parameters
    ----------
    cavities : sequence of Cavity
        As `Cavity.sweep` returns them.
    """
    plot = Plot()
    axes = plot.subplots()
    spots = 1e3 * np.array([cavity.geometry.spot_sizes for cavity in _listed(cavities)])
    axes.plot(_g_factors(cavities), spots, label=["input mirror", "end mirror"])
    axes.set(xlabel=_G_FACTOR, ylabel="spot size $w$ (mm)")
    axes.grid(alpha=0.3)
    axes.legend()
    return plot


def plot_losses(cavities: Sequence[Cavity]) -> Plot:
    """Plot what the fundamental eigenmode loses to the maps, and how far it is from TEM00.

    The loss is the modal one, which can be 10 % or more from `Cavity.converged_loss`.

    Parameters
    ----------
    cavities : sequence of Cavity
        As `Cavity.sweep` returns them. Each is a point at its g-factor.
    """
    plot = Plot()
    axes = plot.subplots()
    g, eigenmodes = _g_factors(cavities), [cavity.eigenmodes for cavity in cavities]
    losses = [modes.scattering_losses[0] for modes in eigenmodes]
    impurities = [np.sum(np.abs(modes.vectors[0, 1:]) ** 2) for modes in eigenmodes]
    axes.plot(
        g, losses, ".-", label=f"round-trip loss, in modes up to order {cavities[0].max_order}"
    )
    axes.plot(g, impurities, ".-", label="in modes other than TEM00")
    axes.set_yscale("log" if max(impurities) > 0 else "linear")
    axes.set(xlabel=_G_FACTOR, ylabel="share of the fundamental eigenmode's power")
    axes.grid(alpha=0.3)
    axes.legend()
    return plot


def plot_beam_ranges(cavity: Cavity, itm_radii: ArrayLike, etm_radii: ArrayLike) -> Plot:
    """Plot the beam on each mirror for every combination of the radii, inside its range.

    Parameters
    ----------
    cavity : Cavity
        It gives the length and the wavelength.
    itm_radii, etm_radii : float or array_like
        Radii of curvature, in metres.

    Raises
    ------
    RomhomError
        If a combination of the radii is not stable.
    """
    ranges = cavity.beam_ranges(itm_radii, etm_radii)
    pairs = np.meshgrid(np.ravel(itm_radii), np.ravel(etm_radii))
    cavities = cavity.sweep(pairs[0].ravel(), pairs[1].ravel())
    beams = [(each.geometry.itm_beam, each.geometry.etm_beam) for each in cavities]
    plot = Plot(width=10.0)
    panels = plot.subplots(1, 2)
    for side, (axes, title) in enumerate(zip(panels, ("Input mirror", "End mirror"), strict=True)):
        w0, z = np.transpose([(1e3 * pair[side].w0, pair[side].z) for pair in beams])
        dots = axes.scatter(w0, z, 14, _g_factors(cavities))
        outline(axes, ranges[side], "grey")
        axes.set_title(title)
    plot.colorbar(dots, ax=panels, label=_G_FACTOR)
    return plot


def _listed(cavities: Sequence[Cavity]) -> Sequence[Cavity]:
    if not isinstance(cavities, Sequence) or not cavities:
        raise RomhomError(f"cavities is {cavities!r:.60}; give one or more, as from Cavity.sweep.")
    return cavities


def _g_factors(cavities: Sequence[Cavity]) -> Reals:
    return np.array([cavity.geometry.g for cavity in _listed(cavities)])
