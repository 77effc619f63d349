"""Rows that lie in Zarr or HDF5: how they are opened and sent, and what was never written."""

import itertools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
from dask.base import is_dask_collection
from numpy.typing import NDArray

from romhom._support.files import expanded, reading
from romhom._support.hdf5 import contained, is_hdf5
from romhom.errors import RomhomError


@dataclass(frozen=True)
class Hdf5Rows:
    """A data set by the name of its file, which is opened for each read. h5py's cannot travel."""

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None
    unwritten: int
    """The number of its chunks that the file lacks."""
    ndim: int = 2

    @classmethod
    def of(cls, found: Any, path: str) -> "Hdf5Rows":
        """Return the description of an open data set."""
        if found.chunks:
            unwritten = math.prod(_grid(found.shape, found.chunks)) - found.id.get_num_chunks()
        else:
            unwritten = int(not (found.is_virtual or found.id.get_storage_size()))
        return cls(path, found.name, found.shape, found.dtype, found.chunks, unwritten)

    def __getitem__(self, slices: tuple[slice, slice]) -> NDArray[Any]:
        import h5py

        # As a stream, since HDF5 refuses a file that is open under its name with other settings.
        with Path(self.path).open("rb") as stream, h5py.File(stream, "r") as file:
            if not (found := file[self.name]).is_virtual:
                return np.asarray(found[slices])
        with h5py.File(self.path, "r") as file:  # Its parts are found by their paths.
            return np.asarray(file[self.name][slices])


def able_to_travel(rows: Any) -> Any:
    """Return `rows`, or what a worker reads in place of an open HDF5 data set."""
    if not _is(rows, "h5py", "Dataset"):
        return rows
    rows.file.flush()
    if rows.file.driver in ("core", "fileobj") or not Path(rows.file.filename).is_file():
        return rows[()]
    return Hdf5Rows.of(rows, str(Path(rows.file.filename).absolute()))


def opened_rows(location: str, name: str | None) -> Any:
    """Return the array at a path or a URL. In a file or a group, `name` chooses among several."""
    try:
        if "://" not in location and not (path := expanded(location)).is_dir():
            with reading(path) as stream:
                if not is_hdf5(stream):
                    raise RomhomError(f"{location} is neither HDF5 nor Zarr; give one of those.")
            return contained(_hdf5_rows, path, location, name)
        import zarr

        found = zarr.open(location if "://" in location else path.absolute(), mode="r")
        if isinstance(found, zarr.Array) and name is None:
            return found
        members = dict(found.members(max_depth=None)) if isinstance(found, zarr.Group) else {}
        return _chosen(location, name, members)
    except RomhomError:
        raise
    except Exception as error:  # Each format and each file system has exceptions of its own.
        raise RomhomError(
            f"Cannot read rows from {location} ({error!s:.200}). Give a Zarr array or group, or an "
            "HDF5 file."
        ) from error


def signature(location: str, rows: Any) -> str:
    """Return a text that changes when the files of `rows`, which lie at `location`, do."""
    if isinstance(rows, Hdf5Rows):
        status = Path(rows.path).stat()
        return repr((rows, status.st_size, status.st_mtime_ns))
    if "://" not in location:
        paths = sorted((expanded(location) / rows.path).rglob("*"))
        statuses = ((path.name, path.stat()) for path in paths if path.is_file())
        files = [(name, each.st_size, each.st_mtime_ns) for name, each in statuses]
    else:
        system, root = fsspec.url_to_fs(location, asynchronous=False)
        marks = "size", "mtime", "ETag", "LastModified", "etag", "updated", "last_modified"
        found = system.find(f"{root}/{rows.path}".rstrip("/"), detail=True)
        files = [(name, *map(found[name].get, marks)) for name in sorted(found)]
    return repr((str(rows.store), rows.path, rows.shape, files))


def stored_arrays(rows: Any) -> Iterator[Any]:
    """Yield the Zarr arrays and HDF5 data sets that `rows` is, or is lazily read from."""
    if _is(rows, "zarr", "Array") or isinstance(rows, Hdf5Rows):
        yield rows
    elif _is(rows, "h5py", "Dataset"):
        yield Hdf5Rows.of(rows, "")
    elif is_dask_collection(rows) and hasattr(rows, "expr"):  # With array.query-planning.
        for step in rows.expr.walk():
            if type(step).__name__ == "FromArray":
                yield from stored_arrays(step.operand("array"))
    elif is_dask_collection(rows) and not hasattr(rows, "dims"):
        graph = rows.__dask_graph__()
        for name, layer in getattr(graph, "layers", {}).items():
            if name.startswith("original-"):  # Where `from_array` keeps what it was given.
                for each in layer.values():
                    yield from stored_arrays(each)
    else:
        for wrapped in ("variable", "_data", "array", "_array"):  # xarray's layers of laziness.
            if hasattr(rows, wrapped) and type(rows).__module__.startswith("xarray"):
                yield from stored_arrays(getattr(rows, wrapped))
                break


def descriptions(stored: list[Any]) -> list[str]:
    """Return the file that describes each of these `stored_arrays` that is Zarr on a disk."""
    on_disk = (each for each in stored if hasattr(getattr(each, "store", None), "root"))
    names = {2: ".zarray", 3: "zarr.json"}
    return [
        str(Path(each.store.root, each.path, names[each.metadata.zarr_format])) for each in on_disk
    ]


def require_visible(files: list[str]) -> None:
    """In a task, refuse a Zarr array that is not there. Zarr would read it as its fill value."""
    for file in files:
        if not Path(file).exists():
            raise RomhomError(
                f"A worker cannot see the Zarr array {Path(file).parent}. Open it by its absolute "
                "path, on a file system that all workers share, or by a URL."
            )


def unwritten_chunks(stored: Any) -> int:
    """Return the number of chunks, or shards, that one of `stored_arrays` lacks."""
    if isinstance(stored, Hdf5Rows):
        return stored.unwritten
    from zarr.core.sync import collect_aiterator

    if not stored.store.supports_listing:
        return 0
    # Zarr's own count takes a time that grows as the square of the number of chunks.
    prefix = f"{stored.path}/".lstrip("/")
    there = set(collect_aiterator(stored.store.list_prefix(prefix)))
    places = itertools.product(*map(range, _grid(stored.shape, stored.shards or stored.chunks)))
    return sum(prefix + stored.metadata.encode_chunk_key(place) not in there for place in places)


def hides_gaps(stored: Any) -> bool:
    """Tell whether one of `stored_arrays` may have parts never written that no listing shows."""
    return stored.chunks is None if isinstance(stored, Hdf5Rows) else stored.shards is not None


def _hdf5_rows(path: Path, location: str, name: str | None) -> Hdf5Rows:
    import h5py

    members: dict[str, Any] = {}
    with h5py.File(path, "r", locking=False) as file:
        file.visititems(members.__setitem__)
        return Hdf5Rows.of(_chosen(location, name, members), str(path))


def _chosen(location: str, name: str | None, members: dict[str, Any]) -> Any:
    tables = {key: each for key, each in members.items() if getattr(each, "ndim", 0) == 2}
    if name is None and len(tables) == 1:
        (name,) = tables
    if name is None or name.strip("/") not in tables:
        raise RomhomError(
            f"The 2-D arrays within {location} are {sorted(tables)!s:.300}; "
            + (
                "name one with --dataset or --validation-dataset."
                if name is None
                else f"{name!r} is none of them."
            )
        )
    return tables[name.strip("/")]


def _grid(shape: tuple[int, ...], chunks: tuple[int, ...]) -> list[int]:
    return [-(-length // size) for length, size in zip(shape, chunks, strict=True)]


def _is(thing: Any, package: str, kind: str) -> bool:
    """Act as `isinstance`, without importing a package that nobody uses."""
    return package in sys.modules and isinstance(thing, getattr(sys.modules[package], kind))
