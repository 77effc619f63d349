"""A figure of a heated substrate."""

import numpy as np

from romhom.errors import RomhomError
from romhom.plots.canvas import Plot
from romhom.substrate import ThermalState


def plot_thermal_state(state: ThermalState) -> Plot:
    """Plot the front face's temperature, the surface and the lens, over cuts along x and y.

    The cuts pass through the hottest pixel. Heights are taken from the lowest point of each map.

    Parameters
    ----------
    state : ThermalState
        What `Substrate.cold` or `ThermalState.after` returns.
    """
    if not isinstance(state, ThermalState):
        raise RomhomError(
            f"The state is a {type(state).__name__}; give a ThermalState, from Substrate.cold()."
        )
    beyond = state.lens.amplitude == 0
    warmth, surface, lens = (
        np.ma.masked_array(values, beyond)
        for values in (state.temperature, 1e9 * state.surface.height, 1e9 * state.lens.height)
    )
    panels = (
        (warmth, "front face's warming (K)", "inferno"),
        (surface - surface.min(), "surface (nm)", "viridis"),
        (lens - lens.min(), "lens (nm)", "viridis"),
    )
    row, column = np.unravel_index(warmth.argmax(), warmth.shape)

    plot = Plot(width=12.6, height=6.2)
    plot.suptitle(f"after {state.time:g} s" if np.isfinite(state.time) else "steady state")
    grid = plot.subplots(2, 3, height_ratios=(3, 2))
    for (values, label, colours), (above, below) in zip(panels, grid.T, strict=True):
        # A point absorber's few pixels must not take the whole scale.
        top = np.percentile(values.compressed(), 99.9)
        image = above.pcolormesh(
            1e3 * state.x, 1e3 * state.y, values, cmap=colours, vmax=top, rasterized=True
        )
        above.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal", facecolor="0.75")
        plot.colorbar(image, label=label, extend="max")
        below.plot(
            1e3 * state.x, values[row], label=f"along x, at y = {1e3 * state.y[row]:z.1f} mm"
        )
        below.plot(
            1e3 * state.y,
            values[:, column],
            "--",
            label=f"along y, at x = {1e3 * state.x[column]:z.1f} mm",
        )
        below.set(xlabel="x or y (mm)", ylabel=label)
    plot.legend(handles=grid[1, 0].lines, loc="outside lower center", ncols=2)
    return plot
