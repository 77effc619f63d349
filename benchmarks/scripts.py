"""Whole scripts on Advanced LIGO, unedited but for `enable()`, beside stock Finesse 3.

The time is the processor time of a whole process: imports, parsing, work and exit. The work alone
runs from the parsed model to the last result.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import finesse
import numpy as np
from finesse.analysis import actions
from finesse.knm import Map

from benchmarks import aligo
from benchmarks.measure import Comparison

STOCK = "stock Finesse"
POWERS = "Px", "Py", "PRG", "PRG9", "PRG45"
RELOCK = "series(run_locks(max_iterations=300), noxaxis())"
Script: TypeAlias = Callable[[Any], Any]
"""Takes the model, and returns its results as [point, output]."""


def power_up(model: Any) -> Any:
    """Lock. At each of ten steps of lenses and curvatures, relock and take a response."""
    model.run(aligo.search())
    found = []
    for step in range(1, 11):
        _heat_lenses(model, step)
        model.ETMX.Rc = model.ETMY.Rc = 2245 + step / 4
        locked = model.run(RELOCK)["noxaxis"]
        darm = actions.FrequencyResponse(np.geomspace(10, 5e3, 20), "DARM.AC.i", "AS45.I")
        found.append([locked[name] for name in POWERS] + list(abs(model.run(darm).out.flat[:])))
    return found


def transient(model: Any) -> Any:
    """Lock. At each of ten steps, assign four maps, tune the locks, keep a copy and relock."""
    model.run(aligo.search())
    found, copies = [], []
    for step in range(1, 11):
        for seed, name in enumerate(aligo.TEST_MASSES):
            model.get(name).surface_map = aligo.polished(seed, heating=5e-11 * step)
        _heat_lenses(model, step)
        model.run(actions.SetLockGains(d_dof_gain=1e-10, gain_scale=0.5))
        copies.append(model.deepcopy())
        locked = model.run(RELOCK)["noxaxis"]
        found.append([locked[name] for name in POWERS])
    return found


def responses(model: Any) -> Any:
    """The responses to DARM and to the laser's frequency, at 500 frequencies."""
    model.DARM.DC = 0.002
    drives = ["DARM.AC.i", "FRQ.AC.i"]
    action = actions.FrequencyResponse(np.geomspace(1, 3e4, 500), drives, "AS.DC")
    return model.run(action).out.reshape(500, -1)


def noise(model: Any) -> Any:
    """The response to strain and the quantum noise, at 200 frequencies."""
    model.DARM.DC = 0.002
    model.parse(aligo.STRAIN)
    solution = model.run("xaxis(fsig.f, log, 10, 5k, 199)")
    return np.column_stack([solution["response"], solution["noise"]])


def optical_gains(model: Any) -> Any:
    """From each of 45 modes back to itself at a mirror, for both sidebands at ten frequencies."""
    model.modes(maxtem=8)
    model.fsig.f = 1
    ends = [(model.ETMX.p1.o, sign * model.fsig.f.ref) for sign in (1, -1)]
    gains = model.run(actions.FrequencyResponse3(np.linspace(47e3, 48e3, 10), ends, ends)).out
    return np.einsum("fssmm->fsm", gains).reshape(10, -1)


def clipping(_: Any) -> Any:
    """The least loss of an arm's eigenmodes, for five apertures at five orders up to 20."""
    arm, found = finesse.Model(), []
    arm.parse(aligo.ARM)
    for order in range(4, 21, 4):
        arm.modes(maxtem=order)
        for radius in np.linspace(0.14, 0.165, 5):
            inside = np.hypot(aligo.AXIS, aligo.AXIS[:, None]) <= radius
            stop = Map(aligo.AXIS, aligo.AXIS, amplitude=inside.astype(float))
            arm.ITM.surface_map = arm.ETM.surface_map = stop
            _, losses = arm.run("eigenmodes(arm, 0)").loss(remove_planewave_loss=True)
            found.append([abs(losses).min()])
    return found


def darm_sweep(model: Any) -> Any:
    """Twenty points through the dark fringe."""
    solution = model.run("xaxis(DARM.DC, lin, -0.01, 0.01, 19)")
    return np.column_stack([solution[name] for name in (*POWERS, "Pas")])


def _heat_lenses(model: Any, step: int) -> None:
    model.ITMXlens.f = model.ITMYlens.f = 1 / (1 / 34500 + 5e-7 * step)


TARGETS: dict[Script, float] = {
    power_up: 8,
    transient: 7,
    responses: 7,
    noise: 7,
    optical_gains: 20,
    clipping: 5,
}


@dataclass(frozen=True)
class Result:
    seconds: float
    work_seconds: float
    peak_bytes: int
    values: Any


def run() -> list[Comparison]:
    """Time each script on both sides."""
    aligo.katscript()
    times, memory = [], []
    for script, target in TARGETS.items():
        name = f"`{script.__name__}`"
        ours, stock = both_sides(script, "even", 8)
        note = f"the work alone {stock.work_seconds / ours.work_seconds:.1f} ×; {gap(ours, stock)}"
        times.append(Comparison(name, ours.seconds, STOCK, stock.seconds, target, note=note))
        peaks = ours.peak_bytes, STOCK, stock.peak_bytes
        memory.append(Comparison(f"peak memory: {name}", *peaks, unit="B"))
    return times + memory


def both_sides(script: Script, selection: str, order: int) -> tuple[Result, Result]:
    """Return our result and stock's. A first run fills our cache of machine code."""
    sides = "romhom", "romhom", STOCK
    _, ours, stock = (_process(script, selection, order, side) for side in sides)
    return ours, stock


def gap(ours: Result, stock: Result) -> str:
    """Say by how much the worst output differs, relative to its peak."""
    largest = (abs(ours.values - stock.values).max(0) / abs(stock.values).max(0)).max()
    return f"outputs differ by {largest:.0e}"


def _process(script: Script, selection: str, order: int, side: str) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/result.npz"
        words = script.__name__, selection, str(order), side, path
        command = sys.executable, "-m", "benchmarks.scripts", *words
        child = subprocess.Popen(command, cwd=Path(__file__).parents[1], stdout=subprocess.DEVNULL)
        _, status, used = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        with np.load(path) as saved:
            work, values = float(saved["work"]), saved["values"]
    return Result(used.ru_utime + used.ru_stime, work, 1024 * used.ru_maxrss, values)


def _as_a_user_would(script: str, selection: str, order: str, side: str, path: str) -> None:
    warnings.simplefilter("ignore")
    if side != STOCK:
        import romhom

        romhom.finesse.enable()
    model = aligo.interferometer(0)
    model.modes(None if selection == "all" else selection, maxtem=int(order))
    model.phase_config(zero_k00=True)
    start = time.process_time()
    values = np.array(globals()[script](model), dtype=complex)
    np.savez(path, values=values, work=time.process_time() - start)


if __name__ == "__main__":
    _as_a_user_would(*sys.argv[1:])
