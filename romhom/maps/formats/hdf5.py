"""HDF5, and what is built on it: NetCDF-4, MATLAB 7.3, and the files of Zygo and 4D."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from romhom._support.hdf5 import kind_of
from romhom.errors import RomhomError
from romhom.maps.formats import four_d, zygo
from romhom.maps.formats.containers import Container, Member, choose
from romhom.maps.formats.metadata import as_text
from romhom.maps.formats.scan import Scan, check_backing

_LONGEST_TEXT = 256


def read_hdf5(path: Path, length: int, dataset: str | None) -> Scan:
    """Return one data set, with its axes, its attributes and those of the groups above it."""
    with np.errstate(all="ignore"), _opened(path) as file:
        if kind := kind_of(file):
            raise RomhomError(f"it is a romhom {kind} file. Name a mirror map.")
        names: list[str | bytes] = []
        file.visit(names.append)
        members = [
            _member(as_text(name) if isinstance(name, bytes) else name, item, length)
            for name in names
            if isinstance(item := file[name], h5py.Dataset) and _holds_data(item)
        ]
        container = Container(members, length, lambda group: _attributes(file.get(group or "/")))
        if surfaces := [each for each in members if each.group == "Data/Surface"]:
            chosen = choose(surfaces, surfaces, dataset)
            return zygo.read_datx(file[chosen.name], container.grid(chosen))
        surfaces = four_d.surfaces(members)
        if surfaces and (chosen := choose(surfaces, members, dataset)) in surfaces:
            return four_d.read_4d(container, chosen)
        return container.scan(dataset)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """Only by its name does a file find others. But that fails if the user has it open too."""
    with ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:
            file = h5py.File(stack.enter_context(path.open("rb")), "r")
        yield stack.enter_context(file)


def _holds_data(item: h5py.Dataset) -> bool:
    """NetCDF keeps a dimension without coordinates as a data set that was never written."""
    return item.shape is not None and (item.ndim != 1 or item.id.get_storage_size() > 0)


def _member(name: str, item: h5py.Dataset, length: int) -> Member:
    kind = as_text(item.attrs.get("MATLAB_class"))
    if kind == "char" and item.size <= _LONGEST_TEXT:
        return Member(name, (), np.dtype(str), lambda: "".join(map(chr, read().flat)))

    def read() -> Any:
        if item.ndim > 1 and not (item.is_virtual or item.id.get_storage_size()):
            raise RomhomError(f"nothing was ever written to its {name}. Save it again.")
        check_backing(item.chunks or (), length, f"a chunk of {name}")
        _require_sources(name, item)
        try:
            values = item[()]
        except OSError as error:
            _refuse_filters(name, item)
            if re.search("memory allocation|allocate memory", str(error)):
                raise MemoryError from error
            raise
        # MATLAB stores a matrix column by column.
        return np.transpose(values) if kind else values

    shape = item.shape[::-1] if kind else item.shape
    attributes = cache(partial(_attributes, item))
    return Member(name, shape, item.dtype, read, attributes, partial(_dimensions, item))


def _refuse_filters(name: str, item: h5py.Dataset) -> None:
    filters = item.id.get_create_plist()
    for code, _, _, title in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise RomhomError(
                f"its {name} is packed by the filter {as_text(title) or code!r:.40}, which this "
                "HDF5 library lacks. Set HDF5_PLUGIN_PATH, or save it again with gzip."
            )


def _require_sources(name: str, item: h5py.Dataset) -> None:
    """HDF5 fills in the part of a virtual data set whose file is missing."""
    folder = Path(item.file.filename).parent
    for source in item.virtual_sources() if item.is_virtual else ():
        if not ((folder / source.file_name).exists() or Path(source.file_name).exists()):
            raise RomhomError(f"its {name} lies in {source.file_name!r:.80}. Put that beside it.")


def _attributes(item: h5py.HLObject | None) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    if item is None:
        return attributes
    for key in item.attrs:
        with suppress(TypeError):  # NumPy has no equivalent of its type.
            attributes[as_text(key)] = item.attrs[key]
    # What was never written reads as the fill value, which is 0 unless it was set to mark that.
    if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu":
        is_set = item.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
        if is_set and item.fillvalue:
            attributes.setdefault("_FillValue", item.fillvalue)
    return attributes


def _dimensions(item: h5py.Dataset) -> list[str]:
    """Return the name of each dimension's scale, or else its label."""
    names = list(item.attrs.get("DIMENSION_LABELS", [""] * item.ndim))
    for index, scales in enumerate(item.attrs.get("DIMENSION_LIST", [])):
        if len(scales):
            names[index] = item.file[scales[0]].name[1:]
    return [str(name) for name in names] if any(names) else []
