"""A user's own array of rows: checked, cut into blocks of whole rows, and measured."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.base import is_dask_collection
from numpy.typing import NDArray

from pipeline.eim.greedy import Basis, peak
from pipeline.eim.spread import Spread, Worst
from pipeline.versions import VERSION, require_version
from romhom._support.arrays import Numbers
from romhom._support.blas import one_blas_thread
from romhom._support.jit import compiled
from romhom.errors import RomhomError

if TYPE_CHECKING:
    import dask.array

# A task's block. A small array is still cut, so that every worker gets some.
_LEAST_BYTES, _MOST_BYTES, _LEAST_BLOCKS = 2**20, 32 * 2**20, 16
# The piece of it that is scaled and measured at a time, which is enough for BLAS's full speed.
_PIECE_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Job:
    """What all tasks of a pass share. `starts` are the first rows of the blocks."""

    basis: Basis
    starts: tuple[int, ...]
    spread: Spread
    suspect: float
    """The residual above which a row is of interest."""
    version: str = VERSION


@dataclass(frozen=True)
class Findings:
    """The largest residual of some rows, the number of suspects, and a spread of the worst."""

    error: float = 0.0
    suspects: int = 0
    worst: Worst = ()
    rows: dict[int, Numbers] = field(default_factory=dict)
    """Those of `worst` by their numbers, each over its largest modulus."""

    def joined(self, other: "Findings", spread: Spread) -> "Findings":
        """Return the findings of both."""
        worst, rows = spread.kept((*self.worst, *other.worst)), self.rows | other.rows
        error, suspects = max(self.error, other.error), self.suspects + other.suspects
        return Findings(error, suspects, worst, {row: rows[row] for _, row in worst})


def row_blocks(rows: Any, *, in_process: bool) -> "dask.array.Array":
    """Return `rows` as a Dask array whose blocks hold whole rows, or refuse them."""
    import dask.array
    from dask.array.core import normalize_chunks

    rows = _checked(rows)
    size = math.prod(rows.shape) * rows.dtype.itemsize
    limit = min(max(size // _LEAST_BLOCKS, _LEAST_BYTES), _MOST_BYTES)
    lazy, own = is_dask_collection(rows), getattr(rows, "chunks", None)
    if lazy and rows.numblocks[1] == 1 and size / rows.numblocks[0] > limit / 8:
        array: dask.array.Array = rows
        return array
    chunks = normalize_chunks(("auto", -1), rows.shape, limit, rows.dtype, own)
    if lazy:
        array = rows.rechunk(chunks, method="tasks")
    else:
        source = _Uncopied(rows) if in_process and isinstance(rows, np.ndarray) else rows
        array = dask.array.from_array(source, chunks, name=False, inline_array=not in_process)
    return array


def working_dtype(rows: Any) -> np.dtype[Any]:
    """Return the type in which `rows` are measured."""
    return np.dtype(np.complex128 if rows.dtype.kind == "c" else np.float64)


def pass_array(rows: "dask.array.Array", job: object) -> "dask.array.Array":
    """Return the lazy `Findings` of each block of `rows`. `job` may be a future."""
    findings: dask.array.Array = rows.map_blocks(
        _measured, job, chunks=(1, 1), meta=np.empty((0, 0), object)
    )
    return findings


def _measured(block: Any, job: Job, block_id: tuple[int, int] = (0, 0)) -> NDArray[np.object_]:
    require_version(job.version)
    first, dtype = job.starts[block_id[0]], job.basis.functions.dtype
    if block.dtype.kind == "c" and dtype.kind != "c":
        raise RomhomError("rows is declared real, and has a complex block. Correct its dtype.")
    if not len(block):
        return np.array([[Findings()]])
    step = max(1, _PIECE_BYTES // (block.shape[1] * dtype.itemsize))
    pieces = (_unit(block[at : at + step], dtype) for at in range(0, len(block), step))
    with one_blas_thread(), np.errstate(invalid="ignore"):
        errors = np.concatenate([job.basis.residuals(piece) for piece in pieces])
    if not np.isfinite(errors).all():
        row = int(np.isfinite(errors).argmin())
        column = int(np.isfinite(np.ma.filled(np.abs(block[row]) * 1.0, np.nan)).argmin())
        raise RomhomError(
            f"rows[{first + row}, {column}] is {block[row, column]}; give finite numbers. A Zarr "
            "chunk that was never written reads as the array's fill value."
        )
    worst = job.spread.worst(first, errors, job.suspect)
    rows = {row: _unit(block[row - first, None], dtype)[0] for _, row in worst}
    suspects = int(np.count_nonzero(errors > job.suspect))
    return np.array([[Findings(float(errors.max()), suspects, worst, rows)]])


def _unit(rows: Any, dtype: np.dtype[Any]) -> Numbers:
    """Return a copy of `rows`, each over its largest modulus. A masked entry becomes NaN."""
    unit: Numbers = np.asarray(np.ma.filled(rows.astype(dtype, order="C"), np.nan))
    _scale(unit)
    return unit


@compiled
def _scale(rows: Numbers) -> None:
    for k in range(len(rows)):
        row = rows[k]
        largest, parts = peak(row), row.view(np.float64)
        if not 1e-140 < largest < 1e140:  # Its square has left the range of floats.
            largest = np.abs(row).max()
        if largest == np.inf:
            parts[:] = np.nan
        elif largest != 0:
            parts /= largest


def _checked(rows: Any) -> Any:
    rows = rows.data if hasattr(rows, "dims") and hasattr(rows, "dtype") else rows  # xarray's
    if hasattr(rows, "todense"):
        raise RomhomError("rows is a sparse array; give a dense one, as from its todense().")
    if isinstance(rows, np.matrix) or not (hasattr(rows, "shape") and hasattr(rows, "dtype")):
        try:
            rows = np.asarray(rows)
        except ValueError:
            raise RomhomError("The rows differ in length; sample all at the same points.") from None
    if len(rows.shape) != 2 or getattr(rows.dtype, "kind", "O") not in "biufc":
        raise RomhomError(
            f"rows has the shape {rows.shape} and the type {rows.dtype}; give a 2-D Dask, Zarr or "
            "NumPy array of numbers, with a function in each row."
        )
    if any(map(math.isnan, rows.shape)):
        raise RomhomError("The size of rows is unknown; call its compute_chunk_sizes() first.")
    if 0 in rows.shape:
        raise RomhomError(f"rows is empty, of shape {rows.shape}; give a row and a column or more.")
    return rows


class _Uncopied:
    """A NumPy array that Dask reads by slices. It would copy a bare one, even a memory map."""

    def __init__(self, rows: NDArray[Any]) -> None:
        self._rows, self.shape, self.dtype, self.ndim = rows, rows.shape, rows.dtype, rows.ndim

    def __getitem__(self, slices: tuple[slice, slice]) -> NDArray[Any]:
        return self._rows[slices]
