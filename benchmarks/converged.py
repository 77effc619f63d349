"""Whole interferometers with no cut in order, beside stock Finesse and a diffraction integral.

The models of Advanced LIGO and Virgo are GPL, so they are read from their wheels. Every map is
synthetic. `python -m benchmarks.converged` also locks Virgo, and tries 30 random interferometers.
"""

import resource
import subprocess
import sys
import time
import warnings
import zipfile
from dataclasses import replace
from typing import Any

import finesse
import numpy as np
from finesse.analysis import actions
from finesse.knm import Map

import romhom
from benchmarks import aligo, diffraction, heating
from benchmarks.measure import Comparison, in_new_process

TUNINGS, FREQUENCIES, STEPS = 50, 100, 20
STOCK_ORDER, STOCK_STEPS = 8, 3
TOLERANCE = 3e-3
VIRGO = "1.0.9"


def run() -> list[Comparison]:
    """Time each task on both sides, each side in a new process."""
    aligo.katscript()
    in_new_process(_lock_and_respond, True, 2)  # Fills Numba's cache.
    ours, memory, gain = in_new_process(_lock_and_respond, True, FREQUENCIES)
    stock, _, cut_gain = in_new_process(_lock_and_respond, False, FREQUENCIES)
    peer = f"stock Finesse at order {STOCK_ORDER}"
    what = f"Lock aligo.kat with an absorber, and a response at {FREQUENCIES} frequencies"
    note = f"in {memory:.2f} GB; stock's recycling gain is {100 * (cut_gain / gain - 1):+.1f} % off"
    hot = [in_new_process(_heat, *each) for each in ((True, STEPS), (False, STOCK_STEPS))]
    aim = f"we aim for 1 s; stock's is the mean of {STOCK_STEPS} steps"
    return [
        Comparison(what, ours, peer, stock, 1, note=note),
        in_new_process(_scan),
        Comparison(f"One of {STEPS} heated steps of aligo.kat", hot[0], peer, hot[1], note=aim),
    ]


def absorber(watts: float, spot: float) -> Any:
    """Return the height that a point absorber raises, less the piston and the tilt of a beam."""
    x = aligo.AXIS
    distance = np.sqrt((x - 0.02) ** 2 + (x[:, None] - 0.01) ** 2 + 0.002**2)
    bump = romhom.MirrorMap(x, x, height=-7.4e-8 * watts * np.log(distance))  # α(1 + ν)/2πκ
    return bump.flattened(spot, terms=("piston", "tilt")).height


def ligo(order: int) -> Any:
    """Return aligo.kat with four maps, and 30 mW absorbed at a point of ETMX."""
    model = aligo.interferometer(order)
    for name in aligo.TEST_MASSES:
        data, spot = model.get(name).surface_map, 0.062 if name.startswith("E") else 0.053
        figure = romhom.MirrorMap(data.x, data.y, height=data.opd).flattened(spot).height
        figure = figure + (name == "ETMX") * absorber(0.03, spot)
        model.get(name).surface_map = Map(data.x, data.y, figure, data.amplitude)
    model.phase_config(zero_k00=True)
    return model


def ligo_search() -> Any:
    """Return the actions that find its operating point and close its locks."""
    search = aligo.search().actions
    return actions.Series(search[0], *search[2:])  # The dark port has no sharp minimum.


def virgo(order: int = 2) -> Any:
    """Return Virgo's model near its operating point, with apertures and an absorber on NE."""
    wheel = aligo.DOWNLOADS / f"finesse_virgo-{VIRGO}-py3-none-any.whl"
    if not wheel.exists():
        download = "pip", "download", "--quiet", "--no-deps", f"finesse-virgo=={VIRGO}"
        subprocess.run([sys.executable, "-m", *download, "--dest", aligo.DOWNLOADS], check=True)
    model = finesse.Model()
    with zipfile.ZipFile(wheel) as archive:
        for name in ("00_virgo_common_file", "01_additional_katscript"):
            model.parse(archive.read(f"finesse_virgo/katscript/{name}.kat").decode())
    signals = {"CARM": "B2_6_I", "PRCL": "B2_8_I", "MICH": "B2_56_Q"}
    signals |= {"SRCL": "B2_56_I", "DARM": "B1p_56_I"}
    for name, signal in signals.items():
        model.parse(f"lock {name}_lock {signal} {name}.DC 1 1e-7")
    x = aligo.AXIS
    disc = 1.0 * (np.hypot(x, x[:, None]) <= 0.165)
    for name in ("NI", "NE", "WI", "WE"):
        model.get(name).surface_map = Map(x, x, (name == "NE") * absorber(0.01, 0.058), disc)
    model.phase_config(zero_k00=True)
    model.modes(maxtem=order)
    model.SRCL.DC = 90
    return model


def virgo_search() -> Any:
    """Return the actions that find its operating point and close its locks."""
    readouts = "CARM B2_6_I PRCL B2_8_I MICH B2_56_Q DARM B1p_56_I"
    return actions.Series(
        actions.Maximize("CAR_AMP_BS", ["PRCL.DC", "CARM.DC"]),
        actions.OptimiseRFReadoutPhaseDC(*readouts.split()),
        actions.SetLockGains(d_dof_gain=1e-10, gain_scale=0.5),
        actions.RunLocks(max_iterations=2000),
    )


def judged(seed: int) -> dict[str, tuple[float, float]]:
    """Return the true and the estimated error of each detector of a random interferometer."""
    case = diffraction.drawn(seed)
    model, (truth, _) = case.twin(0), case.solve()
    model.modes("even" if seed % 4 == 3 else None, maxtem=2 * (seed % 3))
    with romhom.finesse.converged(model, TOLERANCE, progress=False) as full:
        found = model.run()
        return {name: (abs(found[name] / truth[name] - 1), full.error(name)) for name in truth}


def _lock_and_respond(ours: bool, count: int) -> tuple[float, float, float]:
    """Return the seconds, the peak in GB and the recycling gain."""
    model = ligo(2 if ours else STOCK_ORDER)
    response = actions.FrequencyResponse(np.geomspace(10, 5e3, count), "DARM.AC.i", "AS45.I")
    start = time.process_time()
    with romhom.finesse.converged(model, progress=False) if ours else warnings.catch_warnings():
        gain = model.run(actions.Series(ligo_search(), actions.Noxaxis()))["noxaxis"]["PRG"]
        model.run(response)
    seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, gain


def _scan() -> Comparison:
    """Tune the end mirror across the resonance of a recycled arm."""
    case = diffraction.drawn(1, pixels=201, arms=1)
    (arm,), twin, offsets = case.arms, case.twin(2), np.linspace(-0.01, 0.01, TUNINGS)

    def by_romhom() -> Any:
        with romhom.finesse.converged(model := twin.deepcopy(), progress=False):
            sweep = actions.Xaxis("ETMX.phi", "lin", *offsets[[0, -1]], TUNINGS - 1, relative=True)
            return model.run(sweep)["X"]

    def by_integral(tolerance: float, chosen: Any) -> Any:
        powers, start = [], None
        for offset in chosen:
            tuned = replace(case, arms=(replace(arm, tuning=arm.tuning + offset),))
            watts, start = tuned.solve(start, tolerance)
            powers.append(watts["X"])
        return np.array(powers)

    by_romhom()
    truth, seconds, errors = by_integral(1e-7, offsets[::12]), [], []
    # Each of the peer's points starts from the last, and stops at the accuracy that we have.
    for work in (by_romhom, lambda: by_integral(1e-3, offsets)):
        start, powers = time.process_time(), work()
        seconds.append(time.process_time() - start)
        errors.append(abs(powers[::12] / truth - 1).max())
    note = "off by {:.0e} and {:.0e}".format(*errors)
    what = f"{TUNINGS} tunings of a recycled arm"
    return Comparison(what, seconds[0], "the diffraction integral", seconds[1], 30, note=note)


def _heat(ours: bool, steps: int) -> float:
    """Return the seconds of a step, from a model that is locked."""
    model = ligo(2 if ours else STOCK_ORDER)
    with romhom.finesse.converged(model, progress=False) if ours else warnings.catch_warnings():
        warnings.simplefilter("ignore", romhom.TruncationWarning)
        romhom.finesse.run(model, ligo_search())
        start = time.process_time()
        heating.by_heated(model, steps) if ours else heating.by_hand(model.deepcopy(), steps)
        return (time.process_time() - start) / steps


def _check() -> None:
    with romhom.finesse.converged(model := virgo()) as full:
        solution = model.run(actions.Series(virgo_search(), actions.Noxaxis()))["noxaxis"]
        watts, error = abs(solution["CAR_AMP_N"]) ** 2, 2 * full.error("CAR_AMP_N")
        print(f"Virgo is locked, with {watts:.6g} W ± {error:.0e} in its north arm.")
    for seed in range(30):
        errors = judged(seed)
        worst = max(true / max(3 * estimate, TOLERANCE) for true, estimate in errors.values())
        print(f"Seed {seed}: the true error is {worst:.2f} of what is allowed.", flush=True)


if __name__ == "__main__":
    _check()
