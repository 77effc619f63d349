"""A worker's share of a build's pass: some rows are stored, and reduced to their worst few."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.eim.greedy import Basis, finite_residual
from pipeline.eim.spread import Worst
from pipeline.store.array import Store
from pipeline.store.chunks import through_store
from pipeline.training.array import Chunk, Rows
from pipeline.training.space import TrainingSpace
from pipeline.versions import VERSION, require_version
from romhom._support.blas import one_blas_thread


@dataclass(frozen=True)
class Findings:
    """What some chunks held."""

    worst: Worst = ()
    generated: int = 0
    reused: int = 0

    def joined(self, other: "Findings", space: TrainingSpace) -> "Findings":
        """Return the findings of both, which depend neither on their order nor on their cut."""
        worst = space.spread.kept((*self.worst, *other.worst))
        return Findings(worst, self.generated + other.generated, self.reused + other.reused)


@dataclass(frozen=True)
class BuildPass:
    """What all tasks of a pass share."""

    space: TrainingSpace
    store: Store | None
    basis: Basis
    version: str = VERSION

    @property
    def chunk_rows(self) -> int:
        """The rows of a chunk."""
        return (self.store or self.space).chunk_rows


def measured(rows: Rows, job: BuildPass) -> NDArray[np.object_]:
    """Return the `Findings` of `rows`, as a block of one element. They go through the store."""
    require_version(job.version)
    found = Findings()
    with one_blas_thread():
        for chunk in rows if job.store is None else through_store(rows, job.store):
            found = found.joined(_findings(chunk, job), job.space)
    return np.array([[found]])


def _findings(chunk: Chunk, job: BuildPass) -> Findings:
    scratch = job.space.empty(job.space.block_rows)
    errors = np.concatenate([job.basis.residuals(b, scratch[: len(b)]) for b in chunk.blocks])
    finite_residual(errors.max())
    worst = job.space.spread.worst(chunk.rows.start, errors)
    return Findings(worst, int(not chunk.reused), int(chunk.reused))
