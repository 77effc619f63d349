"""A user's own array of rows: checked, cut into blocks of whole rows, and measured."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.base import is_dask_collection
from numpy.typing import NDArray

from pipeline.eim.greedy import Basis, peak
from pipeline.eim.plain import has_unit, is_labelled, plain_array
from pipeline.eim.sources import able_to_travel, require_visible
from pipeline.eim.spread import Spread, Worst
from pipeline.versions import VERSION, require_version
from romhom._support.arrays import Numbers
from romhom._support.blas import one_blas_thread
from romhom._support.compiling.jit import compiled
from romhom.errors import RomhomError

if TYPE_CHECKING:
    import dask.array

# A task's block. A small array is still cut, so that every worker gets some.
_LEAST_BYTES, _MOST_BYTES, _LEAST_BLOCKS = 2**20, 32 * 2**20, 16
# The piece of it that is scaled and measured at a time, which is enough for BLAS's full speed.
_PIECE_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Scan:
    """What all tasks of a pass share. `starts` are the first rows of the blocks."""

    basis: Basis
    starts: tuple[int, ...]
    spread: Spread
    suspect: float
    """The residual above which a row is of interest."""
    name: str
    """What the user calls these rows."""
    files: list[str]
    """Those that a worker must see, if it is to read the rows."""
    version: str = VERSION


@dataclass(frozen=True)
class Findings:
    """The largest residual of some rows, the number of suspects, and a spread of the worst."""

    error: float = 0.0
    suspects: int = 0
    worst: Worst = ()
    rows: dict[int, Numbers] = field(default_factory=dict)
    """Those of `worst` by their numbers, each over its largest modulus."""
    zeros: int = 0
    """The number of rows that hold nothing else."""

    def joined(self, other: "Findings", spread: Spread) -> "Findings":
        """Return the findings of both."""
        worst, rows = spread.kept((*self.worst, *other.worst)), self.rows | other.rows
        error, suspects = max(self.error, other.error), self.suspects + other.suspects
        kept = {row: rows[row] for _, row in worst}
        return Findings(error, suspects, worst, kept, self.zeros + other.zeros)


def row_blocks(name: str, rows: Any, *, in_process: bool) -> "dask.array.Array":
    """Return `rows` as a Dask array whose blocks hold whole rows, or refuse them."""
    import dask.array
    from dask.array.core import normalize_chunks

    rows = _checked(name, rows)
    size = math.prod(rows.shape) * rows.dtype.itemsize
    limit = min(max(size // _LEAST_BLOCKS, _LEAST_BYTES), _MOST_BYTES)
    lazy, own = is_dask_collection(rows), getattr(rows, "chunks", None)
    if lazy:  # Before they are cut or joined, which would hide a wrong shape.
        check = partial(_declared_block, name, rows.chunks, rows.dtype)
        rows = rows.map_blocks(check, meta=np.empty((0, 0), rows.dtype))
    if lazy and rows.numblocks[1] == 1 and size / rows.numblocks[0] > limit / 8:
        array: dask.array.Array = rows
        return array
    chunks = normalize_chunks(("auto", -1), rows.shape, limit, rows.dtype, own)
    if lazy:
        array = rows.rechunk(chunks, method="tasks")
    else:
        source = rows if in_process else able_to_travel(rows)
        if in_process or not isinstance(source, np.ndarray):
            source = _Reader(name, source)
        array = dask.array.from_array(
            source,
            chunks,
            name=False,
            inline_array=not in_process,
            meta=np.empty((0, 0), rows.dtype),
        )
    return array


def pass_array(rows: "dask.array.Array", scan: object) -> "dask.array.Array":
    """Return the lazy `Findings` of each block of `rows`. `scan` may be a future."""
    findings: dask.array.Array = rows.map_blocks(
        _measured, scan, chunks=(1, 1), meta=np.empty((0, 0), object)
    )
    return findings


def _measured(block: Any, scan: Scan, block_id: tuple[int, int] = (0, 0)) -> NDArray[np.object_]:
    require_version(scan.version)
    require_visible(scan.files)
    first, dtype = scan.starts[block_id[0]], scan.basis.functions.dtype
    if not len(block):
        return np.array([[Findings()]])
    step = max(1, _PIECE_BYTES // (block.shape[1] * dtype.itemsize))
    pieces = (_unit(block[at : at + step], dtype) for at in range(0, len(block), step))
    with one_blas_thread(), np.errstate(invalid="ignore"):
        errors = np.concatenate([scan.basis.residuals(piece) for piece in pieces])
    if not np.isfinite(errors).all():
        row = int(np.isfinite(errors).argmin())
        column = int(np.isfinite(np.ma.filled(np.abs(block[row]) * 1.0, np.nan)).argmin())
        raise RomhomError(
            f"{scan.name}[{first + row}, {column}] is {block[row, column]}; give finite "
            "numbers. A Zarr chunk that was never written reads as the array's fill value."
        )
    worst = scan.spread.worst(first, errors, scan.suspect)
    rows = {row: _unit(block[row - first, None], dtype)[0] for _, row in worst}
    suspects = int(np.count_nonzero(errors > scan.suspect))
    zeros = sum(not block[row].any() for row in np.flatnonzero(errors == 0))
    return np.array([[Findings(float(errors.max()), suspects, worst, rows, zeros)]])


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


def _checked(name: str, rows: Any) -> Any:
    rows = rows.data if is_labelled(rows) else rows  # A unit that is only noted changes no node.
    if hasattr(rows, "todense"):
        raise RomhomError(f"{name} is a sparse array; give a dense one, as from its todense().")
    is_array = hasattr(rows, "shape") and hasattr(rows, "dtype")
    if isinstance(rows, np.ndarray) or not is_array or has_unit(rows):
        rows = _unitless(name, rows)
    if len(rows.shape) != 2 or getattr(rows.dtype, "kind", "O") not in "biufc":
        raise RomhomError(
            f"{name} has the shape {rows.shape} and the type {rows.dtype}; give a 2-D Dask, Zarr, "
            "HDF5 or NumPy array of numbers, with a function in each row."
        )
    if any(map(math.isnan, rows.shape)):
        raise RomhomError(f"The size of {name} is unknown; call its compute_chunk_sizes() first.")
    if 0 in rows.shape:
        raise RomhomError(
            f"{name} is empty, of shape {rows.shape}; give a row and a column or more."
        )
    return rows


def _unitless(name: str, rows: Any) -> NDArray[Any]:
    """Return an array or a masked one. Each row is scaled anyway, so a unit for all is harmless."""
    bare = getattr(rows, "magnitude", getattr(rows, "value", rows)) if has_unit(rows) else rows
    array = plain_array(name, bare)
    return array if np.ma.isMaskedArray(array) else np.asarray(array)


def _declared_block(
    name: str,
    chunks: tuple[tuple[int, ...], ...],
    dtype: np.dtype[Any],
    block: Any,
    block_id: tuple[int, int] = (0, 0),
) -> NDArray[Any]:
    shape = chunks[0][block_id[0]], chunks[1][block_id[1]]
    return _as_declared(name, _unitless(name, block), shape, dtype)


def _as_declared(
    name: str, block: NDArray[Any], shape: tuple[int, ...], dtype: np.dtype[Any]
) -> NDArray[Any]:
    """Refuse a block that is not what its array says. Compiled loops check no bounds."""
    if block.shape != shape:
        raise RomhomError(
            f"{name} declares a block of the shape {shape}, and that has the shape {block.shape}. "
            "Correct its chunks, as by the chunks= of map_blocks."
        )
    if block.dtype.kind not in ("biufc" if dtype.kind == "c" else "biuf"):
        raise RomhomError(
            f"{name} is declared as {dtype}, and has a block of {block.dtype}. Correct its dtype."
        )
    return block


class _Reader:
    """An array that Dask reads by slices. It would copy one of NumPy's, even a memory map."""

    def __init__(self, name: str, rows: Any) -> None:
        self._name, self._rows = name, rows
        self.shape, self.dtype, self.ndim = rows.shape, rows.dtype, 2

    def __getitem__(self, slices: tuple[slice, slice]) -> NDArray[Any]:
        rows, columns = (range(n)[part] for n, part in zip(self.shape, slices, strict=True))
        try:
            block = self._rows[slices]
        except MemoryError:
            raise
        except Exception as error:  # Each format and each file system has exceptions of its own.
            raise RomhomError(
                f"Cannot read {self._name}[{rows.start}:{rows.stop}] ({type(error).__name__}: "
                f"{error!s:.200}). Check that the array is whole, and that every worker sees it."
            ) from error
        shape = len(rows), len(columns)
        return _as_declared(self._name, _unitless(self._name, block), shape, self.dtype)
