"""What a build will cost, from its sizes and from a short trial on this machine."""

import os
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import distributed  # noqa: F401 (part of the loading time of a worker)
import psutil
from dask.system import CPU_COUNT

from pipeline.eim.greedy import Basis
from pipeline.spec import BuildSpec
from pipeline.store.array import chunk_bytes, store_bytes
from pipeline.store.claim import free_bytes
from pipeline.store.folder import Folder
from pipeline.store.memory import worker_bytes
from pipeline.training.resolution import require_resolved
from pipeline.training.search import RANDOM_BEAMS, Search
from pipeline.training.space import CHUNK_BYTES, TrainingSpace
from romhom._support.blas import one_blas_thread
from romhom._support.checks import whole

_TRIAL_SECONDS = 0.3
# Validation usually takes three rounds, and as much again to check between the samples.
_VALIDATION_ROUNDS = 6


@dataclass(frozen=True)
class BuildEstimate:
    """The sizes of a build, which are exact, and estimates for a build of one pass."""

    training_rows: int
    row_bytes: int
    store_bytes: int
    chunks: int
    files: int
    free_bytes: int | None
    store_fits: bool | None
    workers: int
    worker_memory_bytes: int
    estimated_size: int
    estimated_seconds: float
    estimated_seconds_without_store: float


Plan = BuildEstimate  # Its name in earlier releases.


def plan_build(spec: BuildSpec, folder: Folder, workers: int | None = None) -> BuildEstimate:
    """Return the plan for a store in `folder`, where nothing is left behind."""
    workers = CPU_COUNT if workers is None else whole("workers", workers, least=1)
    space, process = TrainingSpace(spec), psutil.Process()
    with one_blas_thread():
        require_resolved(spec)
        # This process has now loaded what a worker does.
        loading = sum(process.cpu_times()[:2])
        basis = Search(space, seeded=True).basis
        row_seconds = _row_seconds(space, basis)
    validating = _VALIDATION_ROUNDS * RANDOM_BEAMS * spec.beam_rows * row_seconds
    computing = spec.rows * row_seconds / min(workers, space.chunk_count)
    # The client loads its libraries, and then the workers do.
    without_store = 2 * loading + validating + computing
    size, free = store_bytes(space), free_bytes(folder)
    chunk = chunk_bytes(space, space.chunk_rows)
    return BuildEstimate(
        training_rows=spec.rows,
        row_bytes=spec.row_bytes,
        store_bytes=size,
        chunks=space.chunk_count,
        files=space.chunk_count + 2,
        free_bytes=free,
        store_fits=None if free is None else size <= free,
        workers=workers,
        worker_memory_bytes=worker_bytes(folder, chunk) + basis.functions.nbytes,
        estimated_size=len(basis.nodes),
        estimated_seconds=without_store + _writing_seconds(folder.nearest_existing, size),
        estimated_seconds_without_store=without_store,
    )


def _row_seconds(space: TrainingSpace, basis: Basis) -> float:
    """Return the time to generate and check one row."""
    rows, scratch = space.empty(space.block_rows), space.empty(space.block_rows)
    block = range(space.block_rows)
    basis.residuals(space.generate(block, rows), scratch)
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < _TRIAL_SECONDS:
        basis.residuals(space.generate(block, rows), scratch)
        count += len(block)
    return elapsed / count


def _writing_seconds(place: Path | None, size: int) -> float:
    """Return the time to bring `size` bytes onto the disk at `place`, or NaN if it is unknown."""
    trial = bytes(min(size, CHUNK_BYTES))
    if place is not None:
        with suppress(OSError), tempfile.TemporaryFile(dir=place) as stream:
            start = time.perf_counter()
            stream.write(trial)
            stream.flush()
            os.fsync(stream.fileno())
            return (time.perf_counter() - start) * size / len(trial)
    return float("nan")
