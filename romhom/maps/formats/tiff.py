"""TIFF images of one channel, through tifffile. The first row is the top, as in any picture."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from romhom._support.extras import require
from romhom.errors import RomhomError
from romhom.maps.formats.containers import Container, Member, choose
from romhom.maps.formats.metadata import Metadata, described, header_entries
from romhom.maps.formats.scan import DAMAGED, Scan, check_backing, inner_centre

MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MOST_PAGES = 1000
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# Dots per inch for printing, which may also be given per centimetre, and rounded.
_PRINTING = (72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 360, 400, 600, 720, 1200, 2400)
# ImageJ's calibrations from 0 to 3 are polynomials, and this one is none.
_UNCALIBRATED = 20
_GDAL_ITEM = re.compile(r'role="(scale|offset|unittype)"[^>]*>([^<]*)<')
_GDAL_KEYS = {"scale": "scale_factor", "offset": "add_offset", "unittype": "unit"}
_PALETTE = 3


def read_tiff(stream: IO[bytes], length: int, dataset: str | None) -> Scan:
    """Return one page. `dataset` is its number, from 0."""
    with require("tifffile", "formats").TiffFile(stream) as file:
        pages = [page for page in islice(file.pages, _MOST_PAGES) if not page.is_reduced]
        members = [
            Member(str(index), page.shape, np.dtype(page.dtype), partial(_data, page, length))
            for index, page in enumerate(pages)
        ]
        masks = [each for each, page in zip(members, pages, strict=True) if page.is_mask]
        chosen = choose([each for each in members if each not in masks], members, dataset)
        page = pages[int(chosen.name)]
        if page.samplesperpixel > 1 or page.photometric == _PALETTE:
            raise RomhomError(
                "it is a TIFF picture in colour, which holds no heights. Export them as one "
                "channel of 32-bit floats."
            )
        array = Container(members, length).grid(chosen)
        lit = np.ones(array.shape, bool)
        if (mask := int(chosen.name) + 1) < len(pages) and members[mask] in masks:
            lit &= members[mask].read() != 0
        # Orientations 5 to 8 are 1 to 4 with rows and columns swapped.
        turned, corner = divmod(int(page.tags.valueof("Orientation", 1)) - 1, 4)
        imagej = file.imagej_metadata or {}
        if imagej.get("cf") in (1, 2, 3):
            terms = [imagej.get(f"c{power}", 0) for power in range(imagej["cf"] + 2)]
            array = np.polynomial.polynomial.polyval(array.astype(np.float64), terms)
        own = _imagej(imagej) if imagej else _description(file, page)
        gdal = _GDAL_ITEM.findall(str(page.tags.valueof("GDAL_METADATA")))
        own |= {_GDAL_KEYS[role]: text for role, text in gdal}
        gap = {"no data": page.tags.valueof("GDAL_NODATA")}
        metadata = Metadata(own, _resolution(page, imagej, bool(turned)), gap)
    across = -1 if corner in (1, 2) else 1
    array, lit = ((each.T if turned else each)[:, ::across] for each in (array, lit))
    scan = described(array, metadata)
    scan.values[~lit] = np.nan
    top_first = corner < 2 if scan.top_first is None else scan.top_first
    scan = inner_centre(scan, imagej.get("xorigin"), imagej.get("yorigin"))
    return replace(scan, top_first=top_first, labels=None)


def _data(page: Any, length: int) -> Any:
    """Tifffile would fill the parts that are missing with zeros."""
    check_backing(page.chunks, length, "a tile")
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(parts) < math.prod(page.chunked) or not all(
        0 < at < at + n <= length for at, n in parts
    ):
        raise RomhomError(f"parts of its image of shape {page.shape} are missing. {DAMAGED}")
    try:
        return page.asarray()
    except (ImportError, KeyError, ValueError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise RomhomError(f"{error}. Install that, or save it without compression.") from error


def _imagej(entries: dict[str, Any]) -> dict[str, Any]:
    """Return what ImageJ's description says of the values. Its `unit` is that of the pixels."""
    function = entries.get("cf", _UNCALIBRATED)
    if function not in (0, 1, 2, 3, _UNCALIBRATED):
        raise RomhomError(
            f"its values need ImageJ's calibration function {function!r:.20}, which is no "
            "polynomial. Convert the image to 32 bits there, and save it again."
        )
    unit = _unescaped(entries.get("vunit", ""))
    line = {"add_offset": entries.get("c0"), "scale_factor": entries.get("c1")}
    return {"unit": "" if unit == "Gray Value" else unit} | (line if function == 0 else {})


def _unescaped(text: Any) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))


def _description(file: Any, page: Any) -> dict[str, Any]:
    """Return the entries of tifffile's or OME's description, or of lines of text."""
    if file.is_ome:
        sizes = dict(re.findall(r'PhysicalSize(\w+)="([^"]*)"', page.description))
        return {f"d{a} [{sizes.get(f'{a}Unit', 'um')}]": sizes.get(a) for a in "XY"}
    if page.description.startswith("{"):
        with suppress(ValueError):
            return dict(json.loads(page.description))
    return dict(header_entries(page.description.splitlines()[:_MOST_PAGES]))


def _resolution(page: Any, imagej: dict[str, Any], turned: bool) -> dict[str, Any]:
    """Return the pixel size that the resolution tags give, unless they are there for printing."""
    tags = [page.tags.valueof(f"{axis}Resolution") for axis in "XY"]
    tagged = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit", 2))
    unit = _unescaped(imagej.get("unit", "")) or tagged
    if not unit or not all(tag and all(tag) for tag in tags):
        return {}
    dots = [count / length for count, length in tags]
    if (dots[0] == 1 and "unit" not in imagej) or _is_for_printing(dots[0], unit):
        return {}
    units = unit, _unescaped(imagej.get("yunit", unit))
    names = "yx" if turned else "xy"
    return {f"d{a} [{each}]": 1 / n for a, each, n in zip(names, units, dots, strict=True)}


def _is_for_printing(dots: float, unit: str) -> bool:
    """An instrument's pixels make no whole number to the inch, unless they are metric: 254."""
    if unit == "cm":
        return any(dots == round(n / 2.54) or abs(dots - n / 2.54) < 0.03 for n in _PRINTING)
    return unit == "inch" and abs(dots - round(dots)) < 0.02 and round(dots) % 127 != 0
