"""Rows of numbers in text, with whichever separator and decimal mark they were saved."""

import csv
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.units import NUMBER
from romhom.errors import RomhomError
from romhom.maps.formats.scan import DAMAGED

_GAP_WORDS = {"", "nan", "bad", "nodata", "na", "n/a", "#n/a", "null", "none"}
_NO_DATA = re.compile(r"no[ \t\xa0_]+data", re.IGNORECASE)
# A spreadsheet's error cells start with # too, and the row that they start is no comment.
_COMMENT = re.compile(r"\s*(%|!|```|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]\s*-?\d))")
# A comma that is not between digits, or the second one in a word, is no decimal mark.
_PARTING_COMMA = re.compile(r",(?:(?!\d)|(?<!\d,)|[^\s,]*,)")
COMPLEX = re.compile(rf"\s*\(?(?:{NUMBER}(?=[-+]))?{NUMBER}[ij]\)?\s*")


@dataclass(frozen=True)
class Passage:
    """Part of a text file, and the number of the line on which it starts."""

    text: str
    start: int = 1

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line that is neither empty nor a comment, after its number."""
        for number, line in enumerate(self.text.split("\n"), self.start):
            if line.strip(" \xa0") and not _COMMENT.match(line):
                yield number, line

    def line_of(self, row: int) -> int:
        """Return the number of the line that holds `row`, counted from 0."""
        return [number for number, line in self.lines() if line.strip()][row]

    def cut(self, begin: int, end: int | None = None) -> "Passage":
        """Return the characters from `begin` to `end`."""
        return Passage(self.text[begin:end], self.start + self.text.count("\n", 0, begin))


def find_separator(text: str) -> str | None:
    """Return what parts the cells of `text`, which holds data alone. None is any white space."""
    if ";" in text:
        return ";"
    if "," in text and (_PARTING_COMMA.search(text) or not re.search(r"\S[^\S\n]+\S", text)):
        return ","
    return "\t" if "\t" in text and not re.search(r"\d +[-+]?\d", text) else None


def split_cells(line: str, separator: str | None) -> list[str]:
    """Return the cells of one line, without their quotes."""
    if separator is None:
        return _NO_DATA.sub("nan", line).replace('"', " ").split()
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def to_number(cell: str) -> float | None:
    """Return the finite number in `cell`, NaN if it marks a gap, and None for anything else."""
    if not cell:
        return math.nan
    try:
        number = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan if "".join(cell.lower().split()).replace("_", "") in _GAP_WORDS else None
    return None if "_" in cell or math.isinf(number) else number


def read_rows(passage: Passage, separator: str | None) -> Iterator[tuple[int, Reals]]:
    """Yield the numbers on each line, after the line's number. Gaps are NaN."""
    has_points = any("." in line for _, line in passage.lines())
    for number, line in passage.lines():
        if not line.strip():
            continue
        cells = split_cells(line, separator)
        if has_points and "," in "".join(cells):
            raise RomhomError(
                f"line {number} has {next(cell for cell in cells if ',' in cell)!r:.40}, among "
                "numbers with points. Save it with one decimal mark, and none for thousands."
            )
        values = list(map(to_number, cells))
        if None in values and COMPLEX.fullmatch(cell := cells[values.index(None)]):
            raise RomhomError(
                f"line {number} has the complex number {cell.strip()!r:.60}, as a damped mode has. "
                "Export the real part, such as real(w), at the phase where the motion peaks."
            )
        if None in values:
            raise RomhomError(
                f"line {number} has {cells[values.index(None)].strip()!r:.40}, which is no finite "
                "number. Write NaN for an unmeasured pixel, and start a comment with #."
            )
        yield number, np.array(values, dtype=np.float64)


def read_table(passage: Passage, separator: str | None, width: int | None = None) -> Reals:
    """Return rows of equal length, which is `width` if given. Gaps are NaN."""
    table = _read_clean_table(passage.text, separator)
    if table is not None and width in (None, table.shape[1]):
        return table
    rows = []
    for number, row in read_rows(passage, separator):
        width = width or row.size
        # A spreadsheet pads its rows with empty cells.
        padded = separator is not None and row.size > width and np.isnan(row[width:]).all()
        if row.size != width and not padded:
            raise RomhomError(
                f"line {number} has {row.size} values where {width} are due. The file is cut "
                "short, or its size is wrong. Correct it, or export it again."
            )
        rows.append(row[:width])
    return np.array(rows).reshape(len(rows), width or 0)


def check_count(count: int, rows: int, columns: int, body: Passage, source: str) -> None:
    """Refuse a `body` whose `count` of pixels is not what `source` promises."""
    if count != rows * columns:
        raise RomhomError(
            f"{source} promises {rows} × {columns} = {rows * columns:,} pixels, and {count:,} "
            f"stand on lines {body.start} to {body.cut(len(body.text)).start}. {DAMAGED}"
        )


def _read_clean_table(text: str, separator: str | None) -> Reals | None:
    """Return the table if NumPy's parser, which is far quicker than ours, can read all of it."""
    if separator != "," and "." not in text:
        text = text.replace(",", ".")
    if not text or text.isspace():
        return None
    try:
        lines = text.replace("No Data", "nan").split("\n")
        table = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return None if np.isinf(table).any() else table
