"""The empirical interpolant of any family of functions."""

import itertools
import warnings
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.callbacks import Callback
from distributed import Client

from pipeline.clusters.blocks import computed_blocks
from pipeline.clusters.choice import ClientLike, active_client, chosen_workers
from pipeline.eim.arrays import Findings, Job, pass_array, row_blocks, working_dtype
from pipeline.eim.noise import NoisyPool
from pipeline.eim.pool import SUSPECT, Pool, Verdict
from pipeline.eim.spread import OF_CHUNK, Spread
from pipeline.progress import Stages
from romhom._support.arrays import Indices, Numbers
from romhom._support.blas import one_blas_thread
from romhom._support.checks import positive
from romhom.errors import RomhomError, RomhomWarning

if TYPE_CHECKING:
    import dask.array

# A pass brings back as many rows as there are nodes so far, within these limits.
_LEAST_ROWS, _MOST_BYTES = 128, 256 * 2**20
# Of a tall array it brings this share, up to so many: their greedy costs less than another pass.
_SHARE, _AMPLE_ROWS = 1 / 32, 1024


@dataclass(frozen=True, eq=False)
class EmpiricalInterpolant:
    """The interpolation f ≈ f[nodes] @ basis. Errors are relative to each row's largest modulus."""

    nodes: Indices
    """Column numbers, in the order of selection."""
    basis: Numbers
    """Indexed [node, column]: 1 at its own node and 0 at the others."""
    tolerance: float
    """The one asked for, or the rounding floor if that is higher."""
    convergence: tuple[float, ...]
    """The residual that each node removed."""
    pass_errors: tuple[float, ...]
    """The largest residual in each pass over the rows. The last is that of this interpolant."""

    def __repr__(self) -> str:
        sizes = "{} nodes of {} columns".format(*self.basis.shape)
        return f"<EmpiricalInterpolant: {sizes}, error {self.pass_errors[-1]:.1e}>"


def empirical_interpolant(
    rows: Any, tolerance: float = 1e-12, client: ClientLike | None = None, *, progress: bool = True
) -> EmpiricalInterpolant:
    """Return nodes and a basis with which max|f − f[nodes] @ basis| ≤ tolerance·max|f| in each row.

    `rows` is a 2-D Dask, Zarr or NumPy array, real or complex, with any chunks and with a function
    f in each row. It is read a few times, a block at a time, so it may be larger than memory.

    `client` is a Dask client, a cluster object or a scheduler's address. By default it is the
    active client, and without one, Dask's own threads do the work. A `tolerance` below the
    rounding of the rows is raised to that, with a warning.
    """
    if (tolerance := positive("tolerance", tolerance, "")) >= 1:
        raise RomhomError(f"tolerance is {tolerance:g}; it is relative, so give less than 1.")
    client = active_client() if client is None else client
    blocks = row_blocks(rows, in_process=client is None)
    with one_blas_thread(), ExitStack() as held:
        if client is not None:
            client = held.enter_context(chosen_workers(client, tasks=Job.__module__))()
        pool = NoisyPool(blocks.shape[1], blocks.dtype, working_dtype(blocks), tolerance)
        passes = _Passes(blocks, client, Stages(progress))
        pool.grow(partial(passes.scan, pool))
    if pool.tolerance > tolerance:
        warnings.warn(
            f"The greedy stopped at the rounding floor of these rows: it reached "
            f"{pool.tolerance:.1e}, not the tolerance of {tolerance:g}.",
            RomhomWarning,
            stacklevel=2,
        )
    basis, errors = pool.basis, tuple(passes.errors)
    return EmpiricalInterpolant(
        basis.nodes, basis.functions, pool.tolerance, basis.convergence, errors
    )


class _Passes:
    """The passes over one array. The first meets no nodes, and returns an even sample."""

    def __init__(self, blocks: "dask.array.Array", client: Client | None, stages: Stages) -> None:
        self.errors: list[float] = []
        self._blocks, self._client, self._stages = blocks, client, stages
        self._starts = (0, *itertools.accumulate(blocks.chunks[0][:-1]))
        self._suspects = int(blocks.shape[0])

    def scan(self, pool: Pool) -> Verdict:
        """Return the worst rows under the pool's basis."""
        basis, found = pool.basis, Findings()
        row_bytes = basis.functions.shape[1] * basis.functions.itemsize
        ample = min(int(_SHARE * self._blocks.shape[0]), _AMPLE_ROWS)
        wanted = max(_LEAST_ROWS, ample, len(basis.nodes))
        most = min(wanted, max(OF_CHUNK, _MOST_BYTES // row_bytes))
        # Suspects often lie side by side. Even then they fill as many blocks as rows are wanted.
        block_rows = max(1, self._suspects // most)
        spread = Spread(OF_CHUNK * block_rows, block_rows, most)
        job = Job(basis, self._starts, spread, SUSPECT * pool.tolerance)
        with self._stages.stage(f"pass {len(self.errors) + 1}", len(self._starts)) as advance:
            with closing(self._computed(job, lambda: advance(1, ""))) as results:
                for findings in results:
                    found = found.joined(findings, spread)
            advance(0, f"{len(basis.nodes)} nodes, error {found.error:.1e}")
        self.errors.append(found.error)
        self._suspects = found.suspects
        return Verdict(found.error, np.array(list(found.rows.values())))

    def _computed(self, job: Job, step: Callable[[], None]) -> Generator[Findings, None, None]:
        """Yield the findings of each block, and call `step` as soon as one is done."""
        if self._client is None:
            array = pass_array(self._blocks, job)
            with Callback(posttask=lambda key, *_: step() if key[0] == array.name else None):
                computed = array.compute()
            yield from computed.flat
        else:
            lazy, due = partial(pass_array, self._blocks), range(len(self._starts))
            for _, findings in computed_blocks(self._client, job, lazy, due):
                step()
                yield findings
