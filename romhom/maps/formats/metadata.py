"""What a file says about its numbers, in attributes, header keys, small members or text lines.

No standard names these things, so each is looked up under the names that people give it.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from romhom._support.checks import warn
from romhom._support.units import NUMBER, WAVES, find_unit
from romhom.errors import RomhomError
from romhom.maps.formats.scan import Packing, Scan

_UNIT = "heightunit zunit valueunit dataunit bunit unit"
_XY_UNIT = "xyunit lateralunit axisunit xunit lengthunit"
_PIXEL_UNIT = "pixelunit pixelsizeunit dxunit"
_PIXEL = (
    "pixelsize pixelpitch pixelspacing pixelscale pixelscl pixscale pixsize puplscal pixel "
    "lateralresolution gridspacing spacing pitch stepsize xycalibration"
)
_PIXEL_ALONG = "d{0} delta{0} {0}step step{0} {0}spacing {0}pix pixelsize{0} {0}pixelsize pixel{1}"
_WAVELENGTH = "wavelength wavelen lambda wvl"
_FACTOR = "scalefactor bscale zscale heightscale scaling"
_CONVERSION = "heightconversionfactor zconversionfactor"
_GAP = "fillvalue missingvalue missing nodata nodatavalue blank badvalue invalidvalue invalid"
_ROW_ORDER = "roworder displayorigin origin firstrow orientation"
_TITLE = "longname standardname name title channel quantity btype extname description"

_WAVEFRONT = re.compile(r"wave[ _-]?front|(?<![a-z])(wfe|opd)(?![a-z])", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)[(\[]\s*(?:in )?([^()\[\]]*)[)\]]\W*", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|(?<=[a-z])In|[ _/]+)([^\W\d_]+)")
_PER_PIXEL = re.compile(r"\s*(/|per )\s*(pixels?|pix|px)\b", re.IGNORECASE)
_AMOUNT = re.compile(rf"({NUMBER}|nan)[\s,;]*((?!x(?![a-z])|by\b|nan)[^\W\d]+)?", re.IGNORECASE)
_NEXT_ENTRY = re.compile(r"[,;]\s*(?=[^\W\d][\w ]{0,30}[:=])")
_ENTRY = re.compile(r"([^:=]+)[:=](.*)|([^,;\t]+)[,;\t](.*)|(\D+) ([-+.\d].*)")
_HEIGHTS_IN = re.compile(r"\b(?:heights?|values|surface|z) (?:in |[(\[])(\w+)", re.IGNORECASE)
_FIRST_ROW = re.compile(r"(?:(top|upper|u(?=[lr]))|bottom|lower|l(?=[lr]))[ _-]?(\w*)")
_LONGEST = 200


def split_label(label: str) -> tuple[str, str]:
    """Return the name, in plain lower case, and the unit in a label like "X (mm)" or "z_nm"."""
    label = unicodedata.normalize("NFKC", label[:_LONGEST])
    label, unit = _PER_PIXEL.sub("", label).strip(' \t\xa0"'), ""
    if found := _BRACKETED.fullmatch(label):
        label, unit = found.groups()
    elif found := _SUFFIXED.fullmatch(label):
        suffix = found[2].casefold()
        if suffix != "in" and (find_unit(suffix) or suffix in WAVES):
            label, unit = found.groups()
    return re.sub(r"[\W_]+", "", label.casefold()), unit.strip()


def names_a_wavefront(text: str) -> bool:
    """Tell whether a name or a title speaks of a wavefront, and so not of a surface."""
    return bool(_WAVEFRONT.search(text))


@dataclass(frozen=True)
class Entry:
    """One entry as the file has it, and the unit that its key carries."""

    key: str
    text: str
    unit: str

    def amounts(self) -> list[tuple[float, str]]:
        """Return each number with its unit, as in "2 x 3 mm". Other words leave none."""
        text = _PER_PIXEL.sub("", self.text).replace("−", "-")
        if "." not in text:
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        found = _AMOUNT.findall(text)
        if re.search(r"[^\s,;()\[\]x×]", _AMOUNT.sub("", text.casefold()).replace("by", "")):
            return []
        return [(float(number), unit or found[-1][1] or self.unit) for number, unit in found]


class Metadata:
    """Entries by name, whatever their case and punctuation. An earlier source overrules a later."""

    def __init__(self, *sources: Mapping[str, Any]) -> None:
        self._sources: list[dict[str, Entry]] = []
        for source in sources:
            self._sources.append({})
            for key, value in source.items():
                name, unit = split_label(str(key))
                if text := as_text(value):
                    name = re.sub("units$", "unit", name)
                    self._sources[-1].setdefault(name, Entry(str(key), text, unit))

    def find(self, names: str) -> Entry | None:
        """Return the first entry that has one of `names`, which spaces part."""
        found = (source.get(name) for source in self._sources for name in names.split())
        return next(filter(None, found), None)

    def text(self, names: str) -> str:
        """Return the text of that entry, or "" if there is none."""
        return entry.text if (entry := self.find(names)) else ""

    def lengths(self, names: str) -> list[tuple[float, float | None]]:
        """Return the sizes in that entry, each with its unit in metres. None: it has no unit."""
        amounts = entry.amounts() if (entry := self.find(names)) else []
        if all(0 < size < math.inf and (not unit or find_unit(unit)) for size, unit in amounts):
            return [(size, find_unit(unit)) for size, unit in amounts]
        return []


def as_text(value: Any) -> str:
    """Return a string, a number or a few of them as text, and anything else as ""."""
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("cp1252", errors="replace")
    if isinstance(value, str):
        return value[:_LONGEST].strip(" \t\xa0\0'\"")
    if isinstance(value, np.ndarray):
        value = list(value.flat[:5])
    if isinstance(value, list | tuple):
        return " ".join(map(as_text, value)) if len(value) < 5 else ""
    return str(value) if isinstance(value, int | float | np.number | np.bool_) else ""


def header_entries(lines: Iterable[str]) -> list[tuple[str, str]]:
    """Return the keys and values of lines like "# Pixel size: 2 mm" or "dx=1e-3, unit=nm"."""
    entries = []
    for line in lines:
        line = line[:_LONGEST].replace('"', "").replace("：", ":").strip(" \t#%!/*,;")
        line = " ".join(re.split("[ \xa0]+", line))
        for part in _NEXT_ENTRY.split(line):
            if found := _ENTRY.fullmatch(part):
                key, value = (group for group in found.groups() if group is not None)
                entries.append((key.strip(), value.strip(" \t,;")))
        if (found := _HEIGHTS_IN.search(line)) and (find_unit(found[1]) or found[1] in WAVES):
            entries.append(("height unit", found[1]))
    return entries


def describes_a_map(line: str) -> bool:
    """Tell whether a line gives a unit or a size, as a header does."""
    return bool(Metadata(dict(header_entries([line]))).find(f"{_UNIT} {_PIXEL} dx width"))


def described(array: Any, metadata: Metadata, name: str = "") -> Scan:
    """Return a 2-D array called `name` as a scan, with all that `metadata` says of it."""
    plain, suffix = split_label(name)
    unit = metadata.text(f"{plain}unit {_UNIT}") or suffix
    if (factor := metadata.find(_FACTOR)) and factor.amounts():
        unit = factor.amounts()[0][1] or unit
    xy_unit = find_unit(metadata.text(_XY_UNIT))
    pixel_size, pixel_unit = _pixel_size(metadata, xy_unit)
    array, packed = packing(array, metadata)
    if metadata.text("positive").lower() == "down":  # The CF conventions' mark of a depth.
        packed = replace(packed, factor=-packed.factor, offset=-packed.offset)
    scale = _wavelength(metadata) if unit.casefold() in WAVES else find_unit(unit)
    if conversion := metadata.find(_CONVERSION):
        scale = _converted(scale, conversion)
    return Scan(
        np.require(array, np.float64, ["C", "W"]),
        scale=scale,
        pixel_size=pixel_size,
        top_first=_top_first(metadata),
        xy_unit=xy_unit,
        pixel_unit=pixel_unit,
        unit="" if unit.casefold() in ("1", "none", "unknown") else unit,
        wavelength=_wavelength(metadata),
        wavefront=names_a_wavefront(" ".join([name, *map(metadata.text, _TITLE.split())])),
        packing=packed,
        labels=(),
    )


def _converted(scale: float | None, entry: Entry) -> float:
    """Return the height of a value of 1, by a line like "height conversion factor (-> m)=2e-7".

    Holographic microscopes state it for a radian, even where they have stored metres.
    """
    match [(size, find_unit(unit.lstrip("->→= "))) for size, unit in entry.amounts()]:
        case [(size, float(unit))] if size and math.isfinite(size):
            if scale in (None, 1.0) or math.isclose(scale or 0, size * unit, rel_tol=1e-3):
                return scale or size * unit
    raise RomhomError(
        f"its {entry.key}, {entry.text!r:.40}, is no length, or contradicts the unit of its "
        'heights. Write it as "height conversion factor (-> m)=2e-7", or remove that line.'
    )


def packing(stored: Any, metadata: Metadata) -> tuple[Any, Packing]:
    """Return the numbers in their true type, and how they are packed, as NetCDF and FITS say it."""

    def numbers(names: str, *defaults: float) -> Sequence[float]:
        found = [number for number, _ in entry.amounts()] if (entry := metadata.find(names)) else []
        if entry and len(found) != len(defaults):
            warn(f"The file's {entry.key}, {entry.text!r:.40}, is not understood, and not applied.")
        return found if len(found) == len(defaults) else defaults

    (factor,), (offset,) = numbers(_FACTOR, 1.0), numbers("addoffset bzero", 0.0)
    if factor == 0 or not math.isfinite(factor + offset):
        raise RomhomError(f"it scales its numbers by {factor:g} and adds {offset:g}. Correct that.")
    if (entry := metadata.find("scale")) and [size for size, _ in entry.amounts()] not in ([], [1]):
        warn(
            f"The file's {entry.key}, {entry.text}, may be that of the heights or of the pixels, "
            "so it is not applied. Call it scale_factor or pixel_size."
        )
    (low,), (high,) = numbers("validmin", -math.inf), numbers("validmax", math.inf)
    low, high = numbers("validrange", low, high)
    gaps = tuple(
        mark
        for entry in filter(None, map(metadata.find, _GAP.split()))
        for mark, word in entry.amounts()
        if not word
    )
    if stored.dtype.kind not in "iu":
        return stored, Packing(factor, offset, gaps, (low, high))
    packed = Packing(factor, offset, gaps, (low, high))
    kind = {"true": "u", "false": "i"}.get(metadata.text("unsigned").lower(), stored.dtype.kind)
    if kind != stored.dtype.kind:
        stored, packed = _with_other_sign(stored, packed, kind)
    # Limits are meant to be stored numbers too, but many files give them as values, in floats.
    limits = " ".join(map(metadata.text, ("validmin", "validmax", "validrange")))
    if "." in limits and np.isnan(packed.blanked(stored)).mean() > 0.5:
        low, high = sorted((end - offset) / factor for end in (low, high))
        packed = replace(packed, valid=(low - 0.5, high + 0.5))
    return stored, packed


def _with_other_sign(stored: Any, packed: Packing, kind: str) -> tuple[Any, Packing]:
    """Classic NetCDF has signed integers only, for the marks and the limits too."""
    turn = 256**stored.itemsize
    least, shift = (-turn / 2, turn) if kind == "u" else (turn / 2, -turn)
    low, high, *gaps = (
        number + shift * (least <= number < least + turn / 2)
        for number in (*packed.valid, *packed.gaps)
    )
    stored = stored.view(stored.dtype.str.replace(stored.dtype.kind, kind))
    return stored, replace(packed, gaps=tuple(gaps), valid=(low, high))


def _pixel_size(
    metadata: Metadata, xy_unit: float | None
) -> tuple[tuple[float, float] | None, float | None]:
    """Return the size of a pixel, and its unit."""
    sizes = metadata.lengths(_PIXEL_ALONG.format("x", "width"))[:1]
    sizes += metadata.lengths(_PIXEL_ALONG.format("y", "height"))[:1]
    # A resolution without a unit is as likely a count of pixels.
    sizes = sizes or metadata.lengths(_PIXEL) or [s for s in metadata.lengths("resolution") if s[1]]
    if len(sizes) not in (1, 2):
        return None, None
    (dx, x_unit), (dy, y_unit) = sizes[0], sizes[-1]
    unit = x_unit or y_unit or find_unit(metadata.text(_PIXEL_UNIT)) or xy_unit
    if not x_unit and metadata.find("xunit"):
        y_unit = y_unit or find_unit(metadata.text("yunit"))
    return (dx, dy * (y_unit / unit) if unit and y_unit else dy), unit


def _wavelength(metadata: Metadata) -> float | None:
    """A bare wavelength shows its unit by its size: only one of them makes it light."""
    for size, unit in metadata.lengths(_WAVELENGTH)[:1]:
        for each in [unit] if unit else [1.0, 1e-3, 1e-6, 1e-9]:
            if 1e-7 < size * each < 2e-5:
                return size * each
    return None


def _top_first(metadata: Metadata) -> bool | None:
    found = _FIRST_ROW.fullmatch(text := metadata.text(_ROW_ORDER).lower())
    if found and found[2] in ("r", "right"):
        raise RomhomError(
            f"its first pixel is at the {text!r}. Save it with x rising to the right."
        )
    if found and found[2] in ("", "l", "left", "first", "down", "up"):
        return bool(found[1])
    return {"true": True, "1": True, "false": False, "0": False}.get(
        metadata.text("topfirst").lower()
    )
