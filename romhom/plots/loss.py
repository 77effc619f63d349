"""Figures of a cavity's converged loss: where it arises, and how it spreads over many mirrors."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Reals
from romhom._support.checks import finite_array
from romhom.cavity import Cavity, Mirror
from romhom.errors import RomhomError
from romhom.maps.grid.sampling import disc, pixel_size
from romhom.plots.canvas import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"itm": "Input mirror", "etm": "End mirror"}
_DECADES = 8


def plot_converged_mode(cavity: Cavity) -> Plot:
    """Plot the fundamental's intensity on each mirror with an edge, and each map's loss gradient.

    Raising the surface adds to the loss where the gradient is red. Grey is off the mirror.

    Parameters
    ----------
    cavity : Cavity
        Its `converged_mode` is solved, unless that has been done before.

    Raises
    ------
    RomhomError
        If neither mirror has a map or an aperture, or `converged_loss` refuses the cavity.
    """
    if not isinstance(cavity, Cavity):
        raise RomhomError(f"cavity is {cavity!r:.60}; give a romhom.cavity.Cavity.")
    mode = cavity.converged_mode
    footprints = {name: light for name in _TITLES if (light := mode.footprint(name)) is not None}
    if not footprints:
        raise RomhomError("Both mirrors are infinite and perfect; give one a map or an aperture.")
    rows = 1 if cavity.itm.map is None and cavity.etm.map is None else 2
    plot = Plot(width=5.4 * len(footprints), height=0.4 + 4.1 * rows)
    grid = plot.add_gridspec(rows, len(footprints))
    for column, (name, (x, y, field)) in enumerate(footprints.items()):
        mirror: Mirror = getattr(cavity, name)
        intensity = np.ma.masked_array(abs(field) ** 2, _dark(mirror, x, y))
        axes, top = plot.add_subplot(grid[0, column], title=_TITLES[name]), intensity.max()
        colours = {"cmap": "magma", "norm": "log", "vmin": top / 10**_DECADES, "vmax": top}
        _draw(axes, x, y, intensity, "intensity (W/m² per W)", "min", colours)
        if mirror.map is not None and (gradient := mode.gradient(name)) is not None:
            x, y = mirror.map.x, mirror.map.y
            cm2 = 1e4 * np.prod(pixel_size(x, y, "The plot"))
            density = np.ma.masked_array(1e6 * 1e-9 / cm2 * gradient, _dark(mirror, x, y))
            reach = np.percentile(abs(density.compressed()), 99.9)
            colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
            axes = plot.add_subplot(grid[1, column])
            _draw(axes, x, y, density, "loss gradient (ppm per nm and cm²)", "both", colours)
    plot.suptitle(f"Round-trip loss: {1e6 * mode.loss:.4g} ppm")
    return plot


def plot_loss_histogram(losses: ArrayLike) -> Plot:
    """Plot how many cavities have each round-trip loss, with the median and the 95th percentile.

    Parameters
    ----------
    losses : array_like, shape (cavities,)
        Fractions of the power, as `synthetic_loss` returns them. They are shown in ppm.

    Raises
    ------
    RomhomError
        If `losses` is empty, not finite, or not one-dimensional.
    """
    ppm = 1e6 * finite_array("losses", losses, unit="")
    if ppm.ndim != 1 or not ppm.size:
        raise RomhomError(f"losses has shape {ppm.shape}; give one loss for each cavity.")
    plot = Plot()
    axes = plot.subplots()
    axes.hist(ppm, bins="sqrt", color="lightsteelblue", edgecolor="white")
    for percent, style in ((50, "-"), (95, "--")):
        level = float(np.percentile(ppm, percent))
        axes.axvline(level, color="k", linestyle=style, label=f"{percent} % below {level:.3g} ppm")
    axes.set(xlabel="round-trip loss (ppm)", ylabel=f"cavities, of {ppm.size:,}")
    axes.legend(framealpha=1)
    return plot


def _dark(mirror: Mirror, x: Reals, y: Reals) -> Any:
    """Return which points are off the mirror. They are pixels of its map, if it has one."""
    dark = np.False_ if mirror.aperture is None else ~disc(x, y, mirror.aperture)
    if (surface := mirror.map) is None:
        return dark
    return dark | (
        surface.amplitude[np.ix_(surface.y.searchsorted(y), surface.x.searchsorted(x))] == 0
    )


def _draw(
    axes: "Axes",
    x: Reals,
    y: Reals,
    values: Any,
    label: str,
    extend: str,
    colours: dict[str, Any],
) -> None:
    image = axes.pcolormesh(1e3 * x, 1e3 * y, values, rasterized=True, **colours)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal", facecolor="0.75")
    axes.figure.colorbar(image, label=label, extend=extend)
