"""Where a scan's pixels lie: the file's own account of that, held against the user's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.maps.formats.scan import Scan
from romhom.maps.grid.plausibility import surrounds_origin
from romhom.maps.grid.provenance import Frame
from romhom.maps.grid.rounding import evened
from romhom.maps.grid.sampling import Mask, centroid
from romhom.maps.scans.gridding import JITTER, distinct, interpolated, on_grid

# Two statements of one length agree to this, since people round what they type.
AGREEMENT = 1e-3
_UNITS = (1.0, 1e-2, 1e-3, 1e-6, 1e-9, 0.0254)
# Positions without a unit are in metres, unless that makes the mirror wider than any.
_WIDE, _TOO_WIDE = 0.9, 2.5
_ASK_UNIT = "Give xy_unit= (--xy-unit), such as mm or m."


@dataclass(frozen=True)
class Placement:
    """What the user says of the pixels. Lengths are in metres."""

    pixel_size: tuple[float, float] | None
    xy_unit: float | None
    top_first: bool
    index_base: int

    def informed_by(self, scan: Scan) -> "Placement":
        """Let the pixel size of a file that also has positions stand in for the user's."""
        if self.pixel_size or not (scan.pixel_size and scan.pixel_unit):
            return self
        dx, dy = (size * scan.pixel_unit for size in scan.pixel_size)
        return replace(self, pixel_size=(dx, dy))

    def gridded(self, listed: Scan) -> Scan:
        """Return a scan whose rows are x, y and height as a grid with axes."""
        points, grid = distinct(listed.values), None
        if found := on_grid(points):
            grid = replace(listed, values=found[2], axes=found[:2], top_first=None)
            if self._has_indices(grid):
                return grid
        steps = _steps(grid) if grid else None
        unit = self._unit(listed, steps, float(np.ptp(points[:, :2], axis=0).max()))
        if grid and (not self.pixel_size or (steps and self._agrees(steps, unit))):
            return replace(grid, xy_unit=unit, pixel_size=None)
        if steps:
            raise RomhomError(
                f"its points lie on a grid of {steps[0] * unit:.6g} by {steps[1] * unit:.6g} m, "
                "which is not pixel_size. Leave pixel_size out; resampled() changes the grid."
            )
        points[:, :2] *= unit
        if not self.pixel_size:
            spacing = math.sqrt(np.ptp(points[:, :2], axis=0).prod() / len(points))
            raise RomhomError(
                f"it lists {len(points):,} points that lie on no grid, some {spacing:.2g} m apart. "
                "Give pixel_size= (--pixel-size) for the grid to interpolate them onto."
            )
        x, y, heights = interpolated(points, self.pixel_size)
        return replace(
            listed, values=heights, axes=(x / unit, y / unit), xy_unit=unit, top_first=None
        )

    def upright(self, scan: Scan) -> Scan:
        """Return the scan with x and y ascending, and without axes that only count its pixels."""
        if scan.axes is not None and self._has_indices(scan):
            scan = replace(scan, axes=None, window=(int(scan.axes[0][0]), int(scan.axes[1][0])))
        if scan.axes is None:
            scan = replace(scan, xy_unit=scan.pixel_unit)
        across, up = 1, -1 if scan.top_first or self.top_first else 1
        stated = scan.top_first
        if scan.axes is not None:
            across, up = (_direction(*pair) for pair in zip("xy", scan.axes, strict=True))
            x, y = scan.axes[0][::across], scan.axes[1][::up]
            scan = replace(scan, axes=(evened(x, JITTER), evened(y, JITTER)))
            stated = up < 0
        if self.top_first and stated is False:
            raise RomhomError("it says itself which way up its rows are. Leave top_first out.")
        if up < 0:
            last = len(scan.values) - 1
            centre = scan.centre and (scan.centre[0], last - scan.centre[1])
            window = scan.window and (scan.window[0], -scan.window[1] - last)
            scan = replace(scan, centre=centre, window=window)
        amplitude = None if scan.amplitude is None else scan.amplitude[::up, ::across]
        return replace(scan, values=scan.values[::up, ::across], amplitude=amplitude)

    def axes(self, scan: Scan, measured: Mask) -> tuple[Reals, Reals, Frame | None]:
        """Return the axes of an upright scan in metres, and its frame if it has no centre.

        Something must give the pixel size.
        """
        rows, columns = measured.shape
        pixel, steps = self.pixel_size, scan.pixel_size
        if scan.axes is not None:
            steps = np.ptp(scan.axes[0]) / (columns - 1), np.ptp(scan.axes[1]) / (rows - 1)
        if steps is not None:
            unit = self._unit(scan, steps, max(steps[0] * (columns - 1), steps[1] * (rows - 1)))
            if pixel and not self._agrees(steps, unit):
                warn(
                    f"The file's pixels are {steps[0] * unit:.6g} by {steps[1] * unit:.6g} m, and "
                    f"pixel_size, {pixel[0]:.6g} by {pixel[1]:.6g} m, takes the place of that. "
                    "Leave pixel_size out to use the file's."
                )
            elif scan.axes is not None:
                x, y = (axis * unit for axis in scan.axes)
                # With pixel_size, the user has not asked for axes that start at a corner.
                inside = surrounds_origin(x) and surrounds_origin(y)
                if scan.has_origin and (inside or scan.labels is not None or not pixel):
                    return x, y, None
            pixel = pixel or (steps[0] * unit, steps[1] * unit)
        assert pixel is not None
        frame = None
        if scan.centre is None:
            (column, row), (left, lowest) = centroid(measured), scan.window or (0, 0)
            shape = None if scan.window else measured.shape
            frame = Frame(-(column + left) * pixel[0], -(row + lowest) * pixel[1], pixel, shape)
        else:
            base = self.index_base if scan.centre_base is None else scan.centre_base
            column, row = (index - base for index in scan.centre)
        return (np.arange(columns) - column) * pixel[0], (np.arange(rows) - row) * pixel[1], frame

    def _has_indices(self, scan: Scan) -> bool:
        if scan.axes is None or scan.xy_unit or self.xy_unit:
            return False
        return all(
            axis[0] >= 0 and axis[0] % 1 == 0 and (np.diff(axis) == 1).all() for axis in scan.axes
        )

    def _agrees(self, steps: tuple[float, float], unit: float) -> bool:
        given = self.pixel_size or (0, 0)
        return bool(np.allclose(np.multiply(steps, unit), given, rtol=AGREEMENT, atol=0))

    def _unit(self, scan: Scan, steps: tuple[float, float] | None, width: float) -> float:
        """Return the unit of positions that span `width`."""
        if scan.xy_unit and self.xy_unit and not math.isclose(scan.xy_unit, self.xy_unit):
            raise RomhomError(
                f"it states the unit of its positions, and xy_unit is {self.xy_unit:g} m. Leave "
                "xy_unit out."
            )
        if unit := scan.xy_unit or self.xy_unit:
            return unit
        # Axes may also count pixels from the centre.
        for unit in (*_UNITS, *(self.pixel_size or ())[:1]):
            if steps and self._agrees(steps, unit):
                return unit
        # A measuring machine's "Units: mm" holds for all three columns. "Units: nm" does not.
        if width > _TOO_WIDE and scan.labels and scan.scale in (1e-3, 1e-2, 0.0254):
            return scan.scale
        if width > _TOO_WIDE and (self.pixel_size is None or scan.labels is not None):
            raise RomhomError(
                f"its positions span {width:.4g} in no stated unit, too far for metres. {_ASK_UNIT}"
            )
        if _WIDE < width <= _TOO_WIDE:
            warn(f"The file's positions span {width:.4g}, which is taken as metres. {_ASK_UNIT}")
        return 1.0


def _direction(name: str, axis: Reals) -> int:
    for sign in (1, -1):
        if (sign * np.diff(axis) > 0).all() and np.isfinite(np.ptp(axis)):
            return sign
    raise RomhomError(f"its positions along {name} neither rise nor fall throughout. Sort them.")


def _steps(scan: Scan) -> tuple[float, float] | None:
    """Return the steps of the scan's axes, if it has any and they are even."""
    if scan.axes is None:
        return None
    x, y = (np.diff(axis) for axis in scan.axes)
    even = all(np.ptp(steps) <= 0.04 * steps.mean() for steps in (x, y))
    return (float(x.mean()), float(y.mean())) if even else None
