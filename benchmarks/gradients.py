"""Derivatives of aligo.kat through its five locks, with respect to 20 parameters.

The first rows are for six outputs of the carrier, with all modes to order 8. Then the test masses
get synthetic maps of 201² pixels, and all of those are differentiated too. The last rows are for
the quantum noise over the strain response at 50 frequencies, with free masses, DC readout and modes
to order 4.

The peers take central differences, under `enable()` and on stock Finesse: for each run they start
from the locked point, move one parameter, and run the model's own locks to their own accuracy.
Stock is timed on a few of the parameters, and scaled. `gradient` is called once, and its time
includes the build. Each measurement has a new process and one thread, and is of processor time.
"""

import resource
import time
from contextlib import nullcontext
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
FEW = "ETMX.Rcx", "SRM.T"
HERTZ = np.geomspace(10, 5000, 50)
GIGABYTE = 1e9


class Case(NamedTuple):
    """A model at its locked `point`, for the carrier or for the `noise`."""

    max_order: int
    maps: bool
    noise: bool
    point: dict[str, float]


class Result(NamedTuple):
    seconds: float
    peak_bytes: int
    jacobian: Any


def run(max_order: int = 8, noise_order: int = 4) -> list[Comparison]:
    """Time our gradients, and differences with and without romhom."""
    bare, mapped, noisy = (
        in_new_process(_locked, *each)
        for each in (
            (max_order, False, False),
            (max_order, True, False),
            (noise_order, False, True),
        )
    )
    what = f"6 outputs by 20 parameters with locks, order {max_order}"
    rows = _beside_differences(what, bare, None, 30)
    with_maps, pixels = in_new_process(_measure, mapped, "ours"), "the same and four 201² maps"
    what = f"noise at 50 frequencies by 20 parameters with locks, order {noise_order}"
    return [
        *rows,
        Comparison(pixels, with_maps.seconds, "ours without maps", rows[0].ours, 0.5),
        Comparison(f"{pixels}: peak memory", with_maps.peak_bytes, "1 GB", GIGABYTE, 1, "B"),
        *_beside_differences(what, noisy, 3, None),
    ]


def _beside_differences(what: str, case: Case, *targets: float | None) -> list[Comparison]:
    ours, enabled, stock = (in_new_process(_measure, case, w) for w in ("ours", "enabled", "stock"))
    steps = np.array(list(STEPS.values()))
    changes = abs(enabled.jacobian * steps).max(axis=1, keepdims=True)
    apart = (abs(ours.jacobian - enabled.jacobian) * steps / changes).max()
    notes = (
        f"the differences are off by {apart:.0e} of an output's largest change",
        f"timed on {len(FEW)} parameters, and scaled",
    )
    peers = {
        "relocked differences under enable()": enabled.seconds,
        "stock's relocked differences": stock.seconds * len(STEPS) / len(FEW),
    }
    return [
        Comparison(what, ours.seconds, *peer, target, note=note)
        for peer, target, note in zip(peers.items(), targets, notes, strict=True)
    ]


def listening(model: Any) -> Any:
    """Give the model free test masses, a strain signal, and its noise over its response."""
    masses = (f"free_mass {name}_hung {name}.mech mass=40" for name in aligo.TEST_MASSES)
    model.parse("\n".join([aligo.STRAIN, *masses]))
    model.noise.nsr = True
    return model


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


def read_at_dc(model: Any) -> None:
    """Hand a locked model's DARM over to the lock that leaves 20 mW on the output diode."""
    model.DARM_rf_lock.enabled, model.DARM_dc_lock.enabled = False, True
    model.DARM.DC += 1.5e-3
    gains = actions.SetLockGains(d_dof_gain=1e-10, gain_scale=0.5)
    romhom.finesse.run(model, actions.Series(gains, actions.RunLocks(max_iterations=1000)))


def _model(max_order: int, maps: bool, noise: bool) -> Any:
    model = interferometer(max_order, maps)
    return listening(model) if noise else model


def _locked(max_order: int, maps: bool, noise: bool) -> Case:
    """Find the parameters that locking sets. A first gradient fills the cache of machine code."""
    model = _model(max_order, maps, noise)
    before = {each: each.value for each in model.all_parameters}
    lock(model)
    if noise:
        read_at_dc(model)
    point = {p.full_name: p.value for p, value in before.items() if p.value is not value}
    romhom.finesse.gradient(model, "noise" if noise else "Px", "L0.P", progress=False)
    return Case(max_order, maps, noise, point)


def _measure(case: Case, way: str) -> Result:
    model = _model(*case[:3])
    for name, value in case.point.items():
        model.set(name, value)
    with threadpool_limits(1), romhom.finesse.enabled() if way == "enabled" else nullcontext():
        start = time.process_time()
        if way == "ours":
            jacobian = _ours(model, case)
        else:
            jacobian = _differences(model, case.noise, FEW if way == "stock" else STEPS)
        seconds = time.process_time() - start
    return Result(seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, jacobian)


def _ours(model: Any, case: Case) -> Any:
    of, hertz = (["noise"], HERTZ) if case.noise else (OUTPUTS, None)
    wrt = [*STEPS, *(MAPS if case.maps else ())]
    found = romhom.finesse.gradient(model, of, wrt, locks=True, frequencies=hertz, progress=False)
    return found.jacobian


def _differences(model: Any, noise: bool, names: Any) -> Any:
    sweep = actions.Xaxis("fsig.f", "log", HERTZ[0], HERTZ[-1], HERTZ.size - 1, name="read")
    reading = sweep if noise else actions.Noxaxis(name="read")
    action = actions.Series(actions.RunLocks(max_iterations=1000), reading)

    def relocked(name: str, step: float) -> Any:
        moved = [model.get(name), *(each.feedback for each in model.locks)]
        former = [each.value for each in moved]
        moved[0].value += step
        solution = model.run(action)["read"]
        for parameter, value in zip(moved, former, strict=True):
            parameter.value = value
        return np.hstack([solution[output] for output in (["noise"] if noise else OUTPUTS)])

    steps = ((name, STEPS[name]) for name in names)
    return np.transpose([(relocked(n, h) - relocked(n, -h)) / (2 * h) for n, h in steps])
