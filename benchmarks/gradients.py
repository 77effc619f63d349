"""Derivatives of six outputs of aligo.kat with respect to 20 parameters, through its five locks.

The model has all modes to order 8, and is locked beforehand. Stock Finesse takes central
differences: for each of its 40 runs it starts from the locked point, moves one parameter, and runs
the model's own locks to their own accuracy. `gradient` is called once, and its time includes the
build. Then the test masses get synthetic maps of 201² pixels, and all of those are differentiated
too. Each measurement has a new process and one thread, and is of processor time.
"""

import resource
import time
from typing import Any, NamedTuple

import numpy as np
from finesse.analysis import actions
from threadpoolctl import threadpool_limits

import romhom
from benchmarks import aligo
from benchmarks.measure import Comparison, in_new_process

OUTPUTS = ["Px", "Py", "PRG", "PRG9", "PRG45", "Prefl"]
STEPS = {
    **dict.fromkeys(["ITMX.Rcx", "ITMY.Rcy", "ETMX.Rcx", "ETMY.Rcy"], 0.1),
    **dict.fromkeys(["PR3.Rcx", "SR3.Rcx"], 1e-4),
    **dict.fromkeys(["ITMXlens.f", "ITMYlens.f"], 30.0),
    **dict.fromkeys(["Xloss", "Yloss", "PRM.L"], 1e-6),
    **dict.fromkeys(["ITMX.T", "ITMY.T", "PRM.T", "SRM.T"], 1e-5),
    **dict.fromkeys(["LPR23", "lschnupp"], 1e-4),
    **dict.fromkeys(["mod1.midx", "mod2.midx"], 1e-3),
    "L0.P": 0.1,
}
MAPS = [f"{name}.surface_map" for name in aligo.TEST_MASSES]
RELOCK = actions.Series(actions.RunLocks(max_iterations=1000), actions.Noxaxis())
GIGABYTE = 1e9


class Result(NamedTuple):
    seconds: float
    peak_bytes: int
    jacobian: Any


def run(max_order: int = 8) -> list[Comparison]:
    """Time stock's differences, our gradient, and our gradient with the maps."""
    bare, mapped = (in_new_process(operating_point, max_order, maps) for maps in (False, True))
    ours = in_new_process(_measure, _ours, max_order, False, bare)
    with_maps = in_new_process(_measure, _ours, max_order, True, mapped)
    stock = in_new_process(_measure, _stock, max_order, False, bare)
    steps = np.array(list(STEPS.values()))
    changes = abs(stock.jacobian * steps).max(axis=1, keepdims=True)
    apart = (abs(ours.jacobian - stock.jacobian) * steps / changes).max()
    what = f"6 outputs by 20 parameters with locks, order {max_order}"
    note = f"the differences are off by {apart:.0e} of an output's largest change"
    pixels = "the same and four 201² maps"
    return [
        Comparison(
            what, ours.seconds, "stock's relocked differences", stock.seconds, 30, note=note
        ),
        Comparison(pixels, with_maps.seconds, "ours without maps", ours.seconds, 0.5),
        Comparison(f"{pixels}: peak memory", with_maps.peak_bytes, "1 GB", GIGABYTE, 1, "B"),
    ]


def interferometer(max_order: int, maps: bool) -> Any:
    """Return aligo.kat, with or without its synthetic maps."""
    model = aligo.interferometer(max_order)
    model.phase_config(zero_k00=True)  # Or the maps' pistons would put the locks out of range.
    for name in () if maps else aligo.TEST_MASSES:
        model.get(name).surface_map = None
    return model


def lock(model: Any) -> None:
    """Set the readouts' phases and the locks' gains, and lock."""
    pairs = "CARM REFL9_I PRCL POP9_I SRCL POP45_I DARM AS45_I MICH2 REFL45_I"
    steps = (
        actions.OptimiseRFReadoutPhaseDC(*pairs.split()),
        actions.SetLockGains(d_dof_gain=1e-10, gain_scale=0.5),
        actions.RunLocks(max_iterations=1000),
    )
    romhom.finesse.run(model, actions.Series(*steps))


def operating_point(max_order: int, maps: bool) -> dict[str, float]:
    """Return the parameters that locking sets."""
    model = interferometer(max_order, maps)
    before = {each: each.value for each in model.all_parameters}
    lock(model)
    return {p.full_name: p.value for p, value in before.items() if p.value is not value}


def _measure(method: Any, max_order: int, maps: bool, point: dict[str, float]) -> Result:
    model = interferometer(max_order, maps)
    for name, value in point.items():
        model.set(name, value)
    with threadpool_limits(1):
        start = time.process_time()
        jacobian = method(model, MAPS if maps else [])
        seconds = time.process_time() - start
    return Result(seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, jacobian)


def _ours(model: Any, maps: list[str]) -> Any:
    wrt = [*STEPS, *maps]
    return romhom.finesse.gradient(model, OUTPUTS, wrt, locks=True, progress=False).jacobian


def _stock(model: Any, _: list[str]) -> Any:
    def relocked(name: str, step: float) -> Any:
        moved = [model.get(name), *(each.feedback for each in model.locks)]
        former = [each.value for each in moved]
        moved[0].value += step
        solution = model.run(RELOCK)["noxaxis"]
        for parameter, value in zip(moved, former, strict=True):
            parameter.value = value
        return np.array([solution[output] for output in OUTPUTS], float)

    return np.transpose([(relocked(n, h) - relocked(n, -h)) / (2 * h) for n, h in STEPS.items()])
