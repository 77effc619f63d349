"""Units of length, as people write them and as other packages attach them to numbers."""

import re
from decimal import Decimal
from typing import Any

from romhom.errors import RomhomError

_METRIC = (
    ("k", "kilo", 1e3),
    ("", "", 1.0),
    ("c", "centi", 1e-2),
    ("m", "milli", 1e-3),
    ("u", "micro", 1e-6),
    ("μ", "micro", 1e-6),
    ("n", "nano", 1e-9),
    ("p", "pico", 1e-12),
)
LENGTHS = {
    **{f"{symbol}m": size for symbol, _, size in _METRIC},
    **{
        prefix + word: size
        for _, prefix, size in _METRIC
        for word in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(("micron", "microns"), 1e-6),
    **dict.fromkeys(("å", "angstrom", "angstroms", "ångström"), 1e-10),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
}
WAVES = ("wave", "waves", "wv", "wvs", "lambda", "λ")
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_LENGTH = re.compile(rf"({NUMBER})\s*([^\W\d]+)")


def find_unit(unit: str) -> float | None:
    """Return the length of a unit such as "nm" or "MicroMeters", or None for any other text."""
    # µ turns into Âµ where UTF-8 was read as Windows-1252, and into æ from a DOS code page.
    return LENGTHS.get(re.sub("^(âμ|î¼|æ)", "μ", unit.strip().casefold()))


def metres_in(unit: str) -> float:
    """Return the length of a unit, or refuse it."""
    if (size := find_unit(unit)) is None:
        raise RomhomError(
            f"the unit {unit!r:.40} is unknown; use km, m, cm, mm, um, nm, angstrom, pm or inch."
        )
    return size


def parse_length(text: str) -> float:
    """Return a length such as "12 mm" in metres. A bare number is in metres already."""
    text = text.strip().replace("−", "-")
    try:
        return float(text)
    except ValueError:
        found = _LENGTH.fullmatch(text)
    if found is None:
        raise RomhomError(f"{text!r:.40} is no length; write it as 0.012, 12mm or '1.2 cm'.")
    # In decimals, so that 1064nm is the very float that 1064e-9 is.
    return float(Decimal(found[1]) * Decimal(repr(metres_in(found[2]))))


def parse_unit(text: str) -> float:
    """Return in metres a unit by its name, such as "nm", or by its length, such as "632.8 nm"."""
    return parse_length(text) if re.match(r"\s*[-+.\d]", text) else metres_in(text)


def magnitude(name: str, value: Any, unit: str = "m") -> Any:
    """Return the number or array of `unit` in a quantity, and any other value as it is.

    Quantities are known by their methods, so that astropy, pint and xarray need not be imported.
    One without dimensions counts as a bare number.
    """
    if isinstance(value, list | tuple) and value and _converter(value[0]):
        return [magnitude(name, each, unit) for each in value]
    if hasattr(value, "dims") and hasattr(value, "attrs"):
        stated = str(value.attrs.get("units", value.attrs.get("unit", ""))).strip()
        value = value.data
        if unit and stated not in ("", "1", unit) and not _converter(value):
            if unit != "m":
                raise RomhomError(f"{name} is in {stated!r:.40}; give it in {unit}.")
            if (size := find_unit(stated)) is None:
                raise RomhomError(f"{name} is in {stated!r:.40}, which is no length. Convert it.")
            return value * size if size == 1 else value.astype(float) * size
    if (convert := _converter(value)) is None:
        return value
    for target in (unit, ""):
        try:
            return convert(target)
        except (TypeError, ValueError):
            continue
    found = getattr(value, "unit", None) or value.units
    raise RomhomError(f"{name} is in {found}; give it in {unit or 'plain numbers'}.")


def _converter(value: Any) -> Any:
    return getattr(value, "to_value", None) or getattr(value, "m_as", None)
