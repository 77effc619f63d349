"""Where romhom has least to give: studies of one arm with few modes, beside stock Finesse 3."""

import statistics
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import finesse
import numpy as np
from finesse.analysis.actions import FrequencyResponse3, Xaxis

import romhom
from benchmarks import aligo
from benchmarks.measure import Comparison

ORDERS = None, 0, 1, 2, 3, 4, 6
READOUT = "pd circulating ETM.p1.i"
SIGNAL = "fsig(1)\nsgen shake ETM.mech.z\npd1 answer ITM.p1.o f=fsig\nqnoised noise ITM.p1.o"


def _gains(model: Any) -> None:
    ends = [(model.ETM.p1.o, sign * model.fsig.f.ref) for sign in (1, -1)]
    model.run(FrequencyResponse3(np.linspace(1e3, 8e4, 100), ends, ends))


def _loop(model: Any) -> None:
    for model.ETM.phi in np.linspace(0, 0.1, 10):
        model.run()


def _sweep(*axis: Any) -> Callable[[Any], object]:
    return lambda model: model.run(Xaxis(*axis))


STUDIES: dict[str, tuple[str, Callable[[Any], object]]] = {
    "one point": (READOUT, lambda model: model.run()),
    "a loop of 10 runs": (READOUT, _loop),
    "1,001 tunings": (READOUT, _sweep("ETM.phi", "lin", -1, 1, 1000)),
    "101 curvatures": (READOUT, _sweep("ETM.Rcx", "lin", 2200, 2300, 100)),
    "noise at 201 frequencies": (SIGNAL, _sweep("fsig.f", "log", 1, 1e4, 200)),
    "`FrequencyResponse3` at 100 frequencies": ("fsig(1)", _gains),
}


def run() -> list[Comparison]:
    """Return each study at the order where it gains least. The note has all orders."""
    rows = []
    for name, study in STUDIES.items():
        times = {order: _both_sides(*study, order) for order in ORDERS}
        worst = min(ORDERS, key=lambda order: times[order][1] / times[order][0])
        what = f"{name}, {'plane waves' if worst is None else f'order {worst}'}"
        note = ", ".join(f"{stock / ours:.2g}" for ours, stock in times.values())
        rows.append(
            Comparison(what, times[worst][0], "stock Finesse", times[worst][1], 0.9, note=note)
        )
    return rows


def _both_sides(extra: str, study: Callable[[Any], object], order: int | None) -> list[float]:
    """Return the median seconds of each side. Every run has a new model, so none reuses a build."""

    def timed(ours: bool) -> float:
        model = finesse.Model()
        model.parse(f"{aligo.ARM}\n{extra}")
        model.modes("off") if order is None else model.modes(maxtem=order)
        with romhom.finesse.enabled() if ours else nullcontext():
            start = time.perf_counter()
            study(model)
            return time.perf_counter() - start

    turns = [(timed(True), timed(False)) for _ in range(9)]
    return [statistics.median(side) for side in zip(*turns, strict=True)]
