"""Long sweeps of plane-wave models, where a point takes microseconds, beside stock Finesse 3."""

import time
from contextlib import nullcontext

import finesse
import numpy as np
from finesse.analysis.actions import FrequencyResponse, Xaxis

import romhom
from benchmarks.measure import Comparison

CAVITY = """
l laser P=100
m near T=0.01 L=0 phi=0.01
m far T=1e-4 L=0
link(laser, 1, near, 4000, far)
pd through far.p2.o
"""
SHAKEN = CAVITY + "fsig(100)\nsgen shake far.mech.z\npd1 answer near.p1.o f=fsig\n"
HUNG = SHAKEN + "qnoised shot near.p1.o\npendulum a near.mech mass=40\npendulum b far.mech mass=40"
RESPONSE = FrequencyResponse(np.geomspace(1, 1e5, 10_000), "laser.frq", "diode.DC")
# The script, the action and the least ratio that we aim for.
SWEEPS = {
    "20,001 tunings": (CAVITY, Xaxis("far.phi", "lin", -90, 90, 20_000), 0.5),
    "20,001 powers": (CAVITY, Xaxis("laser.P", "lin", 1, 100, 20_000), 0.5),
    "10,001 tunings with a signal": (SHAKEN, Xaxis("far.phi", "lin", -1, 1, 10_000), 0.5),
    "a signal at 10,001 frequencies": (SHAKEN, Xaxis("fsig.f", "log", 1, 1e5, 10_000), 0.5),
    "a noise at 3,001 frequencies": (HUNG, Xaxis("fsig.f", "log", 5, 1e4, 3000), 1),
    "a response, 10,000 frequencies": (
        CAVITY + "fsig(1)\nreadout_dc diode far.p2.o",
        RESPONSE,
        1,
    ),
}


def run(rounds: int = 7) -> list[Comparison]:
    """Return the least processor time of each side, build included."""
    rows = []
    for what, (script, action, target) in SWEEPS.items():
        turns = [[_seconds(script, action, ours) for ours in (True, False)] for _ in range(rounds)]
        ours, stock = np.min(turns, axis=0)
        rows.append(Comparison(what, ours, "stock Finesse", stock, target))
    return rows


def _seconds(script: str, action: object, ours: bool) -> float:
    with romhom.finesse.enabled() if ours else nullcontext():
        model = finesse.Model()
        model.parse(script)
        start = time.process_time()
        model.run(action)
        return time.process_time() - start
