"""Figures of what a detector is sensitive to: the pixels of a map, and the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from romhom._support.checks import positive
from romhom.errors import RomhomError
from romhom.finesse.gradients import Gradient
from romhom.plots.canvas import Plot

_DECADES = 8


def plot_map_sensitivity(found: Gradient, of: str | None = None, wrt: str | None = None) -> Plot:
    """Plot the change of the detector `of` as a square centimetre of the map `wrt` rises by 1 nm.

    The detector rises where the plot is red. A complex detector has a panel for each part.

    Parameters
    ----------
    found : Gradient
        A gradient with respect to at least one map.
    of, wrt : str, optional
        The names of the detector and the map. Either may be left out if `found` holds only one.

    Raises
    ------
    RomhomError
        If a name is not in `found`, or is left out where there are several.
    """
    of = _detector(found, of)
    wrt = _chosen("wrt", wrt, tuple(found.axes), "map")
    x, y = found.axes[wrt]
    density = found[of, wrt] * 1e-9 / (1e4 * (x[1] - x[0]) * (y[1] - y[0]))
    parts = _parts(of, density)
    plot = Plot(width=5.8 * len(parts), height=4.8)
    for index, (label, values) in enumerate(parts.items(), 1):
        axes, reach = plot.add_subplot(1, len(parts), index), abs(values).max() or 1.0
        image = axes.pcolormesh(
            1e3 * x, 1e3 * y, values, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
        )
        axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal", title=wrt)
        plot.colorbar(image, label=f"change of {label} per nm and cm²")
    return plot


def plot_sensitivities(
    found: Gradient, of: str | None = None, tolerances: Mapping[str, float] | None = None
) -> Plot:
    """Plot a bar for the effect of each parameter on the detector `of`, with the largest on top.

    Parameters
    ----------
    found : Gradient
        A gradient with respect to at least one parameter.
    of : str, optional
        The detector's name. It may be left out if `found` holds only one.
    tolerances : dict of str to float, optional
        The parameters to show and a change of each, in its own unit, which makes the bars
        comparable. Without it, all are shown per unit.

    Raises
    ------
    RomhomError
        If a name is not in `found`, or a tolerance is not positive.
    """
    of = _detector(found, of)
    if not isinstance(tolerances, Mapping | None):
        raise RomhomError(f"tolerances is {tolerances!r:.80}; give a dict, as in {{'ETMX.Rc': 2}}.")
    effects = {}
    for name, amount in (tolerances or dict.fromkeys(found.parameters or [""], 1.0)).items():
        _chosen("tolerances", name, found.parameters, "parameter")
        amount = positive(f"The tolerance of {name}", amount, unit="")
        effects[f"{name} + {amount:.3g}" if tolerances else name] = amount * found[of, name]
    labels = sorted(effects, key=lambda label: abs(effects[label]))
    values = np.array([effects[label] for label in labels])
    top = abs(values).max() or 1.0
    left = max(abs(values[values != 0]).min(initial=top), top / 10**_DECADES) / 3

    plot = Plot(height=1.3 + 0.3 * len(labels))
    axes = plot.subplots()
    axes.set(xscale="log", xlim=(left, 3 * top), ylim=(-0.6, len(labels) - 0.4))
    real = np.isrealobj(values)
    colours = np.where(values < 0, "tab:blue", "tab:red") if real else "tab:gray"
    axes.barh(labels, np.maximum(abs(values) - left, 0), left=left, color=colours)
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(range(len(labels)), [f"{value:+.3g}" for value in values])
    figures.tick_params(length=0)
    axes.set_xlabel(f"size of the change of {of}" + ("" if tolerances else ", per unit"))
    return plot


def _detector(found: Gradient, name: str | None) -> str:
    if not isinstance(found, Gradient):
        raise RomhomError(f"found is {found!r:.60}; give what romhom.finesse.gradient returns.")
    name = _chosen("of", name, found.of, "detector")
    if np.ndim(found.values[name]):
        raise RomhomError(f"{name} reads an array; plot a detector that reads one number.")
    return name


def _chosen(keyword: str, name: str | None, names: tuple[str, ...], kind: str) -> str:
    if not names:
        raise RomhomError(f"This gradient has no {kind} to plot. Name one in its wrt.")
    if name is None and len(names) == 1:
        return names[0]
    if name is None or name not in names:
        raise RomhomError(
            f"{keyword} names {name!r:.80}, which is no {kind} of this gradient. "
            f"Choose from {', '.join(names)}."
        )
    return name


def _parts(name: str, values: Any) -> dict[str, Any]:
    if np.isrealobj(values):
        return {name: values}
    return {f"Re {name}": values.real, f"Im {name}": values.imag}
