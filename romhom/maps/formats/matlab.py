"""MATLAB's files of version 5 to 7, through SciPy. Those of version 7.3 are HDF5.

SciPy trusts the file's tags, so that one damaged byte can crash it. It runs in another process.
"""

import io
import math
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import matlab

from romhom._support.hdf5 import seconds_to_read
from romhom._support.isolation import CrashError, call_isolated
from romhom.errors import RomhomError
from romhom.maps.formats.containers import Container, Member
from romhom.maps.formats.scan import Scan, check_backing, most_pixels

# In a file of one variable: where its tag and its content start, and the tag if it is compressed.
_TAG, _CONTENT, _COMPRESSED = 128, 136, (b"\x0f\0\0\0", b"\0\0\0\x0f")
# All variables together may take as many bytes as this many arrays of the largest size.
_ARRAYS = 4
_UNUSED_CLASSES = ("cell", "sparse", "object", "function", "opaque", "unknown")
_DEEPEST = 8


def read_mat(path: Path, length: int, dataset: str | None) -> Scan:
    """Return one variable or field, with the axes and the scalars beside it."""
    room, seconds = _ARRAYS * 8 * most_pixels(length), seconds_to_read(length)
    try:
        return call_isolated(
            _read, path.absolute(), length, room, dataset, seconds=seconds, memory=4 * room
        )
    except CrashError as crash:
        raise OSError(f"SciPy's reader {crash}") from None


def _read(path: Path, length: int, room: int, dataset: str | None) -> Scan:
    with path.open("rb") as stream:
        variables = matlab.varmats_from_mat(stream)
    members: list[Member] = []
    for name, variable in variables:
        if name in ("", "None"):  # MATLAB's objects, and its own records of them.
            continue
        ((_, shape, kind),) = matlab.whosmat(variable)
        if kind in _UNUSED_CLASSES or (kind == "struct" and math.prod(shape) != 1):
            continue
        if math.prod(shape) > most_pixels(length):
            members.append(_too_large(name, shape, length))
            continue
        if (room := room - _unpacked_size(variable.getbuffer(), room)) < 0:
            raise RomhomError(
                f"its variables unpack to over {_ARRAYS * 8 * most_pixels(length):,} bytes. Save "
                "the map alone, or without compression."
            )
        members += _members(name, _loaded(variable)[name])
    if dataset is None and any(len(each.extent) == 2 and not each.group for each in members):
        members = [each for each in members if not each.group]
    with np.errstate(all="ignore"):
        return Container(members, length).scan(dataset)


def _too_large(name: str, shape: tuple[int, ...], length: int) -> Member:
    """Return a member that is refused only if it is the one to be read."""
    return Member(name, shape, np.dtype(float), lambda: check_backing(shape, length, name))


def _unpacked_size(variable: memoryview, most: int) -> int:
    """Return the bytes that a variable takes, counting no further than just beyond `most`."""
    if bytes(variable[_TAG : _TAG + 4]) not in _COMPRESSED:
        return len(variable)
    return len(zlib.decompressobj().decompress(variable[_CONTENT:], most + 1))


def _loaded(variable: io.BytesIO) -> Any:
    """Load with MATLAB's own types, unless SciPy would then drop an imaginary part."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read.
        try:
            return matlab.loadmat(variable, mat_dtype=True)
        except np.exceptions.ComplexWarning:
            return matlab.loadmat(variable)


def _members(name: str, value: Any) -> Iterator[Member]:
    """Yield an array of numbers or a text, or those among a structure's fields."""
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind == "U":
        yield Member(name, (), np.dtype(str), lambda: "".join(value.flat))
    elif value.dtype.kind in "fiubc":
        yield Member(name, value.shape, value.dtype, lambda: value)
    elif value.size == 1 and name.count("/") < _DEEPEST:
        for field in value.dtype.names or ():
            yield from _members(f"{name}/{field}", value[field].item())
