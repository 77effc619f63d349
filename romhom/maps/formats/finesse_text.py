"""Finesse 2's text maps: a header of `%` lines, then rows of numbers, lowest y first."""

import difflib
import math
import re
from typing import IO

import numpy as np

from romhom._support.arrays import Reals
from romhom.errors import RomhomError
from romhom.maps.formats.scan import Packing, Quantity, Scan, check_size
from romhom.maps.formats.table import Passage, find_separator, read_table, to_number
from romhom.maps.grid.sampling import pixel_size

_KEYS = ("type", "size", "optical center", "step size", "scaling")
_ENTRY = re.compile(r'^[ \t"]*%[ \t%]*([^:\n]{1,60}):(.*)$', re.MULTILINE)
_ROW = re.compile(r'^[ \t"]*[^%\s"]', re.MULTILINE)
_LONGEST_HEADER = 2**16
_QUANTITIES: dict[str, Quantity] = {
    "phase": "height",
    "absorption": "absorption",
    "reflectivity": "reflectivity",
}


def is_finesse_text(head: str) -> bool:
    """Tell from the start of a text whether it is a Finesse map, even with a damaged header."""
    keys = {_key(entry[1]) for entry in _ENTRY.finditer(head)}
    titled = re.search(r"^\W*surface\s+map\W*$", head, re.IGNORECASE | re.MULTILINE)
    return len(keys.intersection(_KEYS)) >= (1 if titled else 3)


def read_finesse_text(file: Passage) -> Scan:
    """Return the scan in a Finesse map."""
    header, body = _split(file)
    for key in ("type", "size"):
        if key not in header:
            raise RomhomError(f"its Finesse header has no line '% {key.capitalize()}:'. Add it.")
    size_line = f"line {header['size'].start}"
    size = _numbers(header["size"], 2)
    if not all(count.is_integer() and count < 1e18 for count in size):
        raise RomhomError(f"{size_line} needs whole numbers of rows and columns. Correct it.")
    rows, columns = int(size[0]), int(size[1])
    check_size(rows, columns, size_line)

    separator = find_separator("\n".join(line for _, line in body.lines()))
    values = read_table(body, None if separator == "\t" else separator, columns)
    if len(values) != rows:
        raise RomhomError(
            f"{size_line} promises {rows} rows, and {len(values)} follow. The file is cut short, "
            "or its size is wrong. Correct it, or export it again."
        )
    step, centre, scaling = (header.get(key) for key in ("step size", "optical center", "scaling"))
    return Scan(
        values,
        scale=_scaling(scaling) if scaling else None,
        pixel_size=_step(step) if step else None,
        top_first=False,
        centre=_pair(centre) if centre else None,
        centre_base=None,
        zeros_are_heights=True,
        quantity=_quantity(header["type"]),
        packing=Packing(),
    )


def write_finesse_text(
    stream: IO[bytes], x: Reals, y: Reals, values: Reals, kind: str, scaling: float
) -> None:
    """Write `values`, indexed [y, x], in units of `scaling`, with the centre counted from 1."""
    dx, dy = pixel_size(x, y, "A Finesse map")
    header = (
        "Surface map",
        f"Name: {kind}",
        f"Type: {kind} both",
        f"Size: {y.size} {x.size}",
        f"Optical center (x,y): {_centre(x, dx)!r} {_centre(y, dy)!r}",
        f"Step size (x,y): {dx!r} {dy!r}",
        f"Scaling: {scaling!r}",
    )
    stream.write("".join(f"% {line}\n" for line in header).encode() + b"\n")
    for row in values:
        np.savetxt(stream, [row / scaling], fmt="%.17g")


def _centre(axis: Reals, step: float) -> float:
    """Return the index of the beam's axis. Rounding must not make a symmetric axis lopsided."""
    index = float(1 - axis[0] / step)
    nearest = round(2 * index) / 2
    return nearest if math.isclose(index, nearest, rel_tol=1e-14) else index


def _key(written: str) -> str:
    return " ".join(written.partition("(")[0].lower().split()).replace("centre", "center")


def _split(file: Passage) -> tuple[dict[str, Passage], Passage]:
    """Return the header's values by key, and the rows below it. Any title above it is dropped."""
    header: dict[str, Passage] = {}
    others: dict[str, Passage] = {}
    entries = list(_ENTRY.finditer(file.text, 0, _LONGEST_HEADER))
    for entry in entries:
        key, value = _key(entry[1]), file.cut(*entry.span(2))
        if key in header:
            raise RomhomError(
                f"lines {header[key].start} and {value.start} both give the {key}. Keep one."
            )
        (header if key in _KEYS else others)[key] = value
    for key in (key for key in _KEYS if key not in header):
        for near in difflib.get_close_matches(key, others, n=1, cutoff=0.7):
            raise RomhomError(f"line {others[near].start} has the key {near!r}; write {key!r}.")
    rows = _ROW.search(file.text, next(each.end() for each in entries if _key(each[1]) in _KEYS))
    return header, file.cut(rows.start() if rows else len(file.text))


def _numbers(entry: Passage, count: int) -> list[float]:
    text = entry.text.replace(";", " ").replace('"', " ").strip(", \t")
    cells = re.split(r"\s*,\s+|\s+", text)
    # Without a point, "20,5" may be one number or two.
    if len(cells) < count and "." in text:
        cells = text.split(",")
    numbers = [to_number(cell) for cell in cells]
    finite = [number for number in numbers if number is not None and math.isfinite(number)]
    if not len(finite) == len(cells) == count:
        due = "one number" if count == 1 else "two numbers, parted by a space"
        raise RomhomError(f"line {entry.start} has {text!r:.60}; give {due}.")
    return finite


def _pair(entry: Passage) -> tuple[float, float]:
    first, second = _numbers(entry, 2)
    return first, second


def _step(entry: Passage) -> tuple[float, float]:
    step = _pair(entry)
    if min(step) <= 0:
        raise RomhomError(f"line {entry.start} has a step of {min(step):g}; give one above zero.")
    return step


def _scaling(entry: Passage) -> float:
    (scaling,) = _numbers(entry, 1)
    if scaling == 0:
        raise RomhomError(f"line {entry.start} scales the map by 0; give 1e-9 for nanometres.")
    return scaling


def _quantity(entry: Passage) -> Quantity:
    match re.findall(r'[^\s,;"]+', entry.text.lower()):
        case ["reflectivity", "transmission"]:
            # What is not reflected is transmitted: the amplitude is √(1 − value).
            return "absorption"
        case [kind] | [kind, "reflection" | "transmission" | "both"] if kind in _QUANTITIES:
            return _QUANTITIES[kind]
    raise RomhomError(
        f"line {entry.start} has the type {entry.text.strip()!r:.40}; give phase, absorption or "
        "reflectivity, followed by reflection, transmission or both."
    )
