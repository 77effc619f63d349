"""Grids and lists as text or CSV. No header gives their size, so their layout is checked."""

import math
import re
from dataclasses import replace

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.maps.formats import gwyddion
from romhom.maps.formats.metadata import (
    Metadata,
    described,
    describes_a_map,
    header_entries,
    names_a_wavefront,
)
from romhom.maps.formats.point_list import headings, hints_at_another_order, lists_points
from romhom.maps.formats.scan import Scan, check_size
from romhom.maps.formats.table import (
    COMPLEX,
    Passage,
    find_separator,
    read_table,
    split_cells,
    to_number,
)
from romhom.maps.grid.rounding import evened

_MOST_TITLES = 500
_NOTHING = ' \t,;"'
# No program writes a whole number as 05 or -0.
_SPLIT_DECIMAL = re.compile(r",0\d+|(?<![eE])-0,\d+")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def read_text_grid(file: Passage) -> Scan:
    """Return the numbers of a text or CSV file, with what the lines above them say."""
    lines = _data_lines(file)
    start, text = min(lines), "\n".join(lines.values())
    separator = find_separator(text)
    if "," in text and "." not in text and separator != ";":
        _check_commas(lines, separator)
    for number, line in lines.items():
        if separator and separator in line and not line.strip(_NOTHING):
            raise RomhomError(
                f"line {number} has only empty cells, and may be a spacer or a row of the map. "
                "Remove it, or write NaN in its cells."
            )
    everything = file.text.split("\n")
    titles = everything[: start - 1][-_MOST_TITLES:]
    for number in range(start, max(lines)):
        if number not in lines and describes_a_map(everything[number - 1]):
            raise RomhomError(f"line {number} starts another map, amid the data. Keep one a file.")
    if headings(titles, len(split_cells(lines[start], separator))):
        lines = _without_names(lines, separator)
    numbered = "\n".join(lines.get(number, "") for number in range(start, max(lines) + 1))
    table = read_table(Passage(numbered, start), separator)
    rows = (split_cells(line, separator) for line in lines.values() if line.strip())
    labels = headings(titles, table.shape[1])
    if not labels and not any(cells[table.shape[1] - 1].strip() for cells in rows):
        table = table[:, :-1]  # Each line ends with a separator.
    check_size(len(table), table.shape[1], f"the table from line {start}")
    metadata = Metadata(dict(reversed(gwyddion.in_english(header_entries(titles)))))
    scan = replace(described(table, metadata), wavefront=any(map(names_a_wavefront, titles)))
    if gwyddion.is_gwyddion(metadata):
        return gwyddion.read_gwyddion(scan, metadata)
    if labels := labels or headings(titles, table.shape[1]):
        return replace(scan, labels=labels)
    if not lists_points(scan):
        return _with_layout(scan, start)
    if titles and hints_at_another_order(titles[-1]):
        warn(
            f"Check the file: the headings on line {start - 1} do not part into {table.shape[1]} "
            "columns, so they are not used. Part them by tabs or commas."
        )
    return scan


def _without_names(lines: dict[int, str], separator: str | None) -> dict[int, str]:
    """Return the lines with NaN in any column that has words in every row, such as P1, P2, …"""
    first = split_cells(lines[min(lines)], separator)
    if None not in map(to_number, first):
        return lines
    rows = {number: split_cells(line, separator) for number, line in lines.items() if line.strip()}
    for index in range(min(map(len, rows.values()))):
        if all(re.match(r"\s*[^\W\d]", cells[index]) for cells in rows.values()):
            for cells in rows.values():
                cells[index] = "nan"
    return {number: (separator or " ").join(cells) for number, cells in rows.items()}


def _data_lines(file: Passage) -> dict[int, str]:
    """Return the lines from the first row of numbers to the last, by their numbers."""
    lines = dict(file.lines())
    filled = [number for number, line in lines.items() if line.strip(_NOTHING)]
    if not filled:
        raise RomhomError("it holds no numbers. Export the map again.")
    # Titles stand above the data, so the last line tells how a row looks.
    separator = find_separator(lines[filled[-1]])
    width = len(split_cells(lines[filled[-1]], separator))
    for first in filled:
        if not _is_title(lines[first], separator, width):
            return {number: line for number, line in lines.items() if first <= number <= filled[-1]}
    raise RomhomError(
        "it is none of the formats that romhom reads: Finesse, Zygo, 4D, Code V, Zemax grid sag, "
        "Gwyddion text, or a grid or a list of points as text, CSV, .npy, .npz, .mat, HDF5, "
        "NetCDF, FITS or TIFF."
    )


def _is_title(line: str, separator: str | None, width: int) -> bool:
    """A title has words and few numbers. A row of data with a bad cell must not pass as one."""
    cells = split_cells(line, separator)
    values = [0.0 if COMPLEX.fullmatch(cell) else to_number(cell) for cell in cells if cell.strip()]
    numbers = len(values) - values.count(None)
    wordless = not re.search(r"[^\W\deE]", line)
    if None not in values or (wordless and len(re.findall(r"\d+", line)) >= width):
        return False
    return numbers == 0 or (numbers < width / 2 and bool(cells[0].strip()))


def _check_commas(lines: dict[int, str], separator: str | None) -> None:
    """Refuse commas that can be read in two ways, in a table without decimal points."""
    rows = {number: split_cells(line, separator) for number, line in lines.items()}
    marked = [(number, cell.strip()) for number in rows for cell in rows[number] if "," in cell]
    if marked and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        raise RomhomError(
            "line {} has {!r}, whose comma may mark decimals or thousands. Save it with decimal "
            "points.".format(*marked[0])
        )
    for number, line in lines.items():
        if not marked and (found := _SPLIT_DECIMAL.search(line)):
            raise RomhomError(
                f"line {number} has {found[0]!r:.40}, so commas both part the cells and mark the "
                "decimals. Save it with decimal points, or with semicolons between the cells."
            )


def _with_layout(scan: Scan, start: int) -> Scan:
    """Notice doubled separators, and a first row or column that labels the others."""
    table = scan.values
    empty = np.asarray(np.isnan(table).all(axis=0))
    if empty.size > 4 and (empty[::2].all() or empty[1::2].all()) and empty.sum() < empty.size - 1:
        raise RomhomError(
            f"every second column from line {start} on is empty. Part the cells by one separator."
        )
    labelled = [_is_even(edge[0, 1:]) and not _is_even(edge[1, 1:]) for edge in (table, table.T)]
    if math.isnan(table[0, 0]) and (all(labelled) or (_is_apart(table) and _is_apart(table.T))):
        return replace(scan, values=table[1:, 1:], axes=(table[0, 1:], table[1:, 0]), labels=None)
    if any(labelled):
        warn(
            f"Check the file: the table from line {start} counts evenly along its first row or "
            "column, as positions or indices do. Save the heights alone, or label both the rows "
            "and the columns, with an empty cell in the corner."
        )
    return scan


def _is_apart(table: Reals) -> bool:
    """Tell whether the first row runs one way, and is nothing like the rows below it."""
    steps, jumps = np.diff(table[0, 1:]), np.nan_to_num(abs(np.diff(table[:3, 1:], axis=0)))
    one_way = steps.size > 1 and ((steps > 0).all() or (steps < 0).all())
    return bool(one_way and (jumps[0].max() > 5 * jumps[-1].max() or np.isnan(table[1, 1:]).all()))


def _is_even(values: Reals) -> bool:
    steps = np.diff(values)
    one_way = steps.size > 1 and ((steps > 0).all() or (steps < 0).all())
    return bool(one_way) and evened(values, jitter=1e-3) is not values
