"""`pipeline.study`: what a second worker gains, and what a point costs in time and memory."""

import json
import math
import multiprocessing
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

import pipeline
import romhom
from benchmarks.command import watched
from benchmarks.measure import Comparison

ORDER = 8
# The speed of a shared machine drifts by up to a factor of two within a minute. So the four
# contestants keep their processes and models, and take short turns.
ROUNDS, TURN_SECONDS, WARM_POINTS = 3, 6.0, 20
TRIVIAL_POINTS, MANY_POINTS = 10_000, 500_000
MOST_OVERHEAD = 5e-3


def kept_model() -> Any:
    """Return Advanced LIGO, which each process makes and warms up once for all its turns."""
    from benchmarks import aligo  # The trivial studies need no Finesse.

    process = multiprocessing.current_process()
    if not hasattr(process, "model"):
        romhom.use_kernels("compiled")
        process.model = aligo.interferometer(ORDER)
        for seed in range(WARM_POINTS):
            polished_run(process.model, seed)
    return process.model


def polished_run(model: Any, seed: int) -> dict[str, float]:
    """Return the powers with four new synthetic maps, and when that began and ended."""
    from benchmarks import aligo

    began = time.monotonic()
    for k, name in enumerate(aligo.TEST_MASSES):
        model.get(name).surface_map = aligo.polished(4 * seed + k)
    solution = romhom.finesse.run(model)
    powers = {name: solution[name] for name in ("Px", "Py", "Pas")}
    return powers | {"began": began, "ended": time.monotonic()}


def run() -> list[Comparison]:
    return [*_scaling(), *_overhead()]


def _scaling() -> list[Comparison]:
    romhom.use_kernels("compiled")
    with ExitStack() as held:
        spawn = multiprocessing.get_context("spawn")
        loops = [held.enter_context(ProcessPoolExecutor(1, mp_context=spawn)) for _ in range(2)]
        clients = [held.enter_context(pipeline.clusters.connect(workers=n)) for n in (1, 2)]
        turns: list[Callable[[int], Any]] = [
            partial(_plain_loops, loops[:1]),
            partial(_finesse_study, clients[0], 1),
            partial(_finesse_study, clients[1], 2),
            partial(_plain_loops, loops),
        ]
        # The first fills the cache of machine code for the others.
        plain, studied, *_ = (turn(WARM_POINTS) for turn in turns)
        points = math.ceil(TURN_SECONDS / _seconds(plain))
        rounds = [[_seconds(turn(points)) for turn in turns] for _ in range(ROUNDS)]
    loop, one, two, two_loops = map(statistics.median, zip(*rounds, strict=True))
    difference = np.abs(studied["Px"] / plain["Px"] - 1).max()
    return [
        Comparison(
            f"a run of Advanced LIGO with new maps, order {ORDER}, on one worker",
            one,
            "a plain loop",
            loop,
            round(1 / 1.2, 3),
            note=f"arm powers differ by {difference:.0e}",
        ),
        Comparison(
            "the same, on two workers",
            two,
            "one worker",
            one,
            round(0.9 * loop / two_loops, 2),
            note=f"the target is 0.9 of the {loop / two_loops:.2f} × that two plain loops gain",
        ),
    ]


def _seconds(runs: Any) -> float:
    """Return the wall time of a run, with all that comes between the first and the last."""
    return float(runs["ended"].max() - runs["began"].min()) / runs["ended"].size


def _finesse_study(client: Any, workers: int, points: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as store:
        options = {"setup": kept_model, "store": store, "client": client, "progress": False}
        client.run(_plain_loop, 0)
        found = pipeline.study(polished_run, {"seed": range(workers * points)}, **options)
    return {name: found[name].values for name in found}


def _plain_loops(processes: list[ProcessPoolExecutor], points: int) -> dict[str, Any]:
    loops = [each.submit(_plain_loop, points) for each in processes]
    runs = [run for loop in loops for run in loop.result()]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def _plain_loop(points: int) -> list[dict[str, float]]:
    model = kept_model()
    return [polished_run(model, seed) for seed in range(points)]


def _overhead() -> list[Comparison]:
    few, many, mapped = (
        watched([sys.executable, "-m", __name__, how, str(points)])
        for how, points in [
            ("study", TRIVIAL_POINTS),
            ("study", MANY_POINTS),
            ("map", TRIVIAL_POINTS),
        ]
    )
    what, each = f"a trivial point of {TRIVIAL_POINTS:,}", few.facts["point"]
    return [
        Comparison(what, each, "our limit", MOST_OVERHEAD, 1),
        Comparison("the same", each, "Dask's `Client.map`, with no store", mapped.facts["point"]),
        Comparison(f"a trivial point of {MANY_POINTS:,}", many.facts["point"], what, each),
        Comparison(
            "its peak memory, all processes",
            many.peak_bytes,
            f"{TRIVIAL_POINTS:,} points",
            few.peak_bytes,
            unit="B",
        ),
    ]


def _trivial(how: str, points: int) -> float:
    """Return the seconds for each point, with the start and the end of two workers."""
    start = time.perf_counter()
    if how == "map":
        with pipeline.clusters.connect(workers=2) as client:
            client.gather(client.map(lambda k: {"y": 2.0 * k}, range(points)))
    else:
        with tempfile.TemporaryDirectory() as store:
            pipeline.study(
                lambda k: {"y": 2.0 * k}, {"k": np.arange(points)}, store=store, workers=2
            )
    return (time.perf_counter() - start) / points


if __name__ == "__main__":
    print(json.dumps({"point": _trivial(sys.argv[1], int(sys.argv[2]))}))
