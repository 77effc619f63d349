"""The empirical interpolant of any family of functions."""

import itertools
import math
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.callbacks import Callback

from pipeline.clusters.blocks import computed_blocks
from pipeline.clusters.choice import ClientLike, active_client, awaited, chosen_workers
from pipeline.clusters.core import Workers
from pipeline.eim import sources
from pipeline.eim.arrays import Findings, Scan, pass_array, row_blocks
from pipeline.eim.checkpoints import Checkpoints, remove_checkpoints
from pipeline.eim.interpolant import EmpiricalInterpolant
from pipeline.eim.noise import NoisyPool
from pipeline.eim.pool import SUSPECT, Pool, Verdict
from pipeline.eim.spread import OF_CHUNK, Spread
from pipeline.store.folder import writable_file
from romhom._support.blas import one_blas_thread
from romhom._support.checks import positive
from romhom._support.files import PathLike, expanded
from romhom._support.progress import Stages
from romhom.errors import RomhomError, RomhomWarning

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["EmpiricalInterpolant", "empirical_interpolant"]

TASKS = Scan.__module__

# A pass brings back as many rows as there are nodes so far, within these limits.
_LEAST_ROWS, _MOST_BYTES = 128, 256 * 2**20
# Of a tall array it brings this share, up to so many: their greedy costs less than another pass.
_SHARE, _AMPLE_ROWS = 1 / 32, 1024


def empirical_interpolant(
    rows: Any,
    tolerance: float = 1e-12,
    client: ClientLike | None = None,
    *,
    progress: bool = True,
    validation: Any = None,
) -> EmpiricalInterpolant:
    """Return nodes and a basis with which max|f − f[nodes] @ basis| ≤ tolerance·max|f| in each row.

    Parameters
    ----------
    rows : array [row, column]
        A Dask, Zarr, HDF5, xarray or NumPy array, real or complex, with any chunks and with a
        function f in each row. It is read a few times, a block at a time, so it may be larger than
        memory.
    tolerance : float
        Between 0 and 1, relative to each row's largest modulus.
    client : distributed.Client, cluster or str, optional
        The workers to use, or their scheduler's address. By default it is the active client, and
        without one, Dask's own threads do the work.
    progress : bool
        Whether to show a bar for each pass on stderr.
    validation : array [row, column], optional
        Other rows of the same family, which are tried once `rows` hold. Those that fail are fed
        back, so the result holds both within the tolerance.

    Returns
    -------
    EmpiricalInterpolant

    Raises
    ------
    RomhomError
        If an array is empty or not 2-D, has an entry that is masked or not finite, or has a block
        of another shape or type than it declares; or if the two differ in their columns.

    Warns
    -----
    RomhomWarning
        If `tolerance` lies below the rounding of the rows, and is raised to that. If chunks of a
        stored array were never written.
    """
    tolerance = _checked_tolerance(tolerance)
    client = active_client() if client is None else client
    arrays, stages = [rows] if validation is None else [rows, validation], Stages(progress)
    passes = _passes(arrays, stages, in_process=client is None)
    with nullcontext() if client is None else chosen_workers(client, tasks=TASKS) as workers:
        found = _search(passes, tolerance, workers, stages)
    _warn(_doubts(passes, found, tolerance))
    return found


def interpolate_stored(
    places: Sequence[tuple[str, str | None]],
    out: PathLike,
    tolerance: float,
    connection: AbstractContextManager[Workers],
) -> tuple[EmpiricalInterpolant, int]:
    """Save an interpolant as `out`, and return it with the number of passes that were reused.

    `places` has the location and the name of the rows, and then of any validation rows. Until the
    end, each pass is kept beside `out`, so the same call continues after a kill.
    """
    tolerance, path, stages = _checked_tolerance(tolerance), writable_file(out), Stages(True)
    for location, _ in places:
        if path.resolve().is_relative_to(expanded(location).resolve()):
            raise RomhomError(f"{out} would be written over or into the rows; name another file.")
    arrays = [sources.opened_rows(*place) for place in places]
    passes, folder = _passes(arrays, stages, in_process=False), expanded(f"{out}.passes")
    for each, (location, _), array in zip(passes, places, arrays, strict=True):
        each.checkpoints = Checkpoints(folder, sources.signature(location, array))
    with connection as workers:
        found = _search(passes, tolerance, awaited(workers, stages), stages)
        found.save(path)
    remove_checkpoints(folder)
    _warn(_doubts(passes, found, tolerance))
    return found, sum(each.reused for each in passes)


def _checked_tolerance(tolerance: float) -> float:
    if (tolerance := positive("tolerance", tolerance, "")) >= 1:
        raise RomhomError(f"tolerance is {tolerance:g}; it is relative, so give less than 1.")
    return tolerance


def _passes(arrays: list[Any], stages: Stages, *, in_process: bool) -> list["_Passes"]:
    """Return the passes over the rows, and over the validation rows if there are any."""
    named = zip(("rows", "validation"), arrays, strict=False)
    passes = [_Passes(name, array, stages, in_process) for name, array in named]
    if len(set(columns := [each.blocks.shape[1] for each in passes])) > 1:
        raise RomhomError(
            f"rows has {columns[0]} columns, and validation has {columns[1]}; sample both at the "
            "same points."
        )
    unwritten = ((each.name, sum(map(sources.unwritten_chunks, each.stored))) for each in passes)
    _warn(
        (
            f"{count:,} chunks of {name} were never written, and read as the array's fill value. "
            "Write them, unless they are meant to hold nothing else."
            for name, count in unwritten
            if count
        ),
        stacklevel=4,
    )
    return passes


def _search(
    passes: list["_Passes"], tolerance: float, workers: Workers | None, stages: Stages
) -> EmpiricalInterpolant:
    training, *validation = passes
    types = [each.blocks.dtype for each in passes]
    coarsest = max(types, key=lambda each: np.finfo(each).eps if each.kind in "fc" else 0)
    working = np.dtype(complex if any(each.kind == "c" for each in types) else float)
    with one_blas_thread():
        pool = NoisyPool(training.blocks.shape[1], coarsest, working, tolerance)
        pool.grow(partial(training.scan, pool, workers))
        for others in validation:
            while (verdict := others.scan(pool, workers)).error > pool.tolerance:
                pool.add(*verdict)
                pool.grow(partial(training.scan, pool, workers))
    return EmpiricalInterpolant(
        pool.basis.nodes,
        pool.basis.functions,
        pool.tolerance,
        pool.basis.convergence,
        tuple(training.errors),
        validation[0].errors[0] if validation else math.nan,
        training.blocks.shape[0],
        validation[0].blocks.shape[0] if validation else 0,
        dict(stages.seconds),
    )


def _doubts(passes: list["_Passes"], found: EmpiricalInterpolant, asked: float) -> Iterator[str]:
    if found.tolerance > asked:
        yield (
            f"The greedy stopped at the rounding floor of these rows: it reached "
            f"{found.tolerance:.1e}, not the tolerance of {asked:g}."
        )
    for each in passes:
        if each.zeros and any(map(sources.hides_gaps, each.stored)):
            yield (
                f"{each.name} has {each.zeros:,} rows of zeros, which is how a part of a file "
                "reads that was never written. Write them, unless they are meant to be zero."
            )


def _warn(messages: Iterator[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, RomhomWarning, stacklevel=stacklevel)


class _Passes:
    """The passes over one array. One that meets no nodes returns an even sample."""

    def __init__(self, name: str, rows: Any, stages: Stages, in_process: bool) -> None:
        self.name, self.blocks = name, row_blocks(name, rows, in_process=in_process)
        self.stored = list(sources.stored_arrays(rows))
        self.checkpoints: Checkpoints | None = None
        self.errors: list[float] = []
        self.reused = self.zeros = 0
        self._stages = stages
        self._starts = (0, *itertools.accumulate(self.blocks.chunks[0][:-1]))
        self._suspects = int(self.blocks.shape[0])

    def scan(self, pool: Pool, workers: Workers | None) -> Verdict:
        """Return the worst rows under the pool's basis."""
        basis = pool.basis
        row_bytes = basis.functions.shape[1] * basis.functions.itemsize
        ample = min(int(_SHARE * self.blocks.shape[0]), _AMPLE_ROWS)
        wanted = max(_LEAST_ROWS, ample, len(basis.nodes))
        most = min(wanted, max(OF_CHUNK, _MOST_BYTES // row_bytes))
        # Suspects often lie side by side. Even then they fill as many blocks as rows are wanted.
        block_rows = max(1, self._suspects // most)
        spread = Spread(OF_CHUNK * block_rows, block_rows, most)
        files = sources.descriptions(self.stored)
        scan = Scan(basis, self._starts, spread, SUSPECT * pool.tolerance, self.name, files)
        stage = f"{'pass' if self.name == 'rows' else self.name} {len(self.errors) + 1}"
        if found := self.checkpoints and self.checkpoints.load(scan):
            self.reused += 1
            self._stages.note(f"{stage}: done before, {_remark(scan, found)}")
        else:
            found = self._run(stage, scan, workers)
            if self.checkpoints:
                self.checkpoints.save(scan, found)
        self.errors.append(found.error)
        self._suspects, self.zeros = found.suspects, found.zeros
        return Verdict(found.error, np.array(list(found.rows.values())))

    def _run(self, stage: str, scan: Scan, workers: Workers | None) -> Findings:
        client, found = workers() if workers else None, Findings()
        with self._stages.stage(stage, len(self._starts)) as advance:
            with closing(self._computed(scan, client, lambda: advance(1, ""))) as results:
                for findings in results:
                    found = found.joined(findings, scan.spread)
            advance(0, _remark(scan, found))
        return found

    def _computed(
        self, scan: Scan, client: "Client | None", step: Callable[[], None]
    ) -> Generator[Findings, None, None]:
        """Yield the findings of each block, and call `step` as soon as one is done."""
        if client is None:
            array = pass_array(self.blocks, scan)
            with Callback(posttask=lambda key, *_: step() if key[0] == array.name else None):
                computed = array.compute()
            yield from computed.flat
        else:
            lazy, due = partial(pass_array, self.blocks), range(len(self._starts))
            for _, findings in computed_blocks(client, scan, lazy, due):
                step()
                yield findings


def _remark(scan: Scan, found: Findings) -> str:
    return f"{len(scan.basis.nodes)} nodes, error {found.error:.1e}"
