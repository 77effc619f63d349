"""NumPy's .npy and .npz. Objects are refused, never unpickled."""

import io
import math
import zipfile
from functools import partial
from typing import IO, Any

import numpy as np

from romhom.errors import RomhomError
from romhom.maps.formats.containers import Container, Member
from romhom.maps.formats.scan import Scan
from romhom.maps.formats.unread import refuse_archive


def read_npy(data: bytes) -> Scan:
    """Return the array in a .npy file."""
    # A stream in memory hands over no more than it has, whatever size a header asks for.
    stream, length = io.BytesIO(data), len(data)
    member = Member("", *_header(stream), partial(_array, stream, length))
    return Container([member], length).scan("")


def read_npz(stream: IO[bytes], length: int, dataset: str | None) -> Scan:
    """Return one array of a .npz file, with the axes and the scalars beside it."""
    with zipfile.ZipFile(stream) as archive:

        def read(entry: zipfile.ZipInfo) -> Any:
            with archive.open(entry) as part:
                return _array(part, entry.file_size)

        members = []
        for entry in archive.infolist():
            if entry.filename.endswith(".npy"):
                with archive.open(entry) as part:
                    shape, dtype = _header(part)
                name = entry.filename.removesuffix(".npy")
                if not dtype.hasobject or math.prod(shape) > 2:
                    members.append(Member(name, shape, dtype, partial(read, entry)))
        if not members:
            refuse_archive(archive.namelist())
        return Container(members, length).scan(dataset)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    stream.seek(0)
    first_version = np.lib.format.read_magic(stream) == (1, 0)
    read = (
        np.lib.format.read_array_header_1_0
        if first_version
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(stream)
    return shape, dtype


def _array(stream: IO[bytes], length: int) -> Any:
    shape, dtype = _header(stream)
    if length != (promised := stream.tell() + math.prod(shape) * dtype.itemsize):
        raise RomhomError(
            f"its array of shape {shape} takes {promised:,} bytes, and it has {length:,}. The file "
            "is cut short or damaged. Copy or save it again."
        )
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)
