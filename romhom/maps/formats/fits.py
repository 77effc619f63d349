"""FITS images, through astropy. The first row is the lowest, unless the header says otherwise."""

import math
import re
import warnings
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from romhom._support.extras import require
from romhom._support.units import find_unit
from romhom.errors import RomhomError
from romhom.maps.formats.containers import Container, Member, choose, is_aside
from romhom.maps.formats.metadata import Metadata, as_text, described
from romhom.maps.formats.scan import DAMAGED, Scan, inner_centre
from romhom.maps.formats.table import to_number

MARK = b"SIMPLE  ="
_UNIT_IN_COMMENT = re.compile(r"\[([^\]]+)\]|\(([^)]+)\)|\bin (\w+)|^(\w+)(?:/\w+)?$")
_AXIS_COUNT = re.compile(rb"(?:NAXIS   |ZNAXIS  |TFIELDS )= *\+?\d{4}")
_MOST_UNITS = 1000
_NOT_INHERITED = "BSCALE", "BZERO", "BLANK"
_COORDINATE = re.compile(r"(CDELT|CRPIX|CRVAL|CROTA)[12]|(CD|PC)[12]_[12]|PC00[12]00[12]")
_TURNS = "CD1_2", "CD2_1", "PC1_2", "PC2_1", "PC001002", "PC002001", "CROTA1", "CROTA2"


def read_fits(stream: IO[bytes], length: int, dataset: str | None) -> Scan:
    """Return one image. `dataset` is an extension's name, or its number if it has none."""
    fits = require("astropy.io.fits", "formats")
    # Astropy makes a list of that length before it checks it.
    if found := _AXIS_COUNT.search(stream.read()):
        raise RomhomError(f"its header has {found[0].decode()}…, and FITS allows 999. {DAMAGED}")
    stream.seek(0)
    with warnings.catch_warnings():
        # Of cards that break the standard in harmless ways.
        warnings.simplefilter(
            "ignore", require("astropy.utils.exceptions", "formats").AstropyWarning
        )
        with fits.open(stream, memmap=False, do_not_scale_image_data=True) as units:
            members, headers = [], {}
            for index, unit in zip(range(_MOST_UNITS), units, strict=False):
                if unit.is_image and unit.shape:
                    name = unit.name if unit.name and unit.name not in headers else str(index)
                    read = partial(_data, unit, length)
                    members.append(Member(name, unit.shape, np.dtype(float), read))
                    headers[name] = _keys(unit.header)
            images = [each for each in members if len(each.extent) == 2]
            chosen = choose(
                [each for each in images if not is_aside(each)] or images, members, dataset
            )
            container, keys = Container(members, length), headers[chosen.name]
            common = _keys(units[0].header) if not units[0].shape else {}
            common = {key: value for key, value in common.items() if key not in _NOT_INHERITED}
            scan = described(container.grid(chosen), Metadata(keys, common))
            scan = container.with_amplitude(scan, [each for each in images if each != chosen])
    return _with_coordinates(scan, keys)


def _data(unit: Any, length: int) -> Any:
    place = unit.fileinfo()
    if not hasattr(unit, "compression_type") and place["datLoc"] + unit.size > length:
        raise RomhomError(
            f"its header promises an image of shape {unit.shape}, which ends at byte "
            f"{place['datLoc'] + unit.size:,}, and it has {length:,}. {DAMAGED}"
        )
    return unit.data


def _keys(header: Any) -> dict[str, Any]:
    """Return the cards, with the unit from a comment such as "[mm] pixel size" in the key."""
    keys = {}
    # ZSCALE belongs to compression, and ORIGIN names an institute.
    for card in (each for each in header.cards if each.keyword not in ("ZSCALE", "ORIGIN")):
        try:
            keys[card.keyword] = card.value
        except require("astropy.io.fits", "formats").VerifyError:  # Such as text without quotes.
            card.verify("silentfix")
            keys[card.keyword] = card.value
        found = _UNIT_IN_COMMENT.search(card.comment)
        if found and not re.fullmatch(r"B[A-Z]+|C[A-Z]+\d(_\d)?|PC\d_\d", card.keyword):
            unit = next(filter(None, found.groups()))
            if found[1] or find_unit(unit.partition("/")[0]) or "arcsec" in unit:
                keys[f"{card.keyword} [{unit}]"] = keys.pop(card.keyword)
    return keys


def _coordinates(keys: dict[str, Any]) -> dict[str, float]:
    """Return the cards of the linear coordinates, which some programs quote or leave blank."""
    numbers = {}
    for key in filter(_COORDINATE.fullmatch, keys):
        if (number := to_number(text := as_text(keys[key]))) is None:
            raise RomhomError(f"its {key} is {text!r:.40}. Write a number alone.")
        if not math.isnan(number):
            numbers[key] = number
    return numbers


def _with_coordinates(scan: Scan, keys: dict[str, Any]) -> Scan:
    """Apply the linear coordinates of the standard: CRVAL + CDELT·(pixel − CRPIX), from pixel 1."""
    stated = [str(keys.get(f"CUNIT{i}", "")).strip() for i in (1, 2)]
    units = [find_unit(unit or stated[0]) for unit in stated]
    # Angles on the sky and placeholders say nothing of a mirror.
    on_sky = re.match(r"RA-|DEC-|.LON|.LAT", str(keys.get("CTYPE1", "")))
    if on_sky or (any(stated) and not all(units)):
        return scan
    keys = _coordinates(keys)
    steps = [
        keys.get(f"CD{i}_{i}", keys.get(f"CDELT{i}", 0) * keys.get(f"PC{i}_{i}", 1)) for i in (1, 2)
    ]
    for key in _TURNS:
        if keys.get(key):
            raise RomhomError(
                f"its {key} is {keys[key]}, so its pixels are turned against its axes. Remove the "
                "key, and turn the map with rotated() (--rotate)."
            )
    if not all(steps) or (steps == [1, 1] and not all(units)):
        if keys.get("CRVAL1") or keys.get("CRVAL2"):
            return scan
        return inner_centre(scan, *(keys.get(f"CRPIX{i}", 0) - 1 for i in (1, 2)))
    x, y = (
        (keys.get(f"CRVAL{i}", 0) + step * (np.arange(size) + 1 - keys.get(f"CRPIX{i}", 0)))
        * (unit or 1)
        for i, step, unit, size in zip((1, 2), steps, units, scan.values.shape[::-1], strict=True)
    )
    placed = any(key in keys for key in ("CRPIX1", "CRVAL1"))
    xy_unit = 1.0 if all(units) else scan.xy_unit
    return replace(scan, axes=(x, y), has_origin=placed, xy_unit=xy_unit, labels=None)
