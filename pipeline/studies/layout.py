"""The format of a study's store: a Zarr 3 group, with an array for each variable of the dataset."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

from pipeline.store.folder import METADATA_FILE, Folder
from pipeline.studies.points import FAILURE, FINISHED, Points
from pipeline.studies.results import Results
from pipeline.versions import VERSION
from romhom._support.arrays import Indices
from romhom.errors import RomhomError

FORMAT = "romhom study"
FORMAT_VERSION = 1

# The attribute that names the results. A group without it was never completed, and holds none.
RESULTS = "results"

Array: TypeAlias = "zarr.Array[Any]"

# A chunk is written again for each batch that touches it, so it is small.
_CHUNK_BYTES, _CHUNK_POINTS = 2**20, 4096


def new_group(folder: Folder, points: Points) -> zarr.Group:
    """Describe a study of `points` in `folder`."""
    attributes: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "romhom_version": VERSION,
        "dimensions": list(points.dimensions),
        "parameters": list(points.values),
    }
    group = zarr.open_group(folder.for_zarr(), mode="a", zarr_format=3, attributes=attributes)
    group = group.update_attributes(attributes)  # Those of a start that was cut short.
    for name, (dimensions, values) in points.coordinates().items():
        _new_array(folder, group, name, dimensions, values, values.shape)[:] = values
    return group


def new_variable(folder: Folder, group: zarr.Group, results: Results, name: str) -> Array:
    """Make the array of a result, `finished` or `failure`. A chunk has consecutive points."""
    points, (dimensions, values) = results.points, results.on_grid(name)
    chunks = [max(1, length) for length in values.shape[len(points.shape) :]]
    room = min(_CHUNK_POINTS, _CHUNK_BYTES // (math.prod(chunks) * values.itemsize))
    for length in reversed(points.shape):
        chunks.insert(0, max(1, min(length, room)))
        room //= length
    others = FINISHED, FAILURE, *(points.values if points.scattered else ())
    attributes = {"coordinates": " ".join(others)} if name in results.values else {}
    return _new_array(folder, group, name, dimensions, values, tuple(chunks), attributes)


def regions(array: Array, points: Points, numbers: Indices) -> Iterator[tuple[slice, ...]]:
    """Yield the part of the grid in each chunk that holds some of these points."""
    grid, sizes = points.shape, array.chunks[: len(points.shape)]
    corners = [k - k % n for k, n in zip(np.unravel_index(numbers, grid), sizes, strict=True)]
    for first in np.unique(np.ravel_multi_index(corners, grid)):
        corner = map(int, np.unravel_index(first, grid))
        yield tuple(slice(k, k + n) for k, n in zip(corner, sizes, strict=True))


def member(group: zarr.Group, name: str) -> "Array | None":
    """Return an array of the group, or None if it is lost or its description is damaged."""
    with suppress(ValueError, LookupError, TypeError):
        if isinstance(array := group[name], zarr.Array):
            # Only then is a chunk that is absent a lost one.
            return array.with_config({"write_empty_chunks": True})
    return None


def recognised(folder: Folder, points: Points) -> zarr.Group | None:
    """Return the group in `folder`, or None if it is incomplete. Refuse all but our study's."""
    group = None
    with folder.refusing("read"), suppress(ValueError, LookupError, TypeError, AttributeError):
        if folder.size(METADATA_FILE):  # Zarr would make the folder.
            place = folder.for_zarr()
            group = zarr.open_group(place, mode="r+", zarr_format=3, use_consolidated=False)
    if group is None or group.attrs.get("format") != FORMAT:
        raise RomhomError(
            f"{folder} is not the store of a romhom study, or its {METADATA_FILE} is damaged. It "
            "is left as it is. Name a new or empty folder."
        )
    if (found := group.attrs.get("format_version")) != FORMAT_VERSION:
        raise RomhomError(
            f"The store {folder} has format version {found}, and this romhom reads "
            f"{FORMAT_VERSION}. Upgrade romhom, or name another store."
        )
    if RESULTS not in group.attrs:
        return None
    with folder.refusing("read"):
        difference = next(_differences(group, points), None)
    if difference:
        raise RomhomError(
            f"The store {folder} holds a study of other points: {difference}. It is left as it is. "
            "Name another store, or remove this one."
        )
    return group


def _differences(group: zarr.Group, points: Points) -> Iterator[str]:
    there: Any = group.attrs.get("dimensions")
    if there != list(points.dimensions):
        yield f"its axes are {there}, and these are {list(points.dimensions)}"
    there = group.attrs.get("parameters", ())
    if set(there) != points.values.keys():
        yield f"its parameters are {there}, and these are {list(points.values)}"
    for name, (_, ours) in points.coordinates().items():
        try:
            theirs = np.asarray(member(group, name)[:]).tolist()  # type: ignore[index]
        except (ValueError, TypeError):
            yield f"its values of {name} are damaged"
        if len(theirs) != len(ours):
            yield f"{name} has {len(theirs)} values there and {len(ours)} here"
        for k, (old, new) in enumerate(zip(theirs, ours.tolist(), strict=True)):
            if old != new and (old == old or new == new):  # NaN is a value like any other.
                yield f"{name}[{k}] is {old!r} there and {new!r} here"


def _new_array(
    folder: Folder,
    group: zarr.Group,
    name: str,
    dimensions: tuple[str, ...],
    like: NDArray[Any],
    chunks: tuple[int, ...],
    attributes: dict[str, Any] | None = None,
) -> Array:
    if folder.size(f"{name}/{METADATA_FILE}") and name not in folder.names():
        raise RomhomError(
            f"The disk of {folder} takes {name!r} for a name that differs only in case. Rename it."
        )
    return group.create_array(
        name,
        shape=like.shape,
        chunks=chunks,
        dtype=str if like.dtype.kind in "OU" else like.dtype,
        fill_value=np.nan if like.dtype.kind in "fc" else None,
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        dimension_names=dimensions,
        attributes=attributes,
        overwrite=True,
        config={"write_empty_chunks": True},
    )
