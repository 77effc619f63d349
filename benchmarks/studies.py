"""`pipeline.study`: what a second worker gains, and what a point costs in time and memory."""

import json
import math
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import pipeline
import romhom
from benchmarks.command import watched
from benchmarks.measure import Comparison, in_new_process

ORDER = 8
# The study gets as many points as a plain loop does in this time.
STUDY_SECONDS, LOOP_SECONDS = 70, 5
TRIVIAL_POINTS, MANY_POINTS = 10_000, 500_000
MOST_OVERHEAD = 5e-3


def make_model() -> Any:
    """Return Advanced LIGO."""
    from benchmarks import aligo  # The trivial studies need no Finesse.

    return aligo.interferometer(ORDER)


def polished_run(model: Any, seed: int) -> dict[str, float]:
    """Return the powers with four new synthetic maps."""
    from benchmarks import aligo

    for k, name in enumerate(aligo.TEST_MASSES):
        model.get(name).surface_map = aligo.polished(4 * seed + k)
    solution = romhom.finesse.run(model)
    return {name: solution[name] for name in ("Px", "Py", "Pas")}


def run() -> list[Comparison]:
    return [*_scaling(), *_overhead()]


def _scaling() -> list[Comparison]:
    in_new_process(_fill_cache)
    (alone,), together = _plain_loops(1), _plain_loops(2)
    points = math.ceil(STUDY_SECONDS / alone[0])
    (two, found), (one, _) = (_finesse_study(points, workers) for workers in (2, 1))
    plain = np.array(alone[1])
    difference = np.abs(found.Px.values[: len(plain)] / plain - 1).max()
    ceiling = alone[0] * sum(1 / seconds for seconds, _ in together)
    return [
        Comparison(
            f"{points:,} runs of Advanced LIGO with new maps, order {ORDER}, two workers",
            two,
            "one worker",
            one,
            1.8,
            note=f"two plain loops side by side gain {ceiling:.2f} × on this machine",
        ),
        Comparison(
            "one of those runs, on one worker",
            one / points,
            "a plain loop",
            alone[0],
            note=f"arm powers differ by {difference:.0e}",
        ),
    ]


def _fill_cache() -> None:
    """Compile the kernels, or the first study would pay for that alone."""
    romhom.use_kernels("compiled")
    model = make_model()
    for seed in range(3):
        polished_run(model, seed)


def _finesse_study(points: int, workers: int) -> tuple[float, Any]:
    with tempfile.TemporaryDirectory() as store:
        options = {"setup": make_model, "store": store, "workers": workers, "progress": False}
        start = time.perf_counter()
        found = pipeline.study(polished_run, {"seed": range(points)}, **options)
        return time.perf_counter() - start, found


def _plain_loops(count: int) -> list[tuple[float, list[float]]]:
    with ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn")) as processes:
        return [each.result() for each in [processes.submit(_plain_loop) for _ in range(count)]]


def _plain_loop() -> tuple[float, list[float]]:
    """Return the median seconds of a point, and each point's arm power."""
    model, times, powers = make_model(), [], []
    while sum(times[2:]) < LOOP_SECONDS:
        start = time.perf_counter()
        powers.append(polished_run(model, len(powers))["Px"])
        times.append(time.perf_counter() - start)
    return float(np.median(times)), powers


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
