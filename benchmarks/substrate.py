"""A heated substrate: its preparation beside stock Finesse, and a step beside 3-D finite elements.

The load is 1 W from a beam of 53 mm, 30 mm off the centre of an Advanced LIGO test mass, on 201²
pixels. Preparing is all that the first step costs in a new process, after the imports, with a point
absorber too. A step is 60 s from a warm state, from the load's pixels to both maps.

The peer is `benchmarks.solid`, on the coarsest mesh tried and with the fewest Crank-Nicolson steps
whose maps, 60 s from cold, lie within 0.5 % of their depth of ours. Ours move by under 0.01 % on a
mesh nearly three times as fine. Its matrices are assembled beforehand. It is timed as it is
usually written, with a direct solve of each system, and again with its factors kept.
"""

import time
from collections.abc import Callable

import numpy as np

from benchmarks import aligo
from benchmarks.measure import Comparison, in_new_process, interleaved
from benchmarks.solid import Solid
from romhom.substrate import Heat, PointAbsorber, Substrate

MASS = Substrate(0.17, 0.2)
AXIS = aligo.AXIS
SPOT, OFFSET, SECONDS, ACCURACY = 0.053, 0.03, 60.0, 5e-3
BEAM = 2 / (np.pi * SPOT**2) * np.exp(-2 * ((AXIS - OFFSET) ** 2 + AXIS[:, None] ** 2) / SPOT**2)
# 16 cells across miss the accuracy.
CELLS, DEPTHS = 20, [0, 0.008, 0.025, 0.07, 0.2]


def step(state, *points: PointAbsorber) -> tuple[np.ndarray, np.ndarray]:
    state = state.after(SECONDS, Heat(BEAM, points=points))
    return state.surface.height, state.lens.height


def preparation() -> float:
    start = time.perf_counter()
    step(MASS.cold(AXIS, AXIS), PointAbsorber(0.01, 0.018, 0.0))
    return time.perf_counter() - start


def peer_step(solid: Solid, substeps: int) -> Callable[[], np.ndarray]:
    advance = solid.stepper(SECONDS / substeps)

    def whole() -> np.ndarray:
        load = solid.load(BEAM)
        temperature = np.zeros(load.size)
        for _ in range(substeps):
            temperature = advance(temperature, load)
        return solid.maps(temperature)

    return whole


def run() -> list[Comparison]:
    model = aligo.interferometer(8)
    model.modes("even", maxtem=8)
    (stock,) = interleaved(model.run, rounds=5)
    prepared = in_new_process(preparation)

    cold = MASS.cold(AXIS, AXIS)
    maps, warm = step(cold), cold.after(600.0, Heat(BEAM))
    solid = Solid(MASS, CELLS, DEPTHS, AXIS)
    start = time.perf_counter()
    peer_step(solid, 1)()
    unfactored = time.perf_counter() - start
    for substeps in range(1, 6):
        peer = peer_step(solid, substeps)
        pairs = zip(peer(), maps, strict=True)
        error = max(abs(a - b).max() / np.ptp(b[solid.inside]) for a, b in pairs)
        if error < ACCURACY:
            break
    else:
        raise AssertionError(f"The 3-D elements are still {error:.2%} from our maps.")
    ours, theirs = interleaved(lambda: step(warm), peer)

    what = f"a step of a heated substrate, with both {AXIS.size}² maps"
    note = (
        f"{solid.stiffness.shape[0]:,} elastic unknowns and {substeps} time steps: {error:.2%} off."
    )
    return [
        Comparison("preparing a substrate", prepared, "ten stock runs of aligo.kat", 10 * stock, 1),
        Comparison(what, ours, "3-D finite elements", unfactored, 50, note=note),
        Comparison(what, ours, "3-D finite elements, with their factors kept", theirs),
    ]
