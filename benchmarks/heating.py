"""A heated aligo.kat with 15 modes, in which all four test masses absorb.

The input masses get thermal lenses. The first row is 100 relocked steps of 30 s. The stock loop has
one `model.run` a step, which locks and gives the fields. It uses the same substrate and the same
fits, so only the way through Finesse differs.

The other rows are the steady state's derivatives by 12 patterns: a ring heater, a central spot and
an annulus on each mass. One peer takes central differences of `settle`, each from a checkpoint of
the steady state. The other repeats the stock loop to the same tolerance, for one pattern, and is
scaled. Each side starts from the locked model in a new process, with one thread.
"""

import math
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from finesse.analysis import actions
from finesse.knm import Map
from threadpoolctl import threadpool_limits

import romhom
from benchmarks import aligo
from benchmarks.measure import Comparison, in_new_process
from romhom.substrate import FUSED_SILICA, Heat, RingHeater, Substrate

STEPS, SECONDS, ABSORPTION = 100, 30.0, 0.1e-6
MASS = Substrate(0.17, 0.2, FUSED_SILICA)
POWERS = "Px", "Py", "PRG", "PRG9", "PRG45"
TOLERANCE, SHARE = 1e-5, 0.05


def run() -> list[Comparison]:
    """Time the loop on both sides."""
    aligo.katscript()
    in_new_process(_measure, True, 10)  # Fills Numba's cache.
    (ours, found), (stock, expected) = (
        in_new_process(_measure, ours, STEPS) for ours in (True, False)
    )
    note = f"powers differ by {abs(found / expected - 1).max():.0e}"
    what = f"{STEPS} relocked thermal steps, 15 modes"
    return [Comparison(what, ours, "stock Finesse", stock, 5, note=note), *through_the_heat()]


def through_the_heat() -> list[Comparison]:
    """Time `hot.gradient`, and differences of the steady state with and without romhom."""
    (ours, found), (settling, expected), (stock, _) = (
        in_new_process(_measure_slopes, way) for way in (_by_gradient, _by_settling, _by_stock)
    )
    apart = (abs(found - expected) / abs(found).max(axis=1, keepdims=True)).max()
    what = "5 powers by 12 patterns through the heat, 15 modes"
    note = f"the differences are off by {apart:.0e} of an output's largest change"
    scaled = "timed on 1 pattern, and scaled"
    return [
        Comparison(what, ours, "differences of settle under enable()", settling, 5, note=note),
        Comparison(what, ours, "stock's differences", 12 * stock, note=scaled),
    ]


def locked(model: Any) -> Any:
    """Return aligo.kat at its operating point, with its locks tuned."""
    model.phase_config(zero_k00=True)
    phases = "CARM REFL9_I PRCL POP9_I SRCL POP45_I DARM AS45_I MICH2 REFL45_I"
    search = actions.Series(
        actions.Maximize("PRG", ["PRCL.DC", "CARM.DC"]),
        actions.OptimiseRFReadoutPhaseDC(*phases.split()),
        actions.SetLockGains(d_dof_gain=1e-10, gain_scale=0.5),
        _relock(),
    )
    romhom.finesse.run(model, search)
    return model.deepcopy()


def heated(model: Any) -> Any:
    """Return the block in which the test masses absorb."""
    mirrors = [
        romhom.finesse.HeatedMirror(name, MASS, ABSORPTION, f"{name}lens" if "I" in name else None)
        for name in aligo.TEST_MASSES
    ]
    return romhom.finesse.heated(model, mirrors, _relock(), progress=False)


def patterns() -> dict[str, dict[str, Heat]]:
    """Return three loads for each test mass."""
    r = np.hypot(aligo.AXIS, aligo.AXIS[:, None])
    loads = {
        "ring": Heat(ring=RingHeater(0.1, (0.02, 0.04))),
        "spot": Heat(face=np.exp(-2 * (r / 0.05) ** 2) / 2),
        "annulus": Heat(face=np.exp(-2 * ((r - 0.11) / 0.03) ** 2) / 2),
    }
    return {f"{m} {kind}": {m: load} for m in aligo.TEST_MASSES for kind, load in loads.items()}


def by_heated(model: Any, steps: int) -> list[Any]:
    """Return the solution of each step."""
    with heated(model) as hot:
        return [hot.step(SECONDS) for _ in range(steps)]


def by_hand(model: Any, steps: int) -> list[Any]:
    """Return the same from stock Finesse."""
    return [solution for solution, _ in islice(_stock_loop(model, SECONDS, {}), steps)]


def _stock_loop(model: Any, seconds: float, actuators: dict[str, Heat]) -> Iterator[Any]:
    """Yield each step's solution and states. All is even in x, so nothing needs mirroring."""
    x, mirrors = aligo.AXIS, [model.get(name) for name in aligo.TEST_MASSES]
    colds = [(mirror.surface_map, float(mirror.Rcx)) for mirror in mirrors]
    states, cold_lens = [MASS.cold(x, x) for _ in mirrors], float(model.ITMXlens.f)
    action = actions.Series(_relock(), actions.Noxaxis(), actions.DCFields())
    fields = model.run(action)["dcfields"]
    while True:
        trace = model.last_trace
        for index, (mirror, (cold, radius)) in enumerate(zip(mirrors, colds, strict=True)):
            is_input, nodes = "I" in mirror.name, (mirror.p1.i, mirror.p2.i)
            light = [
                romhom.compose(fields[n][0], tuple(trace[n]), x, x, modes=model.homs) for n in nodes
            ]
            load = Heat(ABSORPTION * (np.abs(light) ** 2).sum(axis=(0, 1)))
            load += actuators.get(mirror.name, Heat())
            state = states[index] = states[index].after(seconds, load)
            spot = trace[nodes[is_input]].qx.w
            curvature, rest = _split(state.surface.scaled(-1 if is_input else 1), spot)
            mirror.Rc = 1 / (1 / radius + 2 * curvature)
            mirror.surface_map = Map(x, x, cold.opd + rest.height, cold.amplitude)
            if is_input:
                lens, (curvature, rest) = model.get(f"{mirror.name}lens"), _split(state.lens, spot)
                lens.f, lens.OPD_map = 1 / (1 / cold_lens - 2 * curvature), rest.to_finesse()
        _, solution, fields = model.run(action).children
        yield solution, np.array([each.surface.height for each in states])


def _split(hot: romhom.MirrorMap, spot: float) -> tuple[float, romhom.MirrorMap]:
    terms = "piston", "curvature"
    return hot.fit(spot, terms=terms).curvature, hot.flattened(spot, terms=terms)


def _relock() -> Any:
    return actions.RunLocks(max_iterations=1000)


def _model() -> Any:
    model = aligo.interferometer(0)
    model.modes("even", maxtem=8)
    return locked(model)


def _actuators(name: str = "", share: float = 0.0) -> dict[str, Heat]:
    """Return every pattern once, and that `share` more of the one with this `name`."""
    loads = dict.fromkeys(aligo.TEST_MASSES, Heat())
    for each, pattern in patterns().items():
        for mass, load in pattern.items():
            loads[mass] += (1 + share * (each == name)) * load
    return loads


def _by_gradient(model: Any) -> Iterator[Any]:
    with heated(model) as hot:
        hot.actuators = _actuators()
        yield hot.settle(TOLERANCE)
        yield hot.gradient(POWERS, list(patterns()), patterns=patterns()).jacobian


def _by_settling(model: Any) -> Iterator[Any]:
    def settled(name: str, share: float) -> Any:
        hot.restore(saved)
        hot.actuators = _actuators(name, share)
        solution = hot.settle(TOLERANCE)
        return np.array([solution[each] for each in POWERS])

    with heated(model) as hot:
        hot.actuators = _actuators()
        yield hot.settle(TOLERANCE)
        saved = hot.checkpoint()
        changes = [settled(name, SHARE) - settled(name, -SHARE) for name in patterns()]
        yield np.transpose(changes) / (2 * SHARE)


def _by_stock(model: Any) -> Iterator[Any]:
    def settled(share: float) -> Any:
        actuators.update(_actuators("ETMX ring", share))
        _, last = next(rounds)
        for solution, heights in islice(rounds, 100):
            if abs(heights - last).max() <= TOLERANCE * abs(heights).max():
                return np.array([solution[each] for each in POWERS])
            last = heights
        raise RuntimeError("The stock loop does not settle.")

    actuators: dict[str, Heat] = {}
    rounds = _stock_loop(model, math.inf, actuators)
    yield settled(0.0)
    yield (settled(SHARE) - settled(-SHARE)) / (2 * SHARE)


def _measure_slopes(way: Any) -> tuple[float, Any]:
    """Time what follows the first steady state."""
    with threadpool_limits(1):
        work = way(_model())
        next(work)
        start = time.process_time()
        slopes = next(work)
        seconds = time.process_time() - start
        work.close()
    return seconds, slopes


def _measure(ours: bool, steps: int) -> tuple[float, Any]:
    model = _model()
    with threadpool_limits(1):
        start = time.perf_counter()
        solutions = (by_heated if ours else by_hand)(model, steps)
        seconds = time.perf_counter() - start
    return seconds, np.array([[each[name] for name in POWERS] for each in solutions])
