"""Zygo's exports: ASCII, XYZ, MetroPro binary and .datx. In each, the first row is the top."""

import math
import re
import struct
from typing import TYPE_CHECKING, Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.units import metres_in
from romhom.errors import RomhomError
from romhom.maps.formats.scan import DAMAGED, Scan, check_size, whole_size
from romhom.maps.formats.table import Passage, check_count, read_rows, read_table, to_number

if TYPE_CHECKING:
    import h5py

TEXT_MARK = re.compile(r"zygo\s+(ascii|xyz)\s+data\s+file", re.IGNORECASE)
METROPRO_MARKS = (b"\x88\x1b\x03\x6f", b"\x88\x1b\x03\x70", b"\x88\x1b\x03\x71")

_UNMEASURED = 2147483640
_COUNTS_PER_FRINGE = {0: 4096, 1: 32768, 2: 131072}
_METROPRO_HEADER = 834


def read_zygo_text(file: Passage, mark: re.Match[str]) -> Scan:
    """Return the scan in an ASCII or XYZ file, whose first line `TEXT_MARK` found."""
    is_xyz = mark[1].lower() == "xyz"
    head, *_, body = _blocks(file.cut(mark.start()), 2 if is_xyz else 3)
    header = [Passage(line, number) for number, line in head.lines() if line.strip()]
    if len(header) not in (13, 14):
        raise RomhomError(
            f"the header from line {head.start} has {len(header)} lines, where Zygo writes 13 or "
            f"14. {DAMAGED}"
        )
    size_line = f"line {header[3].start}"
    left, top, width, height = (whole_size(field, size_line) for field in _fields(header[3], 4)[:4])
    check_size(height, width, size_line)
    _, factor, wavelength, _, obliquity, _, pixel, *_ = _fields(header[7], 7)
    if is_xyz:
        values = _place(read_table(body, None, 3), height, width, body, size_line)
        return _scan(values, 1e-6, _square(pixel), factor, (left, top))

    counts = np.concatenate([[], *(row for _, row in read_rows(body, None))])
    check_count(counts.size, height, width, body, size_line)
    if (counts % 1 > 0).any():
        line = next(number for number, row in read_rows(body, None) if (row % 1 > 0).any())
        raise RomhomError(f"line {line} has a phase that is no whole number. {DAMAGED}")
    scale = _fringe(factor, obliquity, wavelength, f"line {header[7].start}")
    scale /= _resolution(_fields(header[10], 1)[0], f"line {header[10].start}")
    return _scan(_with_gaps(counts, height), scale, _square(pixel), factor, (left, top))


def read_metropro(data: bytes) -> Scan:
    """Return the scan in a MetroPro binary file, of header format 1, 2 or 3."""
    if len(data) < _METROPRO_HEADER:
        raise RomhomError(f"it ends at byte {len(data)}, within its MetroPro header. {DAMAGED}")
    (header_bytes,) = struct.unpack_from(">i", data, 6)
    camera_width, camera_height, frames = struct.unpack_from(">3H", data, 52)
    intensity_bytes, left, top, width, height, phase_bytes = struct.unpack_from(">I4hI", data, 60)
    factor, wavelength, obliquity, pixel = struct.unpack_from(">ff4xf4xf", data, 164)
    (resolution,) = struct.unpack_from(">h", data, 218)
    check_size(height, width, "its header")
    start = header_bytes + intensity_bytes
    spare = len(data) - start - 4 * width * height
    # Bytes may follow the phase, if the header's sizes confirm each other.
    confirmed = (header_bytes in (_METROPRO_HEADER, 4096), intensity_bytes, phase_bytes) == (
        True,
        2 * camera_width * camera_height * frames,
        4 * width * height,
    )
    if header_bytes < _METROPRO_HEADER or spare < 0 or (spare > 0 and not confirmed):
        raise RomhomError(
            f"its header promises {height} × {width} pixels from byte {start}, which makes "
            f"{len(data) - spare:,} bytes, and it has {len(data):,}. {DAMAGED}"
        )
    scale = _fringe(factor, obliquity, wavelength, "its header")
    scale /= _resolution(resolution, "its header")
    counts = np.frombuffer(data, ">i4", width * height, start).astype(np.float64)
    return _scan(_with_gaps(counts, height), scale, _square(pixel), factor, (left, top))


def read_datx(surface: "h5py.Dataset", stored: Any) -> Scan:
    """Return the scan in one surface of a .datx file, whose array is `stored`."""
    unit = _attribute(surface, "Unit")
    unit = unit.decode() if isinstance(unit, bytes) else str(unit)
    if unit.lower() == "fringes":
        names = "Interferometric Scale Factor", "Obliquity Factor", "Wavelength"
        factor, obliquity, wavelength = (float(_attribute(surface, name)) for name in names)
        scale = _fringe(factor, obliquity, wavelength, surface.name)
    else:
        scale = metres_in(unit)
    values = stored.astype(np.float64, casting="same_kind")
    # Compared as stored, since the marker of a float32 surface may be rounded.
    values[(stored >= float(_attribute(surface, "No Data"))) | (abs(values) > 1e30)] = np.nan
    factor = float(np.ravel(surface.attrs.get("Interferometric Scale Factor", 0.5))[0])
    window = None
    if "Coordinates" in surface.attrs:  # Left, top, width and height.
        fields = np.ravel(np.asarray(surface.attrs["Coordinates"]).tolist())
        if fields[2:].tolist() == list(values.shape[::-1]):
            window = int(fields[0]), int(fields[1])
    return _scan(values, scale, _datx_pixel_size(surface), factor, window)


def _blocks(file: Passage, count: int) -> list[Passage]:
    """Return `count` blocks, each of which ends with a line that holds only #."""
    blocks = []
    for end in re.finditer(r"#[ \t]*$", file.text, re.MULTILINE):
        if not file.text[max(0, end.start() - 200) : end.start()].rpartition("\n")[2].strip():
            blocks.append(end.span())
            if len(blocks) == count:
                break
    # The last # may be missing, if a line end shows that the last number is whole.
    if len(blocks) == count - 1 and file.text.endswith("\n"):
        blocks.append((len(file.text), len(file.text)))
    if len(blocks) < count:
        last = file.cut(len(file.text)).start
        raise RomhomError(f"it stops on line {last}, before the # that ends its data. {DAMAGED}")
    for number, line in file.cut(blocks[-1][1]).lines():
        if re.match(r"\s*[-+]?\d", line):
            raise RomhomError(f"line {number} has numbers after the last #. Keep one map a file.")
    starts = [0, *(after for _, after in blocks)]
    return [file.cut(start, end) for start, (end, _) in zip(starts, blocks, strict=False)]


def _fields(line: Passage, least: int) -> list[float]:
    fields = [to_number(cell) for cell in line.text.split()]
    numbers = [field for field in fields if field is not None and math.isfinite(field)]
    if len(numbers) < max(least, len(fields)):
        raise RomhomError(
            f"line {line.start} has {line.text.strip()!r:.80}, where Zygo writes numbers alone, "
            f"{least} or more. {DAMAGED}"
        )
    return numbers


def _place(points: Reals, height: int, width: int, body: Passage, source: str) -> Reals:
    """Return the grid of which `points` lists each pixel once, as column, row and value."""
    check_count(len(points), height, width, body, source)
    column, row = (index - np.fmin.reduce(index) for index in points.T[:2])
    valid = (column < width) & (row < height) & (column == column.round()) & (row == row.round())
    if valid.all():
        place = (row * width + column).astype(np.intp)
        valid = np.bincount(place)[place] == 1
    if not valid.all():
        raise RomhomError(
            f"line {body.line_of(int(valid.argmin()))} has a pixel that is listed twice, or lies "
            f"outside the {height} × {width} of {source}. {DAMAGED}"
        )
    values = np.empty(height * width)
    values[place] = points[:, 2]
    return values.reshape(height, width)


def _fringe(factor: float, obliquity: float, wavelength: float, source: str) -> float:
    """Return the height of one fringe, in metres."""
    if not (1e-3 < abs(factor) < 1e3 and 1e-3 < obliquity < 1e3 and 1e-9 < wavelength < 1e-2):
        raise RomhomError(
            f"{source} gives scale factor {factor:g}, obliquity {obliquity:g} and wavelength "
            f"{wavelength:g} m, which no interferometer has. Export it again."
        )
    return factor * obliquity * wavelength


def _resolution(code: float, source: str) -> int:
    if code not in _COUNTS_PER_FRINGE:
        raise RomhomError(f"{source} gives phase resolution {code:g}, not 0, 1 or 2. {DAMAGED}")
    return _COUNTS_PER_FRINGE[int(code)]


def _with_gaps(counts: Reals, height: int) -> Reals:
    counts[counts >= _UNMEASURED] = np.nan
    return counts.reshape(height, -1)


def _scan(
    values: Reals,
    scale: float,
    pixel: tuple[float, float] | None,
    factor: float,
    window: tuple[int, int] | None,
) -> Scan:
    """A reflecting surface has half a wave to the fringe, and a wavefront a whole one."""
    return Scan(values, scale, pixel, top_first=True, window=window, wavefront=factor == 1)


def _square(pixel: float) -> tuple[float, float] | None:
    """An uncalibrated instrument writes a pixel size of 0."""
    return (pixel, pixel) if pixel > 0 else None


def _attribute(surface: "h5py.Dataset", name: str) -> Any:
    if name not in surface.attrs:
        raise RomhomError(f"{surface.name} lacks the attribute {name!r}. Export it again.")
    return np.ravel(surface.attrs[name])[0]


def _datx_pixel_size(surface: "h5py.Dataset") -> tuple[float, float] | None:
    """Return the size that the surface's converters give, or else that of the instrument."""
    if "X Converter" in surface.attrs and "Y Converter" in surface.attrs:
        converters = [_attribute(surface, f"{axis} Converter") for axis in "XY"]
        if all(len(c[2]) > 1 and c[2][1] > 0 and "Pixels" in str(c[1]) for c in converters):
            return float(converters[0][2][1]), float(converters[1][2][1])
    for group in surface.file.get("Attributes", {}).values():
        for name in ("Lateral Resolution", "Data Attributes.Resolution"):
            if (key := f"Data Context.{name}:Value") in group.attrs:
                return _square(float(_attribute(group, key)))
    return None
