"""The interpolants that ship with romhom, scaled to any mirror and wavelength.

A kernel depends on x/w, x₀/w and (Re 1/q − Re 1/q′)·w²/λ alone, so each is stored for a half-width
of 1. `make library` makes each `.h5` file in this folder from the `.toml` file of the same name,
and lists them in `index.json`, so that a choice opens one file only.
"""

import json
import math
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from romhom._support.checks import finite, positive, whole
from romhom.beams import DEFAULT_WAVELENGTH
from romhom.coverage import MAX_BEAM_BYTES, MAX_ORDER, MAX_SAMPLES
from romhom.errors import RomhomError
from romhom.interpolant import Interpolant
from romhom.modes import MAX_MODE_INDEX, reach

__all__ = ["select"]

FOLDER = Path(__file__).parent
INDEX = FOLDER / "index.json"


class Family(NamedTuple):
    """A line of the index: what a file covers on a half-width of 1."""

    name: str
    nodes: int
    max_order: int
    min_spot: float
    max_spot: float
    max_offset: float
    max_chirp: float


class _Task(NamedTuple):
    min_spot: float
    max_spot: float
    max_order: int
    half_width: float
    max_offset: float
    max_defocus: float
    wavelength: float


def select(
    spot_range: tuple[float, float],
    max_order: int,
    half_width: float,
    *,
    max_offset: float = 0.0,
    max_defocus: float = 0.0,
    wavelength: float = DEFAULT_WAVELENGTH,
) -> Interpolant:
    """Return the shipped interpolant with the fewest nodes that can be scaled to these beams.

    Parameters
    ----------
    spot_range : (float, float)
        The smallest and the largest spot size, in metres.
    max_order : int
        The highest mode order that will be asked for.
    half_width : float
        How far the mirror extends from the map's axis, in metres. The result covers that, or as
        much of it as the beams reach.
    max_offset : float, optional
        How far the beam may be from the axis, in x and in y, in metres.
    max_defocus : float, optional
        The largest |Re 1/q − Re 1/q′|, in 1/m. Above zero, q and q′ may each have any spot size of
        the range. At zero they must be the same beam.
    wavelength : float, optional
        The wavelength in the beams' medium, in metres. It matters only with `max_defocus`.

    Returns
    -------
    Interpolant
        Already scaled to the mirror.

    Raises
    ------
    RomhomError
        If no shipped interpolant fits. The message then gives a specification for `romhom build`,
        or says why none can be built.

    Examples
    --------
    >>> interpolant = romhom.library.select((0.05, 0.07), max_order=10, half_width=0.16)
    >>> interpolant.in_range(romhom.BeamParameter(w0=12e-3, z=2160.0))
    True
    """
    try:
        w_min, w_max = spot_range
    except (TypeError, ValueError):
        raise RomhomError(f"spot_range is {spot_range!r}; give (w_min, w_max).") from None
    task = _Task(
        positive("a spot size", w_min),
        positive("a spot size", w_max),
        whole("max_order", max_order, most=MAX_MODE_INDEX),
        positive("half_width", half_width),
        _size("max_offset", max_offset, "m"),
        _size("max_defocus", max_defocus, "1/m"),
        positive("wavelength", wavelength),
    )
    return _select(task)


@lru_cache(maxsize=64)
def _select(task: _Task) -> Interpolant:
    w_min, w_max, max_order, half_width, max_offset, max_defocus, wavelength = task
    if w_min > w_max:
        raise RomhomError(f"spot_range runs from {w_min:g} down to {w_max:g}; swap the two.")
    needed = min(half_width, 1.001 * reach(max_order) * w_max + max_offset)
    chirp = math.pi * max_defocus / wavelength
    for family in families():
        if (
            family.max_order < max_order
            or (max_offset and not family.max_offset)
            or (chirp and not family.max_chirp)
            # Centred, matched beams get the tighter tolerance, and weights in the older format.
            or ((family.max_offset or family.max_chirp) and not (max_offset or chirp))
        ):
            continue
        narrowest, widest = max(needed, w_max / family.max_spot), w_min / family.min_spot
        if max_offset:
            narrowest = max(narrowest, max_offset / family.max_offset)
        if chirp:
            widest = min(widest, math.sqrt(family.max_chirp / chirp))
        if narrowest <= widest * (1 + 1e-10):
            return _load(family.name).scaled(min(max(half_width, narrowest), widest))
    raise RomhomError(_how_to_build(task._replace(half_width=max(needed, max_offset))))


@cache
def families() -> list[Family]:
    """Return the index of the shipped interpolants, from the fewest nodes up."""
    return [Family(**line) for line in json.loads(INDEX.read_bytes())["families"]]


@cache
def _load(name: str) -> Interpolant:
    return Interpolant.load(FOLDER / f"{name}.h5")


def _size(name: str, value: float, unit: str) -> float:
    if (size := finite(name, value, unit)) < 0:
        raise RomhomError(f"{name} is {size:g}; give its size, zero or above.")
    return size


def _how_to_build(task: _Task) -> str:
    w_min, w_max, max_order, half_width, max_offset, max_defocus, wavelength = task
    farthest = min(half_width + max_offset, reach(max_order) * w_max)
    wavenumber = 2 * math.sqrt(4 * max_order + 25) / w_min
    wavenumber += 2 * math.pi * max_defocus / wavelength * farthest
    periods = half_width * wavenumber / math.pi  # Of the fastest kernel, along the whole axis.
    samples = 2 * max(100, math.ceil(30 * periods)) + 1
    beams = 1 if w_min == w_max else 8 if max_offset or max_defocus else 100
    wanted, spans = f"order {max_order}, spot sizes from {w_min:.6g} m to {w_max:.6g} m", ""
    for name, size, unit in (("offset", max_offset, "m"), ("defocus", max_defocus, "1/m")):
        if size:
            wanted += f", {name} up to {size:.6g} {unit}"
            spans += f"{name} = {{ min = 0, max = {size!r}, samples = 4 }}\n"
    rows = math.comb(max_order + 2, 2) << (bool(max_offset) + bool(max_defocus))
    most = min(MAX_SAMPLES, 2 * (MAX_BEAM_BYTES // (8 * rows)) - 1)
    if max_order > MAX_ORDER or 0.8 * samples > most:  # The estimate has that much to spare.
        return (
            f"No shipped interpolant covers {wanted} on a half-width of {half_width:.6g} m. A "
            f"build would need about {samples:,} samples, and takes orders up to {MAX_ORDER} and "
            f"here {most:,} samples. Check the units, narrow the ranges, or use DirectQuadrature."
        )
    return f"""\
No shipped interpolant covers {wanted}
on a half-width of {half_width:.6g} m. Narrow the ranges, or save this as wider.toml, and run
`romhom build wider.toml -o wider.h5 --no-store`:

max_order = {max_order}
tolerance = 1e-12
wavelength = {wavelength!r}

[grid]
half_width = {half_width!r}
samples = {min(samples, most)}

[beam]
w0 = {{ min = {w_min!r}, max = {w_max!r}, samples = {beams}, spacing = "log" }}
z = {{ min = 0, max = 0, samples = 1 }}
{spans}"""
