"""The gain over stock Finesse 3 on Advanced LIGO, against the number of modes."""

import re
from functools import partial
from typing import Any

import numpy as np

from benchmarks import aligo, page, scripts
from benchmarks.measure import Comparison

PICTURE = page.PAGE.parent / "images" / "gain.png"


def darm_sweep(model: Any) -> Any:
    """Twenty points through the dark fringe."""
    solution = model.run("xaxis(DARM.DC, lin, -0.01, 0.01, 19)")
    return np.column_stack([solution[name] for name in (*scripts.POWERS, "Pas")])


# Each script's selection of modes and orders. They end where stock takes about a minute.
LINES = {
    "lock and power up": (scripts.power_up, "even", (0, 4, 8)),
    "responses at 100 frequencies": (partial(scripts.responses, count=100), "even", (0, 4, 8, 12)),
    "DARM sweep of 20 points": (darm_sweep, None, (0, 2, 4, 8, 14)),
}


def run() -> list[Comparison]:
    """Time three scripts at several orders."""
    aligo.katscript()
    rows = []
    for name, (script, selection, orders) in LINES.items():
        for order in orders:
            ours, stock = scripts.both_sides(script, selection, order)
            top = order // 2 if selection else order
            what = f"{name}, modes: {(top + 1) * (top + 2) // 2}"
            target, note = 40 if order == 14 else 0.9, scripts.difference(ours, stock)
            row = Comparison(what, ours.seconds, scripts.STOCK, stock.seconds, target, note=note)
            rows.append(row)
            if order == 14:
                peaks = ours.peak_bytes, scripts.STOCK, stock.peak_bytes
                rows.append(Comparison("peak memory of that", *peaks, unit="B"))
    return rows


def draw(rows: list[Comparison]) -> None:
    """Write the README's picture."""
    from romhom.plots import Plot

    plot = Plot(width=6.4, height=3.4)
    axes = plot.subplots()
    for name in LINES:
        line = [(int(re.findall(r"\d+", r.what)[-1]), r.ratio) for r in rows if name in r.what]
        axes.loglog(*zip(*line, strict=True), "o-", label=name)
    axes.axhline(1, color="grey", linewidth=0.8)
    modes, gains = (1, 6, 15, 28, 45, 120), (1, 2, 5, 10, 20, 50)
    axes.set_xticks(modes, map(str, modes))
    axes.set_yticks(gains, [f"{gain} ×" for gain in gains])
    axes.set(xlabel="number of modes", ylabel="speed over stock Finesse 3")
    axes.minorticks_off()
    axes.legend(title="Advanced LIGO, four synthetic maps", frameon=False)
    plot.save(PICTURE)
