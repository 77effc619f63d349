"""Zemax's grid sag: a line of sizes, then one for each pixel. The first row is the top."""

import math
import re
from itertools import islice

import numpy as np

from romhom.errors import RomhomError
from romhom.maps.formats.scan import Packing, Scan, check_size, whole_size
from romhom.maps.formats.table import (
    Passage,
    check_count,
    find_separator,
    read_rows,
    read_table,
    split_cells,
    to_number,
)

_UNITS = {0: 1e-3, 1: 1e-2, 2: 0.0254, 3: 1.0}
_COMMENT = re.compile(r"!.*")
_MOST_TITLES = 20


def find_header(head: str, file: Passage) -> tuple[int, list[float]] | None:
    """Return the number and the fields of the line `nx ny dx dy unit xdec ydec`, if there is one.

    The next line is shorter, which tells this file from a grid of seven columns. A header may
    leave off its zeros, and is then told from a list of points by the lines that follow it.
    """
    lines = islice(Passage(_COMMENT.sub("", head)).lines(), _MOST_TITLES)
    rows = [(number, row) for number, line in lines if (row := _numbers(line))]
    if len(rows) < 2 or not 4 <= len(rows[0][1]) <= 7 or any(len(r) > 5 for _, r in rows[1:]):
        return None
    (number, fields), pixels = rows[0], [row for _, row in rows[1:]]
    counts = all(count >= 2 and count.is_integer() for count in fields[:2])
    if not (counts and all(map(math.isfinite, fields))):
        return None
    if len(fields) == 7:
        return number, fields
    fields += [0.0] * (7 - (given := len(fields)))
    if min(fields[2:4]) <= 0 or fields[4] not in _UNITS:
        return None
    sags_alone = len(pixels) > 8 and not any(any(row[1:4]) for row in pixels)
    if len(pixels[0]) == given and not sags_alone:
        following = sum(at > number and bool(line.strip(" \t,;")) for at, line in file.lines())
        if following != fields[0] * fields[1]:
            return None
    if given == 4 and len(pixels[0]) < 4:
        raise RomhomError(
            f"line {number} may start a Zemax grid sag, as nx ny dx dy, but has no unit. If it "
            "does, add 0 for mm, 1 for cm, 2 for inches or 3 for metres. If not, remove the line."
        )
    return number, fields


def read_zemax(file: Passage, number: int, fields: list[float]) -> Scan:
    """Return the scan below the header that `find_header` found. Its slopes are not needed."""
    line = f"line {number}"
    columns, rows = (whole_size(field, line) for field in fields[:2])
    check_size(rows, columns, line)
    dx, dy, flag, x_centre, y_centre = fields[2:]
    if flag not in _UNITS or not dx or not dy:
        raise RomhomError(
            f"{line} gives steps of {dx:g} and {dy:g} and the unit {flag:g}. Give steps above "
            "zero, and 0 for mm, 1 for cm, 2 for inches or 3 for metres."
        )
    body = Passage(_COMMENT.sub("", file.text.split("\n", number)[-1]), number + 1)
    separator = find_separator("\n".join(text for _, text in body.lines()))
    try:
        table = read_table(body, separator)
    except RomhomError:  # Fields of 0 may be left off the end of any line.
        listed = [row for _, row in read_rows(body, separator)]
        if not body.text.endswith("\n") and all(len(listed[-1]) < len(row) for row in listed[:-1]):
            raise
        table = np.array([[*row, 0, 0, 0, 0, 0][:6] for row in listed])
    table = (
        table[~np.isnan(table).all(axis=1)] if separator and len(table) > rows * columns else table
    )
    check_count(len(table), rows, columns, body, line)
    if (extra := np.nan_to_num(table[:, 5:]).any(axis=1)).any():
        raise RomhomError(
            f"line {body.line_of(int(extra.argmax()))} has more than z, its three slopes and the "
            "mark of no data. Write one pixel a line."
        )
    sag = np.where(np.nan_to_num(table[:, 4:5]).any(axis=1), np.nan, table[:, 0])
    x = x_centre + abs(dx) * (np.arange(columns) - (columns - 1) / 2)
    y = y_centre - abs(dy) * (np.arange(rows) - (rows - 1) / 2)
    unit = _UNITS[int(flag)]
    return Scan(sag.reshape(rows, columns), unit, axes=(x, y), xy_unit=unit, packing=Packing())


def _numbers(line: str) -> list[float]:
    """Return the cells of a line that holds numbers alone, less a spreadsheet's padding."""
    line = line.strip(" \t,;")
    cells = [to_number(cell) for cell in split_cells(line, find_separator(line)) if cell.strip()]
    return [cell for cell in cells if cell is not None] if None not in cells else []
