"""`empirical_interpolant` on chirps: beside arby and pyMOR, and on more than the workers hold."""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import zarr

import pipeline
from benchmarks.command import watched
from benchmarks.measure import Comparison, interleaved

FREQUENCY = np.linspace(20, 512, 2000)
CHIRP_MASSES, RATIOS = (5, 30), (0.1, 0.25)
TOLERANCE = 1e-10
PEER_ROWS, LARGE_ROWS = 4000, 128_000
WORKER_MEMORY = 512 * 2**20

_SOLAR_SECONDS = 4.925491e-6


def chirps(count: int, seed: int) -> np.ndarray:
    """Return random inspirals at first post-Newtonian order, each with a largest modulus of 1."""
    random = np.random.default_rng(seed)
    # Uniform in the leading term of the phase, as a template bank is.
    chirp_mass = random.uniform(*np.power(CHIRP_MASSES[::-1], -5 / 3), (count, 1)) ** (-3 / 5)
    ratio = random.uniform(*RATIOS, (count, 1))
    v = np.cbrt(np.pi * _SOLAR_SECONDS * chirp_mass * ratio ** (-3 / 5) * FREQUENCY)
    phase = 3 / (128 * ratio * v**5) * (1 + (3715 / 756 + 55 / 9 * ratio) * v**2)
    return (FREQUENCY / FREQUENCY[0]) ** (-7 / 6) * np.exp(-1j * phase)


def run() -> list[Comparison]:
    rows, found = chirps(PEER_ROWS, seed=0), {}

    def ours() -> None:
        with dask.config.set(scheduler="synchronous"):
            each = pipeline.empirical_interpolant(rows, TOLERANCE, progress=False)
        found["ours"] = each.nodes, each.basis

    def once(name: str, peer: Callable[[np.ndarray], Any]) -> float:
        peer(rows[:20])  # Loads and compiles it.
        start = time.perf_counter()
        found[name] = peer(rows)
        return time.perf_counter() - start

    (seconds,) = interleaved(ours, rounds=3)
    peers = {"arby": once("arby", _arby), "pyMOR": once("pyMOR", _pymor)}
    quality = {name: f"{name}: {_quality(*each)}" for name, each in found.items()}
    what = f"{PEER_ROWS:,} chirps of {FREQUENCY.size:,} frequencies, in memory"
    return [
        *(
            Comparison(what, seconds, name, cost, 1, note=f"{quality['ours']}; {quality[name]}")
            for name, cost in peers.items()
        ),
        *_large(peers["arby"] / PEER_ROWS),
    ]


def _large(arby_row_seconds: float) -> list[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        shape, chunks = (LARGE_ROWS, FREQUENCY.size), (500, FREQUENCY.size)
        array = zarr.create_array(folder, shape=shape, chunks=chunks, dtype=complex, compressors=())
        for first in range(0, LARGE_ROWS, chunks[0]):
            array[first : first + chunks[0]] = chirps(chunks[0], seed=2 + first)
        cost = watched([sys.executable, "-m", __name__, Path(folder)])
    what = f"{LARGE_ROWS:,} chirps in Zarr, two workers of {WORKER_MEMORY >> 20} MiB, for each row"
    note = f"{cost.seconds:.0f} s in all, {cost.facts['passes']} passes; {cost.facts['quality']}"
    return [
        Comparison(what, cost.seconds / LARGE_ROWS, "arby, above", arby_row_seconds, note=note),
        Comparison(
            "its peak memory, all processes",
            cost.peak_bytes,
            "the array",
            array.nbytes,
            1,
            unit="B",
        ),
    ]


def _arby(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import arby

    # Its tolerance bounds the squared L2 norm. Ours, of the largest value, is about as strict.
    squared = TOLERANCE**2 * np.trapezoid(np.abs(rows[0]) ** 2, FREQUENCY)
    found = arby.reduced_basis(rows, FREQUENCY, greedy_tol=squared).basis.eim_
    return np.array(found.nodes), found.interpolant.T


def _pymor(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from pymor.algorithms.ei import ei_greedy
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "WARN"})
    vectors = NumpyVectorSpace.from_numpy(rows.T)
    nodes, functions, _ = ei_greedy(vectors, error_norm="sup", atol=TOLERANCE, nodal_basis=True)
    return nodes, functions.to_numpy().T


def _quality(nodes: np.ndarray, basis: np.ndarray) -> str:
    others = chirps(1000, seed=1)
    error = np.abs(others - others[:, nodes] @ basis).max()
    return f"{len(nodes)} nodes, error {error:.1e}"


if __name__ == "__main__":
    with pipeline.clusters.connect(workers=2, memory_limit=WORKER_MEMORY):
        large = pipeline.empirical_interpolant(zarr.open_array(sys.argv[1], mode="r"), TOLERANCE)
    facts = {"passes": len(large.pass_errors), "quality": _quality(large.nodes, large.basis)}
    print(json.dumps(facts))
