"""HDF5 files: our own, which end in a checksum, and a safe distance from all others.

The HDF5 library can crash or spin on a damaged file. So it opens one in this process only if the
checksum holds, or if another process has read all of it and lived.
"""

import importlib
import io
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar

from romhom._support.files import PathLike, expanded, reading, replacing
from romhom.errors import RomhomError

if TYPE_CHECKING:
    import h5py  # Loaded on first use: a build's workers have no use for its memory.

Result = TypeVar("Result")

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# This and the CRC-32 of all before it follow the end of the file, where HDF5 does not look.
_SEAL = b"romhom crc32"
_SHIPPED = Path(__file__).parents[1] / "library"
# A sound file is read in a small part of this much processor time.
_SECONDS, _SECONDS_PER_BYTE = 5.0, 1e-6
# Importing these teaches HDF5 more kinds of compression, which a new interpreter must learn too.
_FILTERS = ("hdf5plugin",)
# What h5py raises on bytes that make no sense.
_UNREADABLE = (OSError, LookupError, TypeError, ValueError, RuntimeError, OverflowError)


def is_hdf5(stream: IO[bytes]) -> bool:
    """Look for the signature, which may follow a user's block of 512 bytes times a power of 2."""
    start, length = 0, stream.seek(0, os.SEEK_END)
    while start < length:
        stream.seek(start)
        if stream.read(len(_SIGNATURE)) == _SIGNATURE:
            break
        start = max(512, 2 * start)
    stream.seek(0)
    return start < length


def seconds_to_read(length: int) -> float:
    """Return the processor time after which a reader of `length` bytes is taken to hang."""
    return _SECONDS + _SECONDS_PER_BYTE * length


def contained(read: Callable[..., Result], path: Path, *arguments: Any) -> Result:
    """Return read(path, *arguments) from another process. The caller names the file in an error."""
    import h5py  # noqa: F401  Once, and not in each fork.

    from romhom._support.isolation import CrashError, call_isolated

    seconds = seconds_to_read(path.stat().st_size)
    filters = [name for name in _FILTERS if name in sys.modules]
    task: Callable[..., Result] = _read_with
    try:
        return call_isolated(task, filters, read, path.absolute(), *arguments, seconds=seconds)
    except CrashError as crash:
        raise OSError(f"the HDF5 library {crash}") from None


def _read_with(modules: list[str], read: Callable[..., Result], *arguments: Any) -> Result:
    for name in modules:
        importlib.import_module(name)
    return read(*arguments)


@contextmanager
def writing_hdf5(path: PathLike, kind: str, format_version: int) -> Iterator["h5py.File"]:
    """Yield a new HDF5 file marked as a romhom `kind`, which replaces `path` when complete."""
    from importlib.metadata import version  # Slow to import, and a reader needs none.

    import h5py

    # Assembled in memory, since HDF5 does not recover from a full disk. The 1.10 layout
    # puts checksums on the metadata.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = f"romhom {kind}"
        file.attrs["format_version"] = format_version
        file.attrs["romhom_version"] = version("romhom")
        yield file
    with replacing(path) as stream:
        stream.write(image.getbuffer())
        stream.write(_seal(image.getbuffer()))


@contextmanager
def reading_hdf5(path: PathLike, kind: str, newest_version: int) -> Iterator["h5py.File"]:
    """Yield the romhom `kind` file at `path`. Any failure to read it becomes one refusal."""
    with reading(path) as stream:
        try:
            found = _kind(expanded(path), stream, whole=True)
        except _UNREADABLE as error:
            raise _damaged(path, error) from error
        if found != kind:
            what = f"a romhom {found} file" if found else "another kind of file, or damaged"
            raise RomhomError(f"{path} is no romhom {kind} file: it is {what}.")
        with _opened(stream) as file:
            found_version = file.attrs.get("format_version")
            if found_version not in range(1, newest_version + 1):
                raise RomhomError(
                    f"{path} has format version {found_version}, and this romhom reads up to "
                    f"{newest_version}. Upgrade romhom."
                )
            try:
                yield file
            except (*_UNREADABLE, RomhomError) as error:
                raise _damaged(path, error) from error


def hdf5_kind(path: PathLike) -> str | None:
    """Return "interpolant" or "weights" for one of our HDF5 files, and None for any other file."""
    with reading(path) as stream, suppress(*_UNREADABLE):
        return _kind(expanded(path), stream, whole=False)
    return None


def kind_of(file: "h5py.File") -> str | None:
    """Return `hdf5_kind` of a file that is open."""
    maker, _, kind = str(file.attrs.get("format")).partition(" ")
    return kind if maker == "romhom" else None


def _kind(path: Path, stream: IO[bytes], whole: bool) -> str | None:
    if not is_hdf5(stream):
        return None
    if path.parent == _SHIPPED or _is_sealed(stream):
        return _survey(path, False)
    return contained(_survey, path, whole)


def _survey(path: Path, whole: bool) -> str | None:
    """Return the kind of a file. If it is ours, read the `whole` of it on trial."""

    def read(name: str, item: Any) -> None:
        dict(item.attrs)
        if hasattr(item, "shape"):
            item[()]

    with path.open("rb") as stream, _opened(stream) as file:
        if (kind := kind_of(file)) and whole:
            read("", file)
            file.visititems(read)
        return kind


def _opened(stream: IO[bytes]) -> "h5py.File":
    """Given the name, HDF5 would refuse a file that is already open with other settings."""
    import h5py

    return h5py.File(stream, "r", locking=False)


def _seal(content: bytes | memoryview) -> bytes:
    return _SEAL + zlib.crc32(content).to_bytes(4, "little")


def _is_sealed(stream: IO[bytes]) -> bool:
    end = stream.seek(max(0, stream.seek(0, os.SEEK_END) - len(_seal(b""))))
    last = stream.read()
    stream.seek(0)
    return last.startswith(_SEAL) and last == _seal(stream.read(end))


def _damaged(path: PathLike, error: Exception) -> RomhomError:
    return RomhomError(f"{path} is damaged ({error}). Copy or make it again.")
