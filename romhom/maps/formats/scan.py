"""What every reader returns: a file's numbers, with as much as the file says about them."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from romhom._support.arrays import Reals
from romhom.errors import RomhomError

Quantity: TypeAlias = Literal["height", "absorption", "reflectivity"]

MAX_PIXELS = 10**8
# Compression lets a few bytes claim any size. Beyond this one, the file's length must bear it out.
MAX_UNBACKED_PIXELS = 4096**2
_PIXELS_PER_BYTE = 8
DAMAGED = "The file is cut short or damaged. Copy or export it again."


@dataclass(frozen=True)
class Packing:
    """A stored number stands for number·factor + offset, unless it is a gap or not valid."""

    factor: float = 1.0
    offset: float = 0.0
    gaps: tuple[float, ...] = ()
    valid: tuple[float, float] = (-math.inf, math.inf)

    def blanked(self, stored: Reals) -> Reals:
        """Return `stored` with NaN in its gaps, whose mark may have been rounded to float32."""
        marks = [*self.gaps, *np.array(self.gaps, np.float32).tolist()]
        gaps = np.isin(stored, marks) | (stored < self.valid[0]) | (stored > self.valid[1])
        return np.where(gaps, np.nan, stored)

    def unpack(self, stored: Reals) -> Reals:
        """Return what the numbers stand for, with NaN in the gaps."""
        return self.blanked(stored) * self.factor + self.offset


@dataclass(frozen=True)
class Scan:
    """Values in the file's own row order, NaN where unmeasured. None: the file does not say."""

    values: Reals
    scale: float | None = None
    """What a value of 1 stands for: metres for a height, a fraction of the power otherwise."""
    pixel_size: tuple[float, float] | None = None
    top_first: bool | None = None
    centre: tuple[float, float] | None = None
    """The column and the row of the optical centre, in the order of `values`."""
    centre_base: int | None = 0
    """The index of the first pixel in `centre`. None: files of this format differ in that."""
    window: tuple[int, int] | None = None
    """The camera's column and row on which the first value lies."""
    zeros_are_heights: bool = False
    """The format has no gaps, and pads a mirror with zeros."""
    quantity: Quantity = "height"
    axes: tuple[Reals, Reals] | None = None
    """The positions of the columns and of the rows, in the order of `values`."""
    has_origin: bool = True
    """Whether 0 on the `axes` means something, or they only give steps and directions."""
    xy_unit: float | None = 1.0
    """The unit of `axes`, or of the positions in a list of points, in metres."""
    pixel_unit: float | None = 1.0
    """The unit of `pixel_size`, in metres."""
    unit: str = ""
    """The values' unit as the file writes it, which may be no length."""
    wavelength: float | None = None
    wavefront: bool = False
    packing: Packing | None = None
    """None if the format has a mark of its own for gaps, and the reader has dealt with it."""
    amplitude: Reals | None = None
    labels: tuple[str, ...] | None = None
    """The columns' headings, if any, where `values` may list points. None: it is a grid."""


def check_size(rows: int, columns: int, source: str) -> None:
    """Refuse a size that no map has. Readers call this before they allocate."""
    if min(rows, columns) < 2 or rows * columns > MAX_PIXELS:
        raise RomhomError(
            f"{source} gives {rows} rows and {columns} columns. A map has at least 2 of each, "
            f"and at most {MAX_PIXELS:,} pixels. Export it again."
        )


def most_pixels(length: int) -> int:
    """Return the size of the largest array that a file of `length` bytes may hold."""
    return min(MAX_PIXELS, max(MAX_UNBACKED_PIXELS, _PIXELS_PER_BYTE * length))


def check_backing(shape: tuple[int, ...], length: int, source: str) -> None:
    """Refuse an array that is too large to have come from `length` bytes of a real measurement."""
    if math.prod(shape) > (limit := most_pixels(length)):
        raise RomhomError(
            f"{source} claims the shape {shape}, and a file of {length:,} bytes may hold at most "
            f"{limit:,} pixels. Crop it, or save it without compression."
        )


def check_array(shape: tuple[int, ...], dtype: np.dtype[Any], length: int, source: str) -> None:
    """Refuse what is no grid of real numbers, in a file of `length` bytes, before it is read."""
    plane = shape if len(shape) == 2 else tuple(size for size in shape if size != 1)
    if len(plane) != 2 or dtype.kind not in "fiu":
        raise RomhomError(
            f"{source} has shape {shape} and type {dtype}. Save a 2-D array of real numbers."
        )
    check_size(plane[0], plane[1], source)
    check_backing(plane, length, source)


def inner_centre(scan: Scan, column: Any, row: Any) -> Scan:
    """Return the scan centred on a pixel counted from 0, unless that is a corner's placeholder."""
    rows, columns = scan.values.shape
    numbers = all(isinstance(index, int | float) for index in (column, row))
    inside = numbers and 0 < column < columns - 1 and 0 < row < rows - 1
    return replace(scan, centre=(column, row)) if inside else scan


def whole_size(field: float, source: str) -> int:
    """Return a count of pixels that a header gives as text."""
    if not field.is_integer() or abs(field) > 1e18:
        raise RomhomError(f"{source} gives a size of {field:g} pixels. {DAMAGED}")
    return int(field)
