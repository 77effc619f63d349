"""A mirror's surface on a rectangular grid, and the steps that prepare it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Indices, Reals, read_only
from romhom._support.checks import finite, whole
from romhom._support.display import html_table
from romhom._support.files import PathLike
from romhom.errors import RomhomError
from romhom.maps.fitting import DEFAULT_TERMS, TERMS, SurfaceFit, Weighting, fit_surface
from romhom.maps.formats.finesse_exchange import check_finesse_map, finesse_map, write_map
from romhom.maps.grid.combining import Grid, on_pixels_of
from romhom.maps.grid.holes import SMALL_HOLE, fill, hole_sizes, small_holes
from romhom.maps.grid.layers import as_axis, as_layers, step_bound
from romhom.maps.grid.plausibility import length_on, warn_of_padding
from romhom.maps.grid.provenance import Provenance
from romhom.maps.grid.sampling import (
    EDGE,
    Mask,
    centroid,
    covering,
    disc,
    grid_in_words,
    sample,
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MirrorMap:
    """A mirror's surface height and amplitude on a rectangular grid. It is immutable.

    Each method returns a new map, which shares the arrays that did not change. `a * b` adds the
    heights and multiplies the amplitudes. `part - reference` subtracts the heights, and keeps the
    part's amplitude where both are measured. Two frames of one camera are combined pixel by pixel.

    The arrays may be quantities of astropy or pint, xarrays with named dimensions, or masked
    arrays. A masked pixel, or NaN in an xarray, is unmeasured: it gets amplitude 0 and height 0.

    Parameters
    ----------
    x, y : array_like
        Ascending axes, in metres. The beam's axis is x = y = 0.
    height : array_like, shape (len(y), len(x)), optional
        In metres, out of the front face and towards the beam. The default is 0.
    amplitude : array_like, shape (len(y), len(x)), optional
        The factor on the field, which is 0 where there is no mirror. The default is 1.

    Raises
    ------
    RomhomError
        If an axis does not ascend, a shape does not fit the axes, or a value is not finite.

    Examples
    --------
    >>> x = np.linspace(-0.16, 0.16, 101)
    >>> sag = np.add.outer(np.square(x), np.square(x)) / 4490
    >>> mirror = romhom.MirrorMap(x, x, height=sag).with_aperture(0.15)
    >>> round(mirror.fit(spot=0.06).radius_of_curvature)
    2245
    """

    __slots__ = ("__dict__", "__weakref__", "_known_bound", "_provenance")

    x: Reals
    y: Reals
    height: Reals
    amplitude: Reals
    if TYPE_CHECKING:  # No fields: `vars` and `dataclasses.replace` see the arrays alone.
        _provenance: Provenance
        _known_bound: float | None

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        height: ArrayLike | None = None,
        amplitude: ArrayLike | None = None,
    ) -> None:
        heights, amplitudes, bound = as_layers(x, y, height, amplitude)
        _assign(self, x, y, heights, amplitudes, Provenance(), bound)

    def with_aperture(self, radius: float) -> "MirrorMap":
        """Return the map with amplitude 0 further than `radius` metres from the beam's axis."""
        inside = disc(self.x, self.y, length_on("radius", radius, self.x, self.y))
        edged = self._provenance._replace(padded=False)
        return _trusted(self.x, self.y, self.height, self.amplitude * inside, edged)

    def with_beam_at(self, x: float, y: float) -> "MirrorMap":
        """Return the map with its axes shifted, so that the beam hits what is now (x, y) metres."""
        x, y = finite("x", x), finite("y", y)
        placed = self._provenance._replace(frame=None)
        return _trusted(self.x - x, self.y - y, self.height, self.amplitude, placed)

    def recentred(self) -> "MirrorMap":
        """Return the map with the beam on the centroid of the pixels whose amplitude is not 0."""
        x, y = (
            float(np.interp(index, np.arange(axis.size), axis))
            for index, axis in zip(centroid(self._lit()), (self.x, self.y), strict=True)
        )
        frame, padded = self._provenance
        moved = Provenance(frame and frame._replace(x=frame.x - x, y=frame.y - y), padded)
        return _trusted(self.x - x, self.y - y, self.height, self.amplitude, moved)

    def cropped(self, half_width: float | None = None) -> "MirrorMap":
        """Return the square within `half_width` metres of the beam, or else trim dark margins."""
        if half_width is None:
            lit = self._lit()
            columns, rows = np.flatnonzero(lit.any(axis=0)), np.flatnonzero(lit.any(axis=1))
        else:
            reach = length_on("half_width", half_width, self.x, self.y) * EDGE
            columns, rows = (np.flatnonzero(abs(axis) <= reach) for axis in (self.x, self.y))
        if min(columns.size, rows.size) < 2:
            raise RomhomError(
                f"Cropping leaves {rows.size} × {columns.size} pixels, and a map needs 2 × 2. "
                "Give a larger half_width, in metres."
            )
        up, across = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        height, amplitude = self.height[up, across].copy(), self.amplitude[up, across].copy()
        return _trusted(self.x[across], self.y[up], height, amplitude, self._provenance)

    def rotated(self, angle: float) -> "MirrorMap":
        """Return the mirror turned about the beam's axis by `angle` radians, from x towards y.

        Quarter turns are exact. Any other angle interpolates, on a grid that holds the mirror.
        """
        angle = finite("angle", angle, "rad")
        turns, turned = angle / (math.pi / 2), self._provenance._replace(frame=None)
        if abs(turns - round(turns)) < 1e-12:
            x, y, height, amplitude = self.x, self.y, self.height, self.amplitude
            for _ in range(round(turns) % 4):
                x, y, height, amplitude = -y[::-1], x, height[::-1].T, amplitude[::-1].T
            return _trusted(x, y, height.copy(), amplitude.copy(), turned)
        cos, sin = math.cos(angle), math.sin(angle)
        landing = (cos * self.x - sin * self.y[:, None], sin * self.x + cos * self.y[:, None])
        x, y = covering(landing[0][self._lit()], self.x), covering(landing[1][self._lit()], self.y)
        sources = cos * x + sin * y[:, None], cos * y[:, None] - sin * x
        return adopt(x, y, *sample((self.x, self.y), self.height, self.amplitude, *sources), turned)

    def resampled(self, x: ArrayLike, y: ArrayLike) -> "MirrorMap":
        """Return the map interpolated onto other axes, with amplitude 0 beyond its own.

        This is for combining maps, and for a grid that is too coarse or uneven.
        """
        x, y = as_axis("x", x), as_axis("y", y)
        layers = sample((self.x, self.y), self.height, self.amplitude, x, y[:, None])
        return adopt(x, y, *layers, self._provenance)

    def scaled(self, factor: float) -> "MirrorMap":
        """Return the map with its heights times `factor`: 0.5 for a reflected wavefront."""
        factor = finite("factor", factor, "")
        with np.errstate(over="ignore"):
            return self._with(self.height * factor if factor else None, self.amplitude)

    def __mul__(self, other: "MirrorMap") -> "MirrorMap":
        if not isinstance(other, MirrorMap):
            return NotImplemented
        height, amplitude = self._layers_of(other, "*")
        return self._combined(other, self.height + height, self.amplitude * amplitude)

    def __sub__(self, other: "MirrorMap") -> "MirrorMap":
        if not isinstance(other, MirrorMap):
            return NotImplemented
        height, amplitude = self._layers_of(other, "-")
        return self._combined(other, self.height - height, self.amplitude * (amplitude != 0))

    def fit(
        self,
        spot: float | None = None,
        *,
        radius: float | None = None,
        terms: Iterable[str] = DEFAULT_TERMS,
    ) -> SurfaceFit:
        """Return what `flattened` removes, given the same arguments."""
        return fit_surface(self.height, self._weighting(spot, radius), terms)

    def flattened(
        self,
        spot: float | None = None,
        *,
        radius: float | None = None,
        terms: Iterable[str] = DEFAULT_TERMS,
    ) -> "MirrorMap":
        """Return the map with a fitted piston, tilt and curvature removed.

        Pixels of amplitude 0 take no part in the fit, and have height 0 afterwards.

        Parameters
        ----------
        spot : float, optional
            Weight the fit by exp(−2r²/spot²) about the beam's axis, in metres.
        radius : float, optional
            Fit Zernike terms on this disc instead, in metres. With neither, all pixels count alike.
        terms : iterable of str, optional
            Which of "piston", "tilt", "curvature" and "astigmatism" to remove.

        Raises
        ------
        RomhomError
            If both `spot` and `radius` are given, or too few pixels take part.
        """
        height = self.height - self.fit(spot, radius=radius, terms=terms).height(self.x, self.y)
        height[self.amplitude == 0] = 0
        return self._with(height, self.amplitude)

    def rms(self, spot: float | None = None, *, radius: float | None = None) -> float:
        """Return the rms height about its mean, in metres, weighted as in `flattened`."""
        return self._weighting(spot, radius).rms(self.height)

    def holes(self) -> Indices:
        """Return the pixel count of each patch of amplitude 0 in the mirror, largest first."""
        return hole_sizes(self.amplitude == 0)

    def filled(self, max_pixels: int = SMALL_HOLE) -> "MirrorMap":
        """Return the map with each hole of up to `max_pixels` filled smoothly from its rim."""
        holes = small_holes(self.amplitude == 0, whole("max_pixels", max_pixels, least=1))
        if not holes.any():
            return self
        # Filling would flatten the mirror's curvature, so that is set aside.
        figure = fit_surface(self.height, self._evenly, TERMS).height(self.x, self.y)
        height = np.where(holes, figure + fill(self.height - figure, holes), self.height)
        amplitude = np.where(holes, 1 + fill(self.amplitude - 1, holes), self.amplitude)
        return self._with(height, amplitude)

    def save(self, path: PathLike, *, absorption: PathLike | None = None) -> None:
        """Write the height as a Finesse text map, and the amplitude as a second, `absorption`."""
        write_map(self.x, self.y, self.height, self.amplitude, path, absorption)

    def to_finesse(self) -> Any:
        """Return a `finesse.knm.Map` whose `opd` is the height. The signs are the same."""
        return finesse_map(self.x, self.y, self.height, self.amplitude)

    @classmethod
    def from_finesse(cls, map: Any) -> "MirrorMap":
        """Return the present arrays of a `finesse.knm.Map`."""
        check_finesse_map(map)
        return cls(map.x, map.y, height=map.opd, amplitude=map.amplitude)

    def __repr__(self) -> str:
        return f"<MirrorMap: {'; '.join(self.facts().values())}>"

    def _repr_html_(self) -> str:
        return html_table("Mirror map", self.facts())

    def facts(self) -> dict[str, str]:
        """Return a summary, as text with units."""
        lit, holes = np.count_nonzero(self.amplitude), self.holes()
        facts = {"grid": grid_in_words(self.x, self.y), "mirror": f"{lit:,} pixels"}
        if self._provenance.padded:
            facts["mirror"] += ", zeros around it included"
        if lit:
            facts["height"] = f"{self._evenly.rms(self.height) * 1e9:.4g} nm rms"
        if holes.size:
            plural = "s" * (holes.size > 1)
            facts["holes"] = f"{holes.sum():,} pixels in {holes.size:,} hole{plural}"
        return facts

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy, or a map sent to a worker, would otherwise come with writable arrays.
        return adopt, (self.x, self.y, self.height, self.amplitude, self._provenance)

    @property
    def _step_bound(self) -> float:
        """A height by which no slope rises from one pixel to the next."""
        if (bound := self._known_bound) is None:
            object.__setattr__(self, "_known_bound", bound := step_bound(self.height))
        return bound

    @property
    def _evenly(self) -> Weighting:
        return Weighting(self.x, self.y, self._lit(), None, None)

    def _with(self, height: Reals | None, amplitude: Reals) -> "MirrorMap":
        return adopt(self.x, self.y, height, amplitude, self._provenance)

    def _layers_of(self, other: "MirrorMap", operator: str) -> tuple[Reals, Reals]:
        here, there = (Grid(each.x, each.y, each._provenance.frame) for each in (self, other))
        return on_pixels_of(here, there, (other.height, other.amplitude), operator)

    def _combined(self, other: "MirrorMap", height: Reals, amplitude: Reals) -> "MirrorMap":
        height[amplitude == 0] = 0
        a, b = self._provenance, other._provenance
        padded = (a.padded or b.padded) and bool(amplitude.all())  # An edge ends the padding.
        return adopt(self.x, self.y, height, amplitude, Provenance(a.frame or b.frame, padded))

    def _lit(self) -> Mask:
        if not self.amplitude.any():
            raise RomhomError("The amplitude is 0 everywhere. Give the aperture in metres.")
        return np.asarray(self.amplitude != 0)

    def _weighting(self, spot: float | None, radius: float | None) -> Weighting:
        if self._provenance.padded and spot is None and radius is None:
            warn_of_padding()
        return Weighting(self.x, self.y, self._lit(), spot, radius)


def adopt(
    x: Reals,
    y: Reals,
    height: Reals | None,
    amplitude: Reals | None,
    provenance: Provenance | None = None,
) -> MirrorMap:
    """Return a map that keeps the arrays themselves. Nothing else may still write to them."""
    if height is not None and not np.isfinite(height).all():
        raise RomhomError("the heights overflow. Check their unit.")
    return _trusted(x, y, height, amplitude, provenance or Provenance())


def _trusted(
    x: Reals, y: Reals, height: Reals | None, amplitude: Reals | None, provenance: Provenance
) -> MirrorMap:
    mirror = object.__new__(MirrorMap)
    _assign(mirror, x, y, height, amplitude, provenance)
    return mirror


def _assign(
    mirror: MirrorMap,
    x: ArrayLike,
    y: ArrayLike,
    height: Reals | None,
    amplitude: Reals | None,
    provenance: Provenance,
    bound: float | None = None,
) -> None:
    object.__setattr__(mirror, "_provenance", provenance)
    object.__setattr__(mirror, "_known_bound", 0.0 if height is None else bound)
    object.__setattr__(mirror, "x", as_axis("x", x))
    object.__setattr__(mirror, "y", as_axis("y", y))
    shape = mirror.y.size, mirror.x.size
    for name, layer, default in (("height", height, 0.0), ("amplitude", amplitude, 1.0)):
        layer = np.broadcast_to(default, shape) if layer is None else read_only(layer)
        if layer.shape != shape:
            raise RomhomError(f"{name} has shape {layer.shape}; the axes need [y, x] = {shape}.")
        object.__setattr__(mirror, name, layer)
