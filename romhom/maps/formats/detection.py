"""Find a file's format from its content, since real files carry misleading suffixes."""

from pathlib import Path
from typing import IO

from romhom._support.hdf5 import contained, is_hdf5
from romhom._support.text import decode_text
from romhom.errors import RomhomError, RomhomWarning
from romhom.maps.formats import code_v, finesse_text, fits, netcdf, tiff, zemax, zygo
from romhom.maps.formats.numpy_files import read_npy, read_npz
from romhom.maps.formats.scan import Scan
from romhom.maps.formats.table import Passage
from romhom.maps.formats.text_grid import read_text_grid
from romhom.maps.formats.unread import refuse_by_start

MAX_TEXT_BYTES = 2**31
_HEAD = 2**15
_MATLAB_MARKS = (b"\x00\x01IM", b"\x01\x00MI")


def read_scan(path: Path, dataset: str | None) -> Scan:
    """Return the scan in a file of any format. The caller names the file in a refusal."""
    try:
        with path.open("rb") as stream:
            length = path.stat().st_size
            scan = _read_binary(path, stream, length, dataset)
    except (RomhomError, RomhomWarning, MemoryError, ImportError):
        raise
    except NotImplementedError as error:
        raise RomhomError(f"it cannot be decoded ({error}). Save it uncompressed.") from error
    # On a damaged file, the libraries behind these formats raise errors of a dozen kinds.
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise RomhomError(f"{error.strerror}.") from error
        raise RomhomError(f"it is damaged ({error}). Copy or export it again.") from error
    if scan is not None:
        return scan
    if length > MAX_TEXT_BYTES:
        raise RomhomError(
            f"it has {length:,} bytes, and text may have {MAX_TEXT_BYTES:,}. Save it as .npy."
        )
    return _read_text(Passage(decode_text(path.read_bytes())))


def _read_binary(path: Path, stream: IO[bytes], length: int, dataset: str | None) -> Scan | None:
    """Return the scan in a binary file, or None if the file is of no binary format."""
    start = stream.read(512)
    stream.seek(0)
    if start.startswith(zygo.METROPRO_MARKS):
        return zygo.read_metropro(stream.read())
    if start.startswith(b"\x93NUMPY"):
        return read_npy(stream.read())
    if start.startswith(b"PK\x03\x04"):
        return read_npz(stream, length, dataset)
    if start.startswith(fits.MARK):
        return fits.read_fits(stream, length, dataset)
    if start.startswith(tiff.MARKS):
        return tiff.read_tiff(stream, length, dataset)
    if start.startswith(netcdf.MARKS):
        return netcdf.read_netcdf(stream.read(), dataset)
    refuse_by_start(start)
    if start.startswith(b"\x89HDF") or is_hdf5(stream):
        from romhom.maps.formats.hdf5 import read_hdf5  # Other formats are spared h5py.

        return contained(read_hdf5, path, length, dataset)
    if start[124:128] in _MATLAB_MARKS:
        from romhom.maps.formats.matlab import read_mat  # SciPy's readers are slow to import.

        return read_mat(path, length, dataset)
    return None


def _read_text(file: Passage) -> Scan:
    head = file.text[:_HEAD]
    if mark := zygo.TEXT_MARK.search(head):
        return zygo.read_zygo_text(file, mark)
    if finesse_text.is_finesse_text(head):
        return finesse_text.read_finesse_text(file)
    if keywords := code_v.HEADER.search(head):
        return code_v.read_code_v(file, keywords)
    if header := zemax.find_header(head, file):
        return zemax.read_zemax(file, *header)
    return read_text_grid(file)
