"""Figures of a mirror map and of a scattering matrix."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Reals
from romhom.errors import RomhomError
from romhom.maps import MirrorMap
from romhom.modes import select_modes
from romhom.plots.canvas import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES = 12
_MOST_LABELS = 21


def plot_map(mirror: MirrorMap) -> Plot:
    """Plot the height, and the absorption if there is any.

    Grey pixels have amplitude 0, and a cross marks the beam's axis.

    Parameters
    ----------
    mirror : MirrorMap
        Its height is shown in nanometres, and its absorption in ppm of the power.
    """
    if not isinstance(mirror, MirrorMap):
        raise RomhomError(f"The mirror is a {type(mirror).__name__}; give a MirrorMap.")
    dark = mirror.amplitude == 0
    absorbs = bool(((mirror.amplitude != 1) & ~dark).any())
    panels: list[tuple[Reals, str, dict[str, Any]]] = []
    if mirror.height.any() or not absorbs:
        height = 1e9 * mirror.height
        panels.append((height, "height (nm)", _height_colours(height[~dark])))
    if absorbs:
        lost = 1e6 * (1 - mirror.amplitude**2)
        panels.append((lost, "absorbed power (ppm)", {"cmap": "inferno"}))

    shape = np.clip(np.ptp(mirror.y) / np.ptp(mirror.x), 0.4, 1.3)
    plot = Plot(width=5.8 * len(panels), height=0.7 + 4.1 * shape)
    for index, (values, label, colours) in enumerate(panels, 1):
        axes = plot.add_subplot(1, len(panels), index, facecolor="0.75")
        shown = np.ma.masked_array(values, dark)
        image = axes.pcolorfast(_edges(mirror.x), _edges(mirror.y), shown, **colours)
        axes.plot(0, 0, "+", color="tab:green", markersize=10)
        axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
        low, high = image.get_clim()
        clipped = np.ma.filled((shown < low) | (shown > high), False).any()
        plot.colorbar(image, label=label, extend="both" if clipped else "neither")
    return plot


def plot_matrix(k: ArrayLike, modes: Iterable[Iterable[int]]) -> Plot:
    """Plot the power |K[out, in]|² that each of `modes` couples into each other one.

    Parameters
    ----------
    k : array_like, shape (modes, modes)
        A scattering matrix, indexed [out, in].
    modes : iterable of (int, int)
        The (n, m) of its rows and columns, such as `mode_indices(max_order)`.

    Raises
    ------
    RomhomError
        If `k` is not finite, or its shape does not fit the modes.
    """
    chosen, power = select_modes(None, modes), np.abs(np.asarray(k)) ** 2
    if power.shape != (len(chosen),) * 2 or not np.isfinite(power).all():
        raise RomhomError(
            f"k has shape {power.shape}, and there are {len(chosen)} modes. Give one finite "
            "matrix with its modes, such as mode_indices(max_order)."
        )
    top = max(float(power.max()), 1.0)
    floor = top * 10.0**-_DECADES
    plot = Plot(width=6.6, height=5.4)
    axes = plot.subplots()
    image = axes.imshow(np.maximum(power, floor), norm="log", vmin=floor, vmax=top)
    plot.colorbar(image, label="coupled power $|K|^2$ (W per W)", extend="min")
    _label_modes(axes, chosen)
    return plot


def _height_colours(heights: Reals) -> dict[str, Any]:
    """Centre the scale on 0 if the surface crosses it, and let no few wild pixels stretch it."""
    heights = heights if heights.size else np.zeros(1)
    middle = 0.0 if heights.min() <= 0 <= heights.max() else float(np.median(heights))
    spread = np.percentile(abs(heights - middle), (99.5, 100))
    reach = spread[0] or spread[1] or 1.0
    return {"cmap": "RdBu_r", "vmin": middle - reach, "vmax": middle + reach}


def _edges(axis: Reals) -> Reals:
    """Return the pixels' boundaries, in millimetres."""
    padded = np.pad(axis, 1, mode="reflect", reflect_type="odd")
    return 1e3 * (padded[1:] + padded[:-1]) / 2


def _label_modes(axes: "Axes", modes: tuple[tuple[int, int], ...]) -> None:
    """Name every mode, or where there are many, some of those with which an order starts."""
    starts = np.flatnonzero(np.diff(np.sum(modes, axis=1), prepend=-1))
    ticks = [0]
    for index in range(1, len(modes)) if len(modes) <= _MOST_LABELS else starts[1:].tolist():
        if index - ticks[-1] >= len(modes) / (1.5 * _MOST_LABELS):
            ticks.append(index)
    labels = [str(modes[index]) for index in ticks]
    axes.set_xticks(ticks, labels, rotation=90, fontsize="small")
    axes.set_yticks(ticks, labels, fontsize="small")
    axes.set(xlabel="incoming mode (n, m)", ylabel="outgoing mode (n, m)")
