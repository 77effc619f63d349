"""4D Technology's .h5 and .4D: HDF5 with heights in waves. The first row is taken as the top."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom._support.units import NUMBER
from romhom.maps.formats.containers import Container, Member
from romhom.maps.formats.metadata import Metadata, described
from romhom.maps.formats.scan import Scan
from romhom.maps.grid.sampling import Mask

_SURFACE = re.compile(r"measurement\d+/genraw/data|Measurement/([^/]+/)?SurfaceInWaves/Data")
_KEYS = "heightunit", "wavelength", "xpix", "pixelsize"
# The outline, the side that is cut off, and the frame on which it was drawn.
_SHAPE = re.compile(r"(circle|ellipse|rect|polygon)\|(.*)\|Mask (Inside|Outside)\|\w*\|(.*)")
_STEPS = {
    "subtractref": "a reference subtracted",
    "subtractapref": "a reference subtracted",
    "flipcmd": "a flip",
    "genlxformapply": "a transformation",
}
_OFF = ("", "0", "false")


def surfaces(members: Sequence[Member]) -> list[Member]:
    """Return the surface of each measurement, which is none unless the file is 4D's."""
    return [each for each in members if _SURFACE.fullmatch(each.name)]


def read_4d(container: Container, surface: Member) -> Scan:
    """Return the scan of one surface. The wedge and the detector's mask are in it already."""
    metadata = container.metadata(surface)
    known = {f"{key} [{entry.unit}]": entry.text for key in _KEYS if (entry := metadata.find(key))}
    scan = described(container.grid(surface), Metadata(known, {"unit": "waves"}))
    wedge, aspect = (metadata.lengths(key) or [(0.0, None)] for key in ("wedge", "aspect"))
    if scan.pixel_size and (ratio := aspect[0][0]) not in (0, 1):
        warn(
            f"The file's aspect, {ratio:g}, is taken as a pixel's height over its width. Check "
            "the mirror's shape, and give pixel_size as (x, y) if it is wrong."
        )
        scan = replace(scan, pixel_size=(scan.pixel_size[0], scan.pixel_size[0] * ratio))

    measurement = surface.name.partition("/")[0]
    options = Metadata(container.attributes(f"{measurement}/analyzed/opts"))
    if steps := {step for key, step in _STEPS.items() if options.text(key).lower() not in _OFF}:
        warn(
            f"The instrument shows this measurement with {' and '.join(sorted(steps))}, and the "
            "raw heights are read. Export the analysed surface, or take those steps yourself."
        )
    if options.text("doanalysismask").lower() not in _OFF[1:]:
        shapes = container.attributes(f"{measurement}/maskshapes/Analysis")
        scan.values[masked(shapes, scan.values.shape)] = np.nan
    return replace(scan, top_first=True, wavefront=wedge[0][0] == 1, labels=None)


def masked(shapes: Mapping[str, Any], size: tuple[int, ...]) -> Mask:
    """Return the pixels, top row first, that the attributes shape1, shape2, … cut off."""
    cut = np.zeros(size, bool)
    for key in (key for key in shapes if re.fullmatch(r"shape\d+", key)):
        text = shapes[key].decode("latin-1") if isinstance(shapes[key], bytes) else str(shapes[key])
        found = _SHAPE.fullmatch(text.strip())
        inside = found and _inside(found[1], _numbers(found[2]), _numbers(found[4]), size)
        if found is None or inside is None:
            warn(
                f"The file's analysis mask has the shape {text!r:.60}, which is not understood, so "
                "what it cuts off counts as mirror. Give the mirror its edge with with_aperture()."
            )
        else:
            cut |= inside if found[3] == "Inside" else ~inside
    return cut


def _numbers(text: str) -> Reals:
    return np.array(re.findall(NUMBER, text), dtype=np.float64)


def _inside(kind: str, outline: Reals, frame: Reals, size: tuple[int, ...]) -> Mask | None:
    """Return the pixels within a shape, or None if its numbers are not understood.

    A frame, and the box of an ellipse, are left, top, width and height. Other shapes list their
    corners. Each may end in an angle, which the corners already include, and the box does not.
    """
    if frame.size != 4 or not (frame[2:] > 0).all():
        return None
    x = frame[0] + (np.arange(size[1]) + 0.5) * frame[2] / size[1]
    y = frame[1] + (np.arange(size[0])[:, None] + 0.5) * frame[3] / size[0]
    if kind in ("circle", "ellipse"):
        if outline.size not in (4, 5) or not (outline[2:4] > 0).all():
            return None
        left, top, width, height, angle = np.append(outline, 0)[:5]
        turned = (x - left - width / 2 + 1j * (y - top - height / 2)) * np.exp(-1j * angle)
        return np.asarray(np.hypot(turned.real / width, turned.imag / height) <= 0.5)
    if outline.size < 6:
        return None
    corners, inside = outline[: outline.size // 2 * 2].reshape(-1, 2), np.zeros(size, bool)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if y0 != y1:  # A point is inside if an odd number of sides lie to its right.
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside
