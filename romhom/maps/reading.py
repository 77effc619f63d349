"""`read_map`: turn a file's numbers into a map, by what the file and the user say of them."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import finite, positive, warn, whole
from romhom._support.files import NO_MEMORY, PathLike, expanded
from romhom._support.units import WAVES, find_unit, magnitude, parse_unit
from romhom.errors import RomhomError
from romhom.maps.formats.detection import read_scan
from romhom.maps.formats.point_list import as_points, lists_points
from romhom.maps.formats.scan import Packing, Scan
from romhom.maps.grid.holes import SMALL_HOLE, small_holes
from romhom.maps.grid.plausibility import check_width, map_width
from romhom.maps.grid.provenance import Provenance
from romhom.maps.grid.sampling import centroid
from romhom.maps.mirror import MirrorMap, adopt
from romhom.maps.scans.markers import surrounding_level, without_extremes, without_markers
from romhom.maps.scans.placing import AGREEMENT, Placement

# Beyond this part of the radius, a measurement frays and a beam has little power.
_RIM = 0.8
# In metres: no surface is known to a ten-thousandth of an atom.
_FLATTEST = 1e-14
_ASK_WAVE = "unit= (--unit) as the height of one wave, such as 632.8nm"


def read_map(
    path: PathLike,
    *,
    pixel_size: float | tuple[float, float] | None = None,
    unit: str | float | None = None,
    dataset: str | None = None,
    top_first: bool = False,
    index_base: int = 1,
    fill_holes: bool | None = None,
    xy_unit: str | float | None = None,
    columns: Sequence[int | str] | None = None,
    gap: float | None = None,
    scale: float | None = None,
) -> MirrorMap:
    """Read a mirror map from a file, whose format is found from its content.

    Whatever the file says of its units, pixels, gaps and orientation is used, so the arguments are
    for what it leaves out. Only `pixel_size` may contradict the file. A file with neither an
    optical centre nor positions is centred on the centroid of its measured pixels.

    Parameters
    ----------
    path : str or path-like
        Finesse, Zygo, 4D, Code V, Zemax grid sag or Gwyddion text; or a grid or a list of points as
        text, CSV, .npy, .npz, .mat, HDF5, NetCDF, FITS or TIFF.
    pixel_size : float or (float, float), optional
        In metres, one number or (x, y). It takes the place of the file's own, with a warning if
        they differ. Scattered points are interpolated onto it.
    unit : str or float, optional
        Of the heights: a name such as "nm", a length such as "632.8 nm" for waves, or metres.
    dataset : str, optional
        The array to read, where a file holds several.
    top_first : bool, optional
        A bare grid's first row is the highest y, as in a picture, and not the lowest.
    index_base : {0, 1}, optional
        The index of the first pixel in a Finesse file's optical centre. PyKat has counted from 0
        since July 2015.
    fill_holes : bool, optional
        Whether to apply `MirrorMap.filled`. By default, small holes away from the mirror's rim are
        kept, with a warning.
    xy_unit : str or float, optional
        Of positions that the file gives without a unit of length. The default is metres.
    columns : sequence of three str or int, or "grid", optional
        Those of x, y and height in a list of points, by heading or counted from 1. "grid" says that
        a long and narrow table is no such list.
    gap : float, optional
        The stored number that marks an unmeasured pixel, or NaN if there is none. By default,
        numbers such as −9999 are gaps, and one value all around the mirror is kept, each with a
        warning.
    scale : float, optional
        A factor for the heights: 0.5 for a wavefront that the mirror reflected. Without it, a file
        that says that it holds a wavefront draws a warning.

    Returns
    -------
    MirrorMap
        In metres, indexed [y, x] with y ascending.

    Raises
    ------
    RomhomError
        If the file is missing, damaged, too large or ambiguous, or lacks a unit or a pixel size
        that the arguments do not give. The message says what to give.

    Examples
    --------
    >>> np.save("etm.npy", np.random.default_rng(1).normal(size=(40, 50)))
    >>> romhom.read_map("etm.npy", unit="nm", pixel_size=1e-3).height.shape
    (40, 50)
    """
    if not isinstance(path, str | os.PathLike):
        raise RomhomError(f"path is {path!r:.80}; give the name of a file.")
    if not isinstance(dataset, str | None):
        raise RomhomError(f"dataset is {dataset!r:.80}; give its name, as text.")
    placement = Placement(
        None if pixel_size is None else _pixel_pair(pixel_size),
        None if xy_unit is None else _metres("xy_unit", xy_unit),
        top_first,
        whole("index_base", index_base, most=1),
    )
    if gap is not None and gap == gap:
        gap = finite("gap", gap, "")
    factor = 1.0 if scale is None else finite("scale", scale, "")
    try:
        # A damaged file's numbers may overflow. The finished map is checked for that.
        with np.errstate(all="ignore"):
            scan = read_scan(expanded(path), dataset)
            if scan.axes is not None or lists_points(scan):
                placement = placement.informed_by(scan)
            scan = _as_grid(scan, placement, columns, gap)
            level = surrounding_level(scan.values, scan.amplitude) if gap is None else None
            padded = level == 0 and scan.zeros_are_heights and scan.quantity == "height"
            mirror = _as_map(placement.upright(scan), placement, unit, factor, padded)
    except RomhomError as error:
        raise RomhomError(f"Cannot read {path}: {error}") from error.__cause__
    except MemoryError:
        raise RomhomError(f"Cannot read {path}: {NO_MEMORY}") from None
    if scan.wavefront and scale is None:
        warn(
            f"{path} holds a wavefront, which is not a surface. Give scale= (--scale) as 0.5 if "
            "the mirror reflected it at normal incidence, or as 1 to take it as it is."
        )
    if level is not None and scan.quantity == "height" and not padded:
        _warn_of_level(level, scan, path)
    _warn_of_sizes(mirror, path, unit is not None)
    if fill_holes is None and scan.quantity == "height":
        _warn_of_holes(mirror, path)
    return mirror.filled() if fill_holes else mirror


def _as_grid(
    scan: Scan, placement: Placement, columns: Sequence[int | str] | None, gap: float | None
) -> Scan:
    """Return the scan as a grid of unpacked values, with NaN in every gap."""
    is_grid = isinstance(columns, str) and columns == "grid"
    if is_grid or (columns is None and not lists_points(scan)):
        return replace(scan, values=_unpacked(scan.values, scan, gap), labels=None)
    if columns is not None and scan.labels is None:
        raise RomhomError("it holds a grid, and no list of points. Leave columns out.")
    chosen = None if columns is None else _three_columns(columns)
    scan = as_points(scan, chosen, xy_unit_given=placement.xy_unit is not None)
    scan.values[:, 2] = _unpacked(scan.values[:, 2], scan, gap)
    return placement.gridded(scan)


def _unpacked(stored: Reals, scan: Scan, gap: float | None) -> Reals:
    if gap is not None:
        stored = Packing(gaps=(gap,)).blanked(stored)
    if scan.packing is None:
        return stored
    stored = without_extremes(scan.packing.blanked(stored))
    if not gap and scan.quantity == "height":  # Zeros may pad a mirror that has marks as well.
        stored = without_markers(stored)
    return stored * scan.packing.factor + scan.packing.offset


def _as_map(
    scan: Scan, placement: Placement, unit: str | float | None, factor: float, padded: bool
) -> MirrorMap:
    scale = _scale(scan, unit)
    _require_both(scan, bool(placement.pixel_size or scan.pixel_size or scan.axes), scale)
    values = np.ascontiguousarray(scan.values)
    measured = ~np.isnan(values)
    if scan.amplitude is not None:
        measured &= scan.amplitude != 0
    if not measured.any():
        raise RomhomError("none of its pixels is measured. Export it again, with a wider mask.")
    values[~measured] = 0
    values *= (scale or 1) * factor
    x, y, frame = placement.axes(scan, measured)
    provenance = Provenance(frame, padded)
    if scan.quantity != "height":
        return adopt(x, y, None, _amplitude(values, scan) * measured, provenance)
    if scan.amplitude is not None:
        return adopt(x, y, values, np.ascontiguousarray(scan.amplitude * measured), provenance)
    return adopt(x, y, values, None if measured.all() else measured.astype(np.float64), provenance)


def _require_both(scan: Scan, has_pixel: bool, scale: float | None) -> None:
    """Ask for the pixel size and the unit in one refusal, if both are missing."""
    lacks, asks = [], []
    if not has_pixel:
        lacks.append("pixel size")
        asks.append("pixel_size= (--pixel-size) in metres")
    if scale is None and scan.unit:
        lacks.append(f"length for its unit, {scan.unit!r:.40}")
        waves = scan.unit.casefold() in WAVES
        asks.append(_ASK_WAVE if waves else "unit= (--unit) as the height of one, in metres")
    elif scale is None:
        lacks.append("unit" if lacks else "unit of height")
        asks.append("unit= (--unit), such as nm")
    if lacks:
        raise RomhomError(f"it states no {' and no '.join(lacks)}. Give {' and '.join(asks)}.")


def _scale(scan: Scan, unit: str | float | None) -> float | None:
    if unit is None:
        return scan.scale
    if isinstance(unit, str) and unit.strip().casefold() in WAVES:
        if scan.wavelength is None:
            raise RomhomError(f"it states no wavelength for its waves. Give {_ASK_WAVE}.")
        scale = scan.wavelength
    else:
        scale = _metres("unit", unit)
    if scan.scale is not None and not math.isclose(scale, scan.scale, rel_tol=AGREEMENT):
        stated = repr(scan.unit) if find_unit(scan.unit) else f"{scan.scale:g}"
        raise RomhomError(f"it counts in {stated}, and unit is {unit!r}. Leave unit out.")
    bare = scan.scale is None and not scan.unit
    if bare and scan.packing and scan.packing.factor == scale <= 1e-6:
        return 1.0  # "Scaling: 1e-9" and unit="nm" say one thing, and the first is applied.
    if scan.scale is None and scan.unit and isinstance(unit, str) and find_unit(unit):
        warn(
            f"The file counts in {scan.unit!r:.40}, and unit is {unit!r}. Give unit as the height "
            "of one of the file's units, such as 632.8nm for a wave, or 1nm."
        )
    return scale


def _amplitude(fraction: Reals, scan: Scan) -> Reals:
    outside = (fraction < 0) | (fraction > 1)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise RomhomError(
            f"its {scan.quantity} in row {row + 1}, column {column + 1} is "
            f"{fraction[row, column]:g} after scaling. Give fractions of the power, from 0 to 1."
        )
    return np.sqrt(1 - fraction if scan.quantity == "absorption" else fraction)


def _metres(name: str, unit: Any) -> float:
    if isinstance(unit, str):
        return positive(name, parse_unit(unit))
    is_unit = hasattr(unit, "physical_type") or hasattr(unit, "dimensionality")  # astropy, pint
    return positive(name, 1.0 * unit if is_unit else unit)


def _pixel_pair(size: Any) -> tuple[float, float]:
    size = magnitude("pixel_size", size)
    size = size.tolist() if isinstance(size, np.ndarray) else size
    dx, dy = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
    return positive("pixel_size", dx), positive("pixel_size", dy)


def _three_columns(columns: Any) -> list[int | str]:
    if not isinstance(columns, list | tuple) or len(columns) != 3:
        raise RomhomError(f'columns is {columns!r:.80}; name x, y and height, or give "grid".')
    return [each if isinstance(each, str) else whole("a column", each, least=1) for each in columns]


def _warn_of_level(level: float, scan: Scan, path: PathLike) -> None:
    packing, mark = scan.packing or Packing(), repr(level).removesuffix(".0")
    if (packing.factor, packing.offset) != (1, 0):
        mark = f"{(level - packing.offset) / packing.factor + 0:.12g}"
    warn(
        f"{path} has {mark} all around its other values, and that counts as flat mirror. Give "
        f"gap={mark} (--gap) if it marks what is no mirror, or gap=nan if it is a height."
    )


def _warn_of_sizes(mirror: MirrorMap, path: PathLike, unit_given: bool) -> None:
    check_width(width := map_width(mirror.x, mirror.y))
    peak = max(mirror.height.max(), -mirror.height.min())
    if peak > width:
        warn(
            f"{path} has heights up to {peak:.3g} m on a map {width:.3g} m wide. Check its unit, "
            "and that its gaps are marked NaN."
        )
    elif unit_given and 0 < peak < _FLATTEST:
        warn(f"{path} has no height above {peak:.3g} m. Is it in metres already? Check its unit.")


def _warn_of_holes(mirror: MirrorMap, path: PathLike) -> None:
    if mirror.amplitude.all():
        return
    small = small_holes(mirror.amplitude == 0, SMALL_HOLE)
    rows, columns = np.nonzero(small)
    lit = np.count_nonzero(mirror.amplitude)
    column, row = centroid(mirror.amplitude != 0)
    inner = np.hypot(columns - column, rows - row) < _RIM * math.sqrt(lit / math.pi)
    if inner.any():
        warn(
            f"{path} has small holes of unmeasured pixels ({rows.size:,} in all), which absorb "
            "light. Give fill_holes=True to fill them, or False to keep them."
        )
