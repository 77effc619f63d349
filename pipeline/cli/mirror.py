"""The options that read and prepare a map, which `inspect` and `scatter` share.

`takes_map_options` puts all of them in the place of a command's parameter `options`:

    @takes_map_options
    def inspect(file: Path, options: MapOptions, plot: PlotOption = None, as_json: AsJson = False):
        if is_a_map:
            show(describe_map(file, options, plot=plot, as_json=as_json), as_json)
"""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import romhom
from pipeline.cli.lengths import length_option, one_or_two_lengths
from romhom._support.checks import warn
from romhom._support.files import expanded
from romhom.errors import RomhomError
from romhom.maps import MirrorMap, SurfaceFit, read_map
from romhom.maps.fitting import DEFAULT_TERMS

_PREPARING = "Preparing a map, in this order"

PlotOption = Annotated[
    Path | None, typer.Option("--plot", help="Draw it, as a .png, .pdf or .svg file.")
]


def _reading(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading a map", **settings)


def _preparing(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=_PREPARING, **settings)


def _length(text: str, **settings: Any) -> Any:
    return length_option(text, rich_help_panel=_PREPARING, **settings)


@dataclass(frozen=True)
class MapOptions:
    """How to read and prepare a map. Lengths are in metres."""

    # Typer would take a tuple for an option of two words.
    pixel_size: Annotated[
        Any,
        _reading(
            "Of a pixel: 2mm, or 2x3mm for x and y.", parser=one_or_two_lengths, metavar="SIZE"
        ),
    ] = None
    unit: Annotated[
        str | None,
        _reading("Of the heights: nm, um or the like; 632.8nm for waves; or a number of metres."),
    ] = None
    xy_unit: Annotated[str | None, _reading("Of positions that the file gives bare.")] = None
    scale: Annotated[
        float | None, _reading("Multiply the heights: 0.5 for a reflected wavefront.")
    ] = None
    gap: Annotated[float | None, _reading("The number that marks an unmeasured pixel.")] = None
    columns: Annotated[
        str | None,
        _reading("Of a list of points, by heading or from 1; or 'grid'.", metavar="X,Y,Z"),
    ] = None
    dataset: Annotated[str | None, _reading("The array, where the file holds several.")] = None
    top_first: Annotated[
        bool, _reading("A bare grid's first row is the highest y.", "--top-first")
    ] = False
    index_base: Annotated[
        int, _reading("A Finesse map's optical centre counts from 1, or from 0.")
    ] = 1

    fill_holes: Annotated[
        int | None, _preparing("Fill holes of up to this size.", metavar="PIXELS", min=0)
    ] = None
    recentre: Annotated[bool, _preparing("Put the beam on the centroid.", "--recentre")] = False
    times: Annotated[
        list[Path] | None, _preparing("Combine with this map, such as absorption.", metavar="MAP")
    ] = None
    rotate: Annotated[
        float | None, _preparing("Turn the mirror from x towards y.", metavar="DEGREES")
    ] = None
    aperture: Annotated[float | None, _length("The mirror's radius.")] = None
    crop: Annotated[float | None, _length("Keep a square of this half-width.")] = None
    zernike: Annotated[
        float | None,
        _length("Flatten by Zernike terms on a disc of this radius.", metavar="RADIUS"),
    ] = None
    offset: Annotated[
        tuple[float, float] | None, _length("Where the beam hits.", metavar="X Y")
    ] = None
    flatten: Annotated[
        bool, _preparing("Remove piston, tilt and curvature, weighted by --spot.", "--flatten")
    ] = False
    remove: Annotated[
        str | None,
        _preparing("Flatten by some of piston,tilt,curvature,astigmatism.", metavar="TERMS"),
    ] = None
    spot: Annotated[float | None, _length("The spot size that weights the fit and the rms.")] = None


@dataclass(frozen=True)
class PreparedMap:
    """A map that is ready for use, and what was done to it."""

    mirror: MirrorMap
    spot: float | None
    filled_pixels: int
    removed: SurfaceFit | None

    def numbers(self) -> dict[str, Any]:
        """Return the facts for programs, in SI units."""
        mirror, removed = self.mirror, self.removed and asdict(self.removed)
        if self.removed and removed and self.removed.radius:
            removed["zernike"] = [[n, m, size] for (n, m), size in self.removed.zernike.items()]
        return {
            "rows": mirror.y.size,
            "columns": mirror.x.size,
            "pixel_size": [np.diff(axis).mean().item() for axis in (mirror.x, mirror.y)],
            "x": mirror.x[[0, -1]].tolist(),
            "y": mirror.y[[0, -1]].tolist(),
            "mirror_pixels": int(np.count_nonzero(mirror.amplitude)),
            "holes": mirror.holes().tolist(),
            "filled_pixels": self.filled_pixels,
            "rms": mirror.rms(),
            "spot": self.spot,
            "weighted_rms": self.spot and mirror.rms(self.spot),
            "removed": removed,
        }

    def words(self) -> dict[str, str]:
        """Return the facts for people, with units."""
        mirror, facts = self.mirror, self.mirror.facts()
        dx, dy = (1e3 * np.diff(axis).mean() for axis in (mirror.x, mirror.y))
        count, padded, rest = facts["mirror"].partition(", zeros")
        facts["mirror"] = f"{count} of {dx:.6g} by {dy:.6g} mm"
        if padded:
            facts["mirror"] += f"{padded}{rest}: --aperture gives it an edge"
        if self.spot is not None:
            weighted = 1e9 * mirror.rms(self.spot)
            facts["height"] += f", {weighted:.4g} nm under a spot of {1e3 * self.spot:.5g} mm"
        if "holes" in facts:
            facts["holes"] += f", which absorb: --fill-holes {mirror.holes()[0]} fills all"
        if self.filled_pixels:
            facts["filled"] = f"{self.filled_pixels:,} pixels"
        if self.removed is not None:
            facts["removed"] = "\n".join(map(" ".join, self.removed.facts().items()))
        return facts


def takes_map_options(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command` with one Typer option for each field of its parameter `options`."""
    shared = inspect.signature(MapOptions).parameters
    own = [
        each for each in inspect.signature(command).parameters.values() if each.name != "options"
    ]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]

    @wraps(command)
    def run(**arguments: Any) -> None:
        options = MapOptions(**{name: arguments.pop(name) for name in shared})
        command(options=options, **arguments)

    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def describe_map(
    path: Path, options: MapOptions, *, plot: Path | None = None, as_json: bool = False
) -> dict[str, Any]:
    """Return the facts of a prepared map, ready for `show`, and draw it if `plot` names a file."""
    prepared = prepare_map(path, options)
    facts = prepared.numbers() if as_json else prepared.words()
    if plot is not None:
        refuse_overwriting(plot, path)
        romhom.plots.plot_map(prepared.mirror).save(plot)
    return {"kind": "map", **facts}


def prepare_map(path: Path, options: MapOptions, beam_spot: float | None = None) -> PreparedMap:
    """Read a map and take the steps that `options` names. `beam_spot` stands in for --spot."""
    raw = mirror = read_map(
        path,
        pixel_size=options.pixel_size,
        unit=options.unit,
        dataset=options.dataset,
        top_first=options.top_first,
        index_base=options.index_base,
        fill_holes=False,
        xy_unit=options.xy_unit,
        columns=options.columns and _columns(options.columns),
        gap=options.gap,
        scale=options.scale,
    )
    if options.fill_holes:
        mirror = mirror.filled(options.fill_holes)
    filled = int(np.count_nonzero(mirror.amplitude) - np.count_nonzero(raw.amplitude))
    if options.recentre:
        mirror = mirror.recentred()
    for other in options.times or ():
        mirror = _combined(mirror, other, options.index_base)
    if options.rotate is not None:
        mirror = mirror.rotated(math.radians(options.rotate))
    if options.aperture is not None:
        mirror = mirror.with_aperture(options.aperture)
    if options.crop is not None:
        mirror = mirror.cropped(options.crop)

    # A Zernike disc belongs to the mirror, and a Gaussian weight follows the beam.
    spot, removed = beam_spot if options.spot is None else options.spot, None
    terms = DEFAULT_TERMS if options.remove is None else options.remove.replace(",", " ").split()
    if options.zernike is not None:
        removed = mirror.fit(radius=options.zernike, terms=terms)
        mirror = mirror.flattened(radius=options.zernike, terms=terms)
    if options.offset is not None:
        mirror = mirror.with_beam_at(*options.offset)
    if removed is None and (options.flatten or options.remove is not None):
        removed, mirror = mirror.fit(spot, terms=terms), mirror.flattened(spot, terms=terms)
    return PreparedMap(mirror, spot, filled, removed)


def refuse_overwriting(output: Path, *inputs: Path | None) -> None:
    """Refuse an output that is one of the command's other files."""
    if any(
        other is not None and expanded(output).resolve() == expanded(other).resolve()
        for other in inputs
    ):
        raise RomhomError(f"{output} would be overwritten. Give the output a name of its own.")


def _columns(text: str) -> str | list[int | str]:
    words = [word.strip() for word in text.split(",")]
    return text if text == "grid" else [int(word) if word.isdecimal() else word for word in words]


def _combined(mirror: MirrorMap, path: Path, index_base: int) -> MirrorMap:
    other = read_map(path, index_base=index_base, fill_holes=False)
    with suppress(RomhomError):  # One grid, or two frames of one camera.
        return mirror * other
    covered = MirrorMap(other.x, other.y).resampled(mirror.x, mirror.y).amplitude
    if lost := np.count_nonzero(mirror.amplitude[covered == 0]):
        warn(f"{path} is smaller than the mirror, so the {lost:,} pixels beyond it are dark.")
    return mirror * other.resampled(mirror.x, mirror.y)
