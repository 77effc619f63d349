"""Files of named arrays: which one holds the heights, and what the others say about it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom._support.units import find_unit
from romhom.errors import RomhomError
from romhom.maps.formats.metadata import Metadata, as_text, described, packing, split_label
from romhom.maps.formats.point_list import MOST_COLUMNS, axis_named, suits_positions
from romhom.maps.formats.scan import Scan, check_array, check_backing

_MASKS = ("valid", "aperture", "pupil")
_LONGEST_ENTRY = 1024


@dataclass(frozen=True)
class Member:
    """An array that has not been read yet. A name like "scan/height" puts it in a group."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Any]
    attributes: Callable[[], Mapping[str, Any]] = dict
    dimensions: Callable[[], Sequence[str]] = tuple
    """The name of each dimension, which is also that of the member with its positions."""

    @property
    def group(self) -> str:
        """The name up to its last slash."""
        return self.name.rpartition("/")[0]

    @property
    def label(self) -> str:
        """The name within its group."""
        return self.name.rpartition("/")[2]

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without its dimensions of 1, since MATLAB has no vectors or scalars."""
        return tuple(size for size in self.shape if size != 1)


@dataclass(frozen=True)
class Container:
    """The members of a file of `length` bytes, and the attributes of each group by its name."""

    members: Sequence[Member]
    length: int
    attributes: Callable[[str], Mapping[str, Any]] = field(default=lambda group: {})

    def scan(self, dataset: str | None) -> Scan:
        """Return the member called `dataset`, or else the only grid or list of points."""
        grids = [each for each in self.members if len(each.extent) == 2]
        grids = [each for each in grids if not is_aside(each)] or grids
        grids = [each for each in grids if len(each.shape) == 2] or grids
        records = [each for each in self.members if each.dtype.names]
        records = [each for each in records if dataset in (None, each.name)]
        if len(records) == 1 and (dataset or not grids):
            return replace(self, members=_fields(records[0], self.length)).scan(None)
        if not grids and (listed := self._list_of_vectors(dataset)):
            return listed
        chosen = choose(grids, self.members, dataset)
        metadata = self.metadata(chosen)
        scan = described(self.grid(chosen), metadata, chosen.label)
        beside = [each for each in self.members if each.group == chosen.group and each != chosen]
        return self._with_axes(self.with_amplitude(scan, beside), chosen, beside, metadata)

    def grid(self, member: Member) -> Any:
        """Return a member that must be a grid of real numbers."""
        check_array(member.shape, member.dtype, self.length, member.name or "its array")
        return self._read(member)

    def metadata(self, member: Member) -> Metadata:
        """Return a member's attributes, then those and the scalars of each group above it."""
        sources, parts = [member.attributes()], member.name.split("/")
        for depth in reversed(range(len(parts))):
            group = "/".join(parts[:depth])
            scalars = {
                _label_with_unit(each): each.read()
                for each in self.members
                if each.group == group and _is_entry(each)
            }
            sources += [self.attributes(group), scalars]
        return Metadata(*sources)

    def _read(self, member: Member) -> Any:
        check_backing(member.shape, self.length, member.name)
        return np.reshape(member.read(), member.extent)

    def _positions(self, member: Member, metadata: Metadata) -> tuple[Reals, str]:
        """Return a member's numbers, unpacked, and their unit."""
        name, unit = split_label(_label_with_unit(member))
        return self._unpacked(member), unit or metadata.text(f"{name}unit")

    def _with_axes(
        self, scan: Scan, chosen: Member, beside: list[Member], metadata: Metadata
    ) -> Scan:
        """Return the scan indexed [y, x], with the positions that the file has for it."""
        names = list(chosen.dimensions()) or re.findall(
            r"\w+", metadata.text("dims dimensions axes")
        )
        if len(names) == len(chosen.shape):
            names = [name for name, size in zip(names, chosen.shape, strict=True) if size != 1]
        order = list(map(self._axis_of, names)) if len(names) == 2 else []
        turned = order[:1] == ["x"] or order[1:] == ["y"] or metadata.text("indexing") == "ij"
        numeric = [each for each in beside if each.dtype.kind in "fiu" and each.extent]
        found = {axis_named(each.label): each for each in reversed(numeric)}
        for axis, name in zip("xy" if turned else "yx", names if order else (), strict=False):
            for each in self.members:
                if each.name == name and len(each.extent) == 1 and each.dtype.kind in "fiu":
                    found[axis] = each
        rows, columns = scan.values.shape
        if rows == columns and "x" in found and len(found["x"].extent) == 1:
            found.setdefault("y", found["x"])
        if "x" not in found or "y" not in found:
            return _transposed(scan) if turned else scan

        (x, x_text), (y, y_text) = (self._positions(found[axis], metadata) for axis in "xy")
        if not (suits_positions(x_text) and suits_positions(y_text)):
            warn(f"The file's axes are in {x_text!r} and {y_text!r}, so they are not used.")
            return _transposed(scan) if turned else scan
        x_unit, y_unit = find_unit(x_text), find_unit(y_text)
        if unit := scan.xy_unit or x_unit or y_unit:
            x, y = x * ((x_unit or unit) / unit), y * ((y_unit or unit) / unit)
        scan = replace(scan, xy_unit=unit, labels=None)
        if x.shape == y.shape == (rows, columns):
            return _on_mesh(scan, x, y)
        for turn in (turned,) if any(order) else (turned, not turned):
            shape = (columns, rows) if turn else (rows, columns)
            if (y.shape, x.shape) == ((shape[0] + 1,), (shape[1] + 1,)):  # The pixels' edges.
                x, y = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
            if y.shape + x.shape == shape:
                return replace(_transposed(scan) if turn else scan, axes=(x, y))
        warn(
            f"The file's {found['x'].name} and {found['y'].name} have shapes {x.shape} and "
            f"{y.shape}, which do not fit heights of shape {(rows, columns)}, so they are not used."
        )
        return _transposed(scan) if turned else scan

    def _axis_of(self, dimension: str) -> str | None:
        """Return "x" or "y" by a dimension's name, or by the attribute `axis` of its positions."""
        stated = (each.attributes().get("axis") for each in self.members if each.name == dimension)
        return axis_named(dimension.rpartition("/")[2]) or axis_named(as_text(next(stated, "")))

    def with_amplitude(self, scan: Scan, beside: list[Member]) -> Scan:
        """Apply any mask, and take an amplitude such as a `MirrorMap` has."""
        for each in beside:
            name = split_label(each.label)[0]
            if each.extent != scan.values.shape or each.dtype.kind not in "fiub":
                continue
            if _is_mask(name) and (lit := _lit_by_mask(self._read(each), name)) is not None:
                scan.values[~lit] = np.nan
            elif name == "amplitude" and _is_amplitude(values := self._read(each)):
                scan = replace(scan, amplitude=values.astype(np.float64))
            elif _is_mask(name) or name == "amplitude":
                warn(
                    f"The file's {each.name} is not plainly a mirror's, so it is not used. Write "
                    "NaN in the heights of unmeasured pixels, and amplitudes from 0 to 1."
                )
        return scan

    def _list_of_vectors(self, dataset: str | None) -> Scan | None:
        """Return vectors called x and y, and others of their length, as the columns of a table."""
        vectors = [each for each in self.members if len(each.extent) == 1]
        x = next((each for each in vectors if axis_named(each.label) == "x"), None)
        columns = [
            each
            for each in vectors
            if x and (each.group, each.extent) == (x.group, x.extent) and each.dtype.kind in "fiu"
            if dataset in (None, each.name) or axis_named(each.label)
        ]
        if x is None or not 3 <= len(columns) <= MOST_COLUMNS:
            return None
        check_backing((*x.extent, len(columns)), self.length, x.name)
        table = np.column_stack([self._unpacked(each) for each in columns])
        scan = described(table, self.metadata(replace(x, attributes=dict)))
        return replace(scan, labels=tuple(map(_label_with_unit, columns)))

    def _unpacked(self, member: Member) -> Reals:
        stored, packed = packing(self._read(member), Metadata(member.attributes()))
        return packed.unpack(stored.astype(np.float64))


def choose(grids: Sequence[Member], members: Sequence[Member], dataset: str | None) -> Member:
    """Return the one of `members` that `dataset` names, or without it the only one of `grids`."""
    if dataset is None and len(grids) == 1:
        return grids[0]
    for each in members:
        if dataset is not None and each.name == dataset.lstrip("/"):
            return each
    if not grids:
        held = ", ".join(f"{each.name!r:.40} of shape {each.shape}" for each in members[:4])
        raise RomhomError(
            f"it holds no 2-D array of numbers{held and ', only '}{held}. Save the heights as one."
        )
    cause = "it holds several grids" if dataset is None else f"it holds no {dataset!r}"
    listed = ", ".join(repr(each.name) for each in grids[:12])
    raise RomhomError(f"{cause}. Give dataset= (--dataset) as one of {listed}.")


def _fields(member: Member, length: int) -> list[Member]:
    """Return an array of records as a group with a member for each field."""

    def read(name: str) -> Any:
        check_backing((*member.shape, member.dtype.itemsize // 8), length, member.name)
        return member.read()[name]

    return [
        Member(f"{member.name}/{name}", member.shape, member.dtype[name], partial(read, name))
        for name in member.dtype.names or ()
    ]


def is_aside(member: Member) -> bool:
    """Tell whether a member is an axis, a mask or the like, and so holds no heights."""
    name = split_label(member.label)[0]
    is_numeric = member.dtype.kind in "fiu"
    return not is_numeric or bool(axis_named(member.label)) or _is_mask(name) or name == "amplitude"


def _is_mask(name: str) -> bool:
    return name in _MASKS or name.endswith("mask")


def _is_entry(member: Member) -> bool:
    count = math.prod(member.shape)
    return 0 < count <= 2 and member.dtype.itemsize <= _LONGEST_ENTRY and not member.dtype.names


def _label_with_unit(member: Member) -> str:
    unit = as_text(member.attributes().get("units", member.attributes().get("unit")))
    return f"{split_label(member.label)[0]} [{unit}]" if unit else member.label


def _transposed(scan: Scan) -> Scan:
    amplitude = None if scan.amplitude is None else scan.amplitude.T
    return replace(scan, values=scan.values.T, amplitude=amplitude, labels=None)


def _on_mesh(scan: Scan, x: Reals, y: Reals) -> Scan:
    """Place a scan by a position for each pixel, as `meshgrid` gives in either index order."""
    if (x == x[0]).all() and (y == y[:, :1]).all():
        return replace(scan, axes=(x[0], y[:, 0]))
    if (x == x[:, :1]).all() and (y == y[0]).all():
        return replace(_transposed(scan), axes=(x[:, 0], y[0]))
    table = np.column_stack([x.ravel(), y.ravel(), scan.values.ravel()])
    return replace(scan, values=table, labels=("x", "y", "z"), amplitude=None)


def _lit_by_mask(mask: Any, name: str) -> Any:
    """A "mask" is 1 on the mirror to some, and off it to NumPy. Its middle shows which."""
    lit = np.nan_to_num(mask) != 0
    if np.unique(mask[lit]).size > 1:
        return None
    share = lit[tuple(slice(size // 4, size - size // 4) for size in lit.shape)].mean()
    return lit if name in _MASKS or share > 0.7 else ~lit if share < 0.3 else None


def _is_amplitude(values: Any) -> bool:
    """An interferometer's amplitude is that of its fringes, and has another range."""
    return bool(values.min() >= 0 and 0.9 < values.max() <= 1)
