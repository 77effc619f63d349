"""100 relocked thermal steps of aligo.kat with 15 modes, beside the same loop on stock Finesse.

All four test masses absorb, and the input masses get thermal lenses. Each step is 30 s. The stock
loop has one `model.run` a step, which locks and gives the fields. It uses the same substrate and
the same fits, so only the way through Finesse differs. Each side starts from the locked model in a
new process, with one thread.
"""

import time
from typing import Any

import numpy as np
from finesse.analysis import actions
from finesse.knm import Map
from threadpoolctl import threadpool_limits

import romhom
from benchmarks import aligo
from benchmarks.measure import Comparison, in_new_process
from romhom.substrate import FUSED_SILICA, Heat, Substrate

STEPS, SECONDS, ABSORPTION = 100, 30.0, 0.1e-6
MASS = Substrate(0.17, 0.2, FUSED_SILICA)
POWERS = "Px", "Py", "PRG", "PRG9", "PRG45"


def run() -> list[Comparison]:
    """Time the loop on both sides."""
    aligo.katscript()
    in_new_process(_measure, True, 10)  # Fills Numba's cache.
    (ours, found), (stock, expected) = (
        in_new_process(_measure, ours, STEPS) for ours in (True, False)
    )
    note = f"powers differ by {abs(found / expected - 1).max():.0e}"
    what = f"{STEPS} relocked thermal steps, 15 modes"
    return [Comparison(what, ours, "stock Finesse", stock, 5, note=note)]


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


def by_heated(model: Any, steps: int) -> list[Any]:
    """Return the solution of each step."""
    mirrors = [
        romhom.finesse.HeatedMirror(name, MASS, ABSORPTION, f"{name}lens" if "I" in name else None)
        for name in aligo.TEST_MASSES
    ]
    with romhom.finesse.heated(model, mirrors, _relock(), progress=False) as hot:
        return [hot.step(SECONDS) for _ in range(steps)]


def by_hand(model: Any, steps: int) -> list[Any]:
    """Return the same from stock Finesse. All is even in x, so nothing needs mirroring."""
    x, solutions = aligo.AXIS, []
    mirrors = [model.get(name) for name in aligo.TEST_MASSES]
    colds = [(mirror.surface_map, float(mirror.Rcx)) for mirror in mirrors]
    states, cold_lens = [MASS.cold(x, x) for _ in mirrors], float(model.ITMXlens.f)
    action = actions.Series(_relock(), actions.Noxaxis(), actions.DCFields())
    fields = model.run(action)["dcfields"]
    for _ in range(steps):
        trace = model.last_trace
        for index, (mirror, (cold, radius)) in enumerate(zip(mirrors, colds, strict=True)):
            is_input, nodes = "I" in mirror.name, (mirror.p1.i, mirror.p2.i)
            light = [
                romhom.compose(fields[n][0], tuple(trace[n]), x, x, modes=model.homs) for n in nodes
            ]
            load = Heat(ABSORPTION * (np.abs(light) ** 2).sum(axis=(0, 1)))
            state = states[index] = states[index].after(SECONDS, load)
            spot = trace[nodes[is_input]].qx.w
            curvature, rest = _split(state.surface.scaled(-1 if is_input else 1), spot)
            mirror.Rc = 1 / (1 / radius + 2 * curvature)
            mirror.surface_map = Map(x, x, cold.opd + rest.height, cold.amplitude)
            if is_input:
                lens, (curvature, rest) = model.get(f"{mirror.name}lens"), _split(state.lens, spot)
                lens.f, lens.OPD_map = 1 / (1 / cold_lens - 2 * curvature), rest.to_finesse()
        _, solution, fields = model.run(action).children
        solutions.append(solution)
    return solutions


def _split(hot: romhom.MirrorMap, spot: float) -> tuple[float, romhom.MirrorMap]:
    terms = "piston", "curvature"
    return hot.fit(spot, terms=terms).curvature, hot.flattened(spot, terms=terms)


def _relock() -> Any:
    return actions.RunLocks(max_iterations=1000)


def _measure(ours: bool, steps: int) -> tuple[float, Any]:
    model = aligo.interferometer(0)
    model.modes("even", maxtem=8)
    model = locked(model)
    with threadpool_limits(1):
        start = time.perf_counter()
        solutions = (by_heated if ours else by_hand)(model, steps)
        seconds = time.perf_counter() - start
    return seconds, np.array([[each[name] for name in POWERS] for each in solutions])
