"""Tables that list points: how to tell one from a grid, and which columns are x, y and height."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom._support.units import WAVES, find_unit
from romhom.errors import RomhomError
from romhom.maps.formats.metadata import names_a_wavefront, split_label
from romhom.maps.formats.scan import Scan

MOST_COLUMNS = 32
_PLACE = "(?:pos|position|loc|location|coord|coordinate|axis|grid|mesh|vec|actual|meas|value)s?"
_AXIS = re.compile(rf"(?:{_PLACE}|points|node)?([xyz])(?:\1|s|{_PLACE})?")
_HEIGHT = re.compile(
    r"h|(?:real)?w|[ud]z|u3|t3|dev|opd|wfe"
    r"|.*(?:height|sag|surface|deform|displacement|deviation|wavefront).*"
)
_SIDEWAYS = re.compile(
    r"(?:real)?[uv]|[ud][xy]|[ut][12]"
    r"|[xy]\w*(?:deform|disp).*|.*(?:deformation|displacement)[xy]|.*[xy]comp.*"
)
_UNSIGNED = re.compile(r".*(?:total|magnitude|resultant).*|solid\d*disp|usum|ures|umag")
# What instruments list beside a height: a point's name, its normal, and how well it was seen.
_NO_HEIGHT = re.compile(
    r"(?:node|point|element)?(?:id|no|number|index|label)?|n[xyz]|normal[xyz]|[ijk]"
    r"|intensity|modulation|quality|weight|valid|mask|flag|time"
)
_POLAR = re.compile(r"r|rho|radius|theta|phi|angle|azimuth")
_INDICES = {"col": "x", "column": "x", "row": "y"}
# COMSOL names the solution after the quantity and its unit: "w (m) @ t=600, P=1".
_SOLUTION = r"\s*@\s*(?:\d+:\s*)?[^\s,]+(?:,\s*[\w.]+=[^\s,]+)*"
_SPACED_LABEL = rf"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]){{0,2}}(?:{_SOLUTION})?|[(\[][^)\]]*[)\]]"
_HINT = 'Give columns= (--columns) for x, y and height, by heading or counted from 1, or "grid".'


def axis_named(label: str) -> str | None:
    """Return "x" or "y" for a label such as "X Location (mm)", and None for any other."""
    found = _AXIS.fullmatch(split_label(label)[0])
    return found[1] if found and found[1] != "z" else None


def suits_positions(unit: str) -> bool:
    """Tell whether `unit` is a length, counts pixels, or is left out."""
    return bool(find_unit(unit) or re.fullmatch(r"|1|-|px|pix\w*|index", unit.lower()))


def headings(titles: Sequence[str], count: int) -> tuple[str, ...]:
    """Return the headings of `count` columns from the lines above them, with any row of units."""
    units: Sequence[str] = [""] * count
    for line in reversed(titles if count <= MOST_COLUMNS else ()):
        line = re.sub(r"^[\s#%!/]*(columns?\s*[:=])?|\"", "", line[:2000], flags=re.IGNORECASE)
        line = line.rstrip(" \t\xa0,;")
        splits = [re.split(pattern, line) for pattern in (";", "\t+", r",(?!\s*[\w.]+=)", r"\s\s+")]
        for cells in (*splits, re.findall(_SPACED_LABEL, line)):
            cells = [cell.strip() for cell in cells]
            if len(cells) != count:
                continue
            names = {split_label(cell)[0] for cell in cells}
            if {"x", "y"} <= set(_axes(cells)) or sum(map(bool, map(_POLAR.fullmatch, names))) > 1:
                return tuple(
                    f"{cell} [{unit}]" if unit not in ("", split_label(cell)[1]) else cell
                    for cell, unit in zip(cells, units, strict=True)
                )
            if sum(bool(find_unit(cell.strip("()[]"))) for cell in cells) > 1:
                units = [cell.strip("()[]-") for cell in cells]
    return ()


def hints_at_another_order(title: str) -> bool:
    """Tell whether a line names x, y and z out of that order, as unusual headings may."""
    named = re.findall(r"(?<![a-z])[xyz](?![a-z])", title.lower())
    return {"x", "y"} <= set(named) and list(dict.fromkeys(named))[:2] != ["x", "y"]


def lists_points(scan: Scan) -> bool:
    """Tell a list by its headings, or by being far longer than any map of its width."""
    if scan.labels is None:
        return False
    short, long = sorted(scan.values.shape)
    if short == scan.values.shape[0]:  # One row each for x, y and z.
        return bool(scan.labels) or (short <= 4 and long >= 32)
    return bool(scan.labels) or (short <= MOST_COLUMNS and long >= (short**2 if short > 2 else 32))


def as_points(scan: Scan, columns: Sequence[int | str] | None, *, xy_unit_given: bool) -> Scan:
    """Return the scan with the three columns x, y and height, in the units of their headings.

    If the user has given the length of their unit, positions may be in any, such as radii.
    """
    table, labels = scan.values, scan.labels or ()
    if not labels and len(table) < table.shape[1]:
        table = table.T
    if table.shape[1] < 3 or (not labels and np.isnan(table[:, 2:]).all()):
        raise RomhomError(
            f"it has {len(table)} rows of 2 values, like a profile. Give a grid of heights, or "
            'columns x, y and height. If it is a grid, give columns="grid" (--columns grid).'
        )
    if columns is not None:
        chosen = [_find_column(column, labels, table.shape[1]) for column in columns]
        if len(set(chosen)) < 3:
            raise RomhomError(f"columns names one column twice. {_HINT}")
    else:
        chosen = _by_headings(table, labels) if labels else _by_content(table)
    points = table[:, chosen]
    x_unit, y_unit, z_unit = (_name_and_unit(labels[i])[1] if labels else "" for i in chosen)
    xy_unit = find_unit(x_unit) or find_unit(y_unit) or scan.xy_unit
    if odd := [unit for unit in (x_unit, y_unit) if not suits_positions(unit)]:
        if not xy_unit_given or x_unit != y_unit:
            raise RomhomError(
                f"its positions are in {odd[0]!r:.40}. List x and y as lengths, or give xy_unit= "
                "(--xy-unit) as the length of one such unit."
            )
        xy_unit = None
    if xy_unit and (own := find_unit(y_unit)):
        points[:, 1] *= own / xy_unit
    if z_unit:
        in_waves = z_unit.casefold() in WAVES
        scan = replace(scan, unit=z_unit, scale=scan.wavelength if in_waves else find_unit(z_unit))
    elif ("z", scan.unit) in map(_name_and_unit, labels):  # That is the unit of the face's own z.
        scan = replace(scan, unit="", scale=None)
    wavefront = scan.wavefront or bool(labels and names_a_wavefront(labels[chosen[2]]))
    scan = replace(scan, amplitude=None, labels=("x", "y", "height"))
    return replace(scan, values=points, xy_unit=xy_unit, wavefront=wavefront)


def _name_and_unit(heading: str) -> tuple[str, str]:
    return split_label(re.sub(r"@[^\[]*", "", heading))


def _axes(labels: Sequence[str]) -> list[str | None]:
    axes = [axis_named(label) for label in labels]
    return axes if any(axes) else [_INDICES.get(split_label(label)[0]) for label in labels]


def _find_column(column: int | str, labels: Sequence[str], count: int) -> int:
    if isinstance(column, int):
        found = [column - 1] if 1 <= column <= count else []
    else:
        found = [i for i, each in enumerate(labels) if each.split() == column.split()] or [
            i
            for i, each in enumerate(labels)
            if "@" not in column and _name_and_unit(each)[0] == _name_and_unit(column)[0]
        ]
    if len(found) != 1:
        headed = f", headed {', '.join(labels)}" if labels else " without headings"
        raise RomhomError(f"{column!r} names no one of its {count} columns{headed}. {_HINT}")
    return found[0]


def _by_headings(table: Reals, labels: Sequence[str]) -> list[int]:
    axes = _axes(labels)
    others = {i: _name_and_unit(label) for i, label in enumerate(labels) if not axes[i]}
    heights = _possible_heights(table, others)
    if len(heights) != 1 or axes.count("x") != 1 or axes.count("y") != 1:
        raise RomhomError(
            f"it lists points under {', '.join(labels)}, which leaves open where x, y and the "
            f"height are. {_HINT}"
        )
    if _UNSIGNED.fullmatch(others[heights[0]][0]):
        warn(
            f"The file's {labels[heights[0]]} is the size of a displacement, without its sign or "
            "direction. Export the component along z, or name this one in columns= (--columns)."
        )
    return [axes.index("x"), axes.index("y"), heights[0]]


def _possible_heights(table: Reals, headed: dict[int, tuple[str, str]]) -> list[int]:
    """Return every column that could be the height, given the name and the unit of each.

    A finite-element export has the face's own z beside its displacement, under any name and in any
    language. So z is the height only if no other column could be, and is ruled out only if flat.
    """
    named = [
        i
        for i, (name, _) in headed.items()
        if _HEIGHT.fullmatch(name) and not _SIDEWAYS.fullmatch(name)
    ]
    z = [i for i, (name, _) in headed.items() if _AXIS.fullmatch(name)]

    def is_rival(i: int, name: str, unit: str) -> bool:
        is_length = bool(find_unit(unit)) or unit.casefold() in WAVES
        if named:
            return is_length and not _SIDEWAYS.fullmatch(name)
        return is_length or not (_NO_HEIGHT.fullmatch(name) or _counts(table[:, i]))

    varying = [i for i in headed if i not in named and _varies(table[:, i])]
    return named + [i for i in varying if i in z or is_rival(i, *headed[i])] or z[-1:]


def _by_content(table: Reals) -> list[int]:
    count = table.shape[1]
    if count == 3 and not (_counts(table[:, 0]) and np.ptp(table[:, 0]) == len(table) - 1):
        others = _repeat(table[:, 1:]) or _repeat(table[:, ::2])
        if others and _distinct(table[:, 2]) > 3 and not _repeat(table[:, :2]):
            raise RomhomError(f"it lists points, and its third column is no height. {_HINT}")
        return [0, 1, 2]
    numbered = _counts(table[:, 0])
    left = [i for i in range(numbered, count) if _varies(table[:, i])]
    if len(left) == 3:
        return left
    raise RomhomError(
        f"its {len(table):,} rows of {count} values look like a list of points, and no headings "
        f"say which columns are x, y and the height. {_HINT}"
    )


def _varies(column: Reals) -> bool:
    """Rounding in a mesher does not count."""
    low, high = np.fmin.reduce(column), np.fmax.reduce(column)
    return bool(high - low > 1e-12 * max(-low, high))


def _counts(column: Reals) -> bool:
    """Tell whether a column numbers the rows."""
    return bool((column % 1 == 0).all() and column.min() >= 0 and _distinct(column) == column.size)


def _repeat(positions: Reals) -> bool:
    """Tell whether two columns run through the nodes of a grid."""
    return _distinct(positions[:, 0]) * _distinct(positions[:, 1]) <= 2 * _distinct(
        positions @ [1, 1j]
    )


def _distinct(column: Reals) -> int:
    return int(np.unique(column).size)
