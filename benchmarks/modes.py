"""The gain over stock Finesse 3 on Advanced LIGO, against the number of modes."""

from benchmarks import aligo, page, scripts
from benchmarks.measure import Comparison

PICTURE = page.PAGE.parent / "images" / "gain.png"
MODES = {order: (order + 1) * (order + 2) // 2 for order in (0, 4, 8, 14)}
PARTS = "the whole process", "the work alone"


def run() -> list[Comparison]:
    """Time a DARM sweep of 20 points at several orders."""
    aligo.katscript()
    whole, work = [], []
    for order, modes in MODES.items():
        ours, stock = scripts.both_sides(scripts.darm_sweep, "all", order)
        first, second = (f"DARM sweep, {part}, modes: {modes}" for part in PARTS)
        note, target = scripts.gap(ours, stock), 40 if order == 14 else 0.9
        whole.append(Comparison(first, ours.seconds, scripts.STOCK, stock.seconds, 0.9, note=note))
        work.append(
            Comparison(second, ours.work_seconds, scripts.STOCK, stock.work_seconds, target)
        )
    peaks = ours.peak_bytes, scripts.STOCK, stock.peak_bytes
    return [*whole, *work, Comparison(f"peak memory, modes: {modes}", *peaks, unit="B")]


def draw(rows: list[Comparison]) -> None:
    """Write the README's picture."""
    from romhom.plots import Plot

    plot = Plot(width=6.4, height=3.4)
    axes = plot.subplots()
    modes, gains = list(MODES.values()), (1, 2, 5, 10, 20, 50)
    for part, style in zip(PARTS, ("o-", "o:"), strict=True):
        axes.loglog(modes, [row.ratio for row in rows if part in row.what], style, label=part)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set_xticks(modes, map(str, modes))
    axes.set_yticks(gains, [f"{gain} ×" for gain in gains])
    axes.set(xlabel="number of modes", ylabel="speed over stock Finesse 3")
    axes.minorticks_off()
    axes.legend(title="A DARM sweep of Advanced LIGO, with four synthetic maps", frameon=False)
    plot.save(PICTURE)
