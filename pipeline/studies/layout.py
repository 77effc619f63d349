"""The format of a study's store: a Zarr 3 group, with an array for each variable of the dataset."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

from pipeline.store.folder import METADATA_FILE, Folder
from pipeline.studies.outcomes import Coordinate, nothing
from pipeline.studies.points import FAILURE, FINISHED, Points
from pipeline.studies.results import Form, Results
from pipeline.versions import VERSION
from romhom._support.arrays import Indices
from romhom.errors import RomhomError

FORMAT = "romhom study"
FORMAT_VERSION = 2

# The attribute that names the results. A group without it was never completed, and holds none.
RESULTS = "results"
# The digest of the code that gave the latest results.
CODE = "code"

Array: TypeAlias = "zarr.Array[Any]"

# A chunk is written again for each batch that touches it, so it is small.
_CHUNK_BYTES, _CHUNK_POINTS = 2**20, 4096


@dataclass(frozen=True)
class Identity:
    """What a study has to share with the one that a store holds. Its `points` may be more."""

    points: Points
    seed: int | None
    labelled: bool


def new_group(folder: Folder, study: Identity) -> zarr.Group:
    """Describe `study` in `folder`."""
    choices = {"seed": study.seed} if study.seed is not None else {}
    choices |= {"labelled": True} if study.labelled else {}
    attributes: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if choices else 1,
        "romhom_version": VERSION,
        "dimensions": list(study.points.dimensions),
        "parameters": list(study.points.values),
        **choices,
    }
    group = zarr.open_group(folder.for_zarr(), mode="a", zarr_format=3, attributes=dict(attributes))
    group.attrs.put(attributes)  # In place of those of a start that was cut short.
    add_coordinates(folder, group, study.points.coordinates())
    return group


def add_coordinates(folder: Folder, group: zarr.Group, coordinates: dict[str, Coordinate]) -> None:
    """Write these coordinates, each as one chunk."""
    for name, (dimensions, values, attributes) in coordinates.items():
        chunks = tuple(max(1, length) for length in values.shape)
        _new_array(folder, group, name, dimensions, values, chunks, attributes)[...] = values


def new_variable(folder: Folder, group: zarr.Group, results: Results, name: str) -> Array:
    """Make the array of a result, `finished` or `failure`. A chunk has consecutive points."""
    points, (dimensions, values) = results.points, results.on_grid(name)
    chunks = [max(1, length) for length in values.shape[len(points.shape) :]]
    room = min(_CHUNK_POINTS, _CHUNK_BYTES // (math.prod(chunks) * values.itemsize))
    for length in reversed(points.shape):
        chunks.insert(0, max(1, min(length, room)))
        room //= length
    attributes = {}
    if form := results.forms.get(name):
        others = FINISHED, FAILURE, *(points.values if points.scattered else ()), *form.coordinates
        attributes = form.attributes | {"coordinates": " ".join(others)}
    return _new_array(folder, group, name, dimensions, values, tuple(chunks), attributes)


def complete(group: zarr.Group, results: Results, code: str | None) -> zarr.Group:
    """List the arrays that have been made, and return the group as it is then."""
    group = group.update_attributes({RESULTS: list(results.values), CODE: code})
    # Without this index xarray would warn, and would stumble over the lock.
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(group.store, zarr_format=3)
    return group


def form_of(folder: Folder, group: zarr.Group, array: Array, points: Points) -> Form:
    """Return the form of a stored result."""
    attributes, grid = dict(array.attrs), len(points.shape)
    listed = str(attributes.pop("coordinates", "")).split()
    own = (name for name in listed if name not in (FINISHED, FAILURE, *points.values))
    coordinates = {name: _coordinate(folder, group, name) for name in own}
    return Form(array.shape[grid:], _dimensions(array)[grid:], coordinates, attributes)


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


def recognised(folder: Folder, study: Identity) -> tuple[zarr.Group, Points, Indices] | None:
    """Return the group in `folder`, its points, and the numbers that they have in `study`.

    Return None if the group is incomplete. Refuse all but a store that `study` can continue.
    """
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
    if (found := group.attrs.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise RomhomError(
            f"The store {folder} has format version {found}, and this romhom reads up to "
            f"{FORMAT_VERSION}. Upgrade romhom, or name another store."
        )
    if RESULTS not in group.attrs:
        return None
    if difference := next(_differences(group, study), None):
        raise _another_study(folder, difference)
    ours = study.points
    axes = {name: _coordinate(folder, group, name) for name in ours.values}
    for name, axis in axes.items():
        if (unit := axis.attributes.get("units")) and unit != ours.units.get(name, unit):
            raise _another_study(folder, f"its {name} is in {unit}, and this in {ours.units[name]}")
    theirs = Points({name: axis.values for name, axis in axes.items()}, ours.scattered)
    try:
        return group, theirs, theirs.numbers_in(ours)
    except RomhomError as error:
        raise _another_study(folder, str(error)) from None


def _differences(group: zarr.Group, study: Identity) -> Iterator[str]:
    there: Any = group.attrs.get("dimensions")
    if there != list(study.points.dimensions):
        yield f"its axes are {there}, and these are {list(study.points.dimensions)}"
    there = group.attrs.get("parameters", ())
    if set(there) != study.points.values.keys():
        yield f"its parameters are {there}, and these are {list(study.points.values)}"
    if (there := group.attrs.get("seed")) != study.seed:
        yield f"it has seed={there}, and this has seed={study.seed}"
    if (there := group.attrs.get("labelled", False)) != study.labelled:
        yield f"it has labelled={there}, and this has labelled={study.labelled}"


def _another_study(folder: Folder, difference: str) -> RomhomError:
    return RomhomError(
        f"The store {folder} holds another study: {difference}. It is left as it is. A study may "
        "only gain points: make the call agree with it, or name another store."
    )


def _coordinate(folder: Folder, group: zarr.Group, name: str) -> Coordinate:
    with folder.refusing("read"), suppress(ValueError, TypeError):
        if (array := member(group, name)) is not None:
            chunk = array.metadata.encode_chunk_key((0,) * array.ndim)
            if not array.size or folder.size(f"{name}/{chunk}"):  # Zarr would fill it in.
                values = np.asarray(array[...])
                values = np.array(values.tolist(), str) if values.dtype.kind in "OT" else values
                return Coordinate(_dimensions(array), values, dict(array.attrs))
    raise RomhomError(
        f"The store {folder} cannot be continued: its values of {name} are damaged. It is left as "
        "it is. Name another store."
    )


def _dimensions(array: Array) -> tuple[str, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or ())


def _new_array(
    folder: Folder,
    group: zarr.Group,
    name: str,
    dimensions: tuple[str, ...],
    like: NDArray[Any],
    chunks: tuple[int, ...],
    attributes: dict[str, Any],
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
        fill_value=nothing(like) if like.dtype.kind in "fc" else None,
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        dimension_names=dimensions,
        attributes=attributes,
        overwrite=True,
        config={"write_empty_chunks": True},
    )
