"""Draw cavity.png, the picture in docs/cavity.md, from seeded synthetic maps."""

from pathlib import Path

import numpy as np

from pipeline.paper import arm
from romhom.plots import Plot
from romhom.plots.cavity import draw_sweep, higher_order_power

maps = arm.load_maps()
sweep = arm.cavity(maps).sweep(*arm.radii(np.linspace(0, 90, 300)))
tunings = arm.full_range(1000)

plot = Plot(width=9.0, height=3.5)
left, right = plot.subplots(1, 2, width_ratios=(1, 1.45))
heights = np.ma.masked_where(maps.etm.amplitude == 0, 1e9 * maps.etm.height)
limit = np.abs(heights).max()
surface = left.pcolormesh(
    1e3 * maps.etm.x, 1e3 * maps.etm.y, heights, cmap="RdBu_r", vmin=-limit, vmax=limit
)
plot.colorbar(surface, label="height (nm)")
left.set(xlabel="$x$ (mm)", ylabel="$y$ (mm)", aspect="equal", title="Synthetic mirror map")
draw_sweep(right, sweep, tunings, higher_order_power(sweep, tunings), "higher-order power (W/W)")
right.set_title("4 km arm, towards instability")

plot.save(Path(__file__).with_suffix(".png"))
