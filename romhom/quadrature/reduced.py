"""The reduced-order quadrature."""

import math
from functools import partial
from typing import Self

import numpy as np

from romhom import library
from romhom._support.arrays import Complexes, writable
from romhom._support.checks import finite, positive, warn
from romhom._support.files import PathLike
from romhom.beams import DEFAULT_WAVELENGTH, Beam, BeamParameter
from romhom.errors import OutOfRangeWarning, RomhomError, RomhomWarning
from romhom.interpolant import Interpolant
from romhom.maps.mirror import MirrorMap
from romhom.modes import reach
from romhom.quadrature import kernels
from romhom.quadrature.base import Fill, Quadrature
from romhom.quadrature.bound import axis_norms, entry_bound
from romhom.quadrature.couplings import ModeList, Offset, describe, moment_scale, same_wavelength
from romhom.quadrature.expansion import Expansion
from romhom.quadrature.surface import Axis, Surface
from romhom.quadrature.weights import Weights, pack, reduced_weights, unpack


class ReducedQuadrature(Quadrature):
    """Scattering matrices of `mirror` from the kernels' values at the nodes of `interpolant`.

    The map is reduced to weights once, and the matrices then reproduce those of `DirectQuadrature`.
    Give either an `interpolant`, or both `spot_range` and `max_order`, for which one of the shipped
    interpolants is scaled to fit.

    Parameters
    ----------
    mirror : MirrorMap
        The surface.
    interpolant : Interpolant, optional
        One that was trained for your beams and modes.
    spot_range : (float, float), optional
        The smallest and the largest spot size, in metres.
    max_order : int, optional
        The highest mode order that will be asked for.
    max_offset : float, optional
        With `spot_range`: the beam's largest distance from the axis in x and in y, in metres. By
        default the beam is centred.
    max_defocus : float, optional
        With `spot_range`: the largest |Re 1/q − Re 1/q′|, in 1/m. Then q and q′ may each have any
        spot size of the range. By default the beams are mode-matched.
    path, n1, n2, newton_cotes : optional
        As for `DirectQuadrature`.
    wavelength : float, optional
        That of a bare complex q, in metres, by default the interpolant's. A beam that carries
        another wavelength gets weights of its own on first use.

    Raises
    ------
    RomhomError
        If the two ways of choosing an interpolant are mixed, no shipped one covers the request, or
        the interpolant is too narrow for both the map and the beam.

    Examples
    --------
    >>> x = np.linspace(-0.16, 0.16, 201)
    >>> mirror = romhom.maps.roughness(x, x, rms=1e-9, seed=1)
    >>> reduced = romhom.ReducedQuadrature(mirror, spot_range=(0.05, 0.07), max_order=4)
    >>> beam = romhom.BeamParameter(w0=0.012, z=2160.0)
    >>> k = reduced.matrix(beam, max_order=4)
    >>> direct = romhom.DirectQuadrature(mirror).matrix(beam, max_order=4)
    >>> k.shape, np.allclose(k, direct, rtol=0, atol=1e-10)
    ((15, 15), True)
    """

    _kernel = kernels.reduced_matrices

    def __init__(
        self,
        mirror: MirrorMap,
        interpolant: Interpolant | None = None,
        *,
        spot_range: tuple[float, float] | None = None,
        max_order: int | None = None,
        max_offset: float = 0.0,
        max_defocus: float = 0.0,
        path: str = "reflection_front",
        n1: float = 1.0,
        n2: float = 1.0,
        wavelength: float | None = None,
        newton_cotes: int | None = None,
    ) -> None:
        surface = Surface.of(mirror, path, n1, n2, newton_cotes)
        if interpolant is None and spot_range is not None and max_order is not None:
            wavelength = DEFAULT_WAVELENGTH if wavelength is None else wavelength
            interpolant = library.select(
                spot_range,
                max_order,
                max(surface.x.extent, surface.y.extent, surface.x.pitch),
                max_offset=max_offset,
                max_defocus=max_defocus,
                wavelength=wavelength,
            )
        elif not isinstance(interpolant, Interpolant) or (spot_range, max_order) != (None, None):
            raise RomhomError(
                "Give either an Interpolant, as Interpolant.load returns, or both "
                "spot_range=(w_min, w_max) and max_order."
            )
        elif finite("max_offset", max_offset) or finite("max_defocus", max_defocus, "1/m"):
            raise RomhomError(
                "max_offset and max_defocus choose a shipped interpolant, and a given one has its "
                "own ranges. Leave them out, or give spot_range and max_order in its place."
            )
        wavelength = interpolant.wavelength if wavelength is None else wavelength
        rule = "pixel sum" if newton_cotes is None else f"Newton-Cotes of degree {newton_cotes}"
        peak = max(surface.amplitude.max(initial=0), -surface.amplitude.min(initial=0))
        weights = Weights(
            interpolant,
            axes=(surface.x, surface.y),
            slopes=surface.slopes,
            peak_amplitude=float(peak),
            wavelength=positive("wavelength", wavelength),
            packed={},
            description=f"{path}, n1 = {float(n1):g}, n2 = {float(n2):g}, {rule}",
        )
        self._adopt(weights, surface)
        smallest = min((interpolant.beam_out or interpolant.coverage).spot_range + self._spot_range)
        for axis in range(2):
            self._refuse_overspill(axis, reach(0) * smallest)
        self._packed(self.wavelength)

    def _adopt(self, weights: Weights, surface: Surface | None) -> None:
        self._weights, self._surface = weights, surface
        super().__init__(weights.wavelength, weights.axes, weights.slopes)
        self._nodes, self._spot_range = self.interpolant.nodes, self.interpolant.spot_range
        self._nearest_left_out = [_nearest_left_out(a, self.interpolant) for a in weights.axes]

    def __repr__(self) -> str:
        return f"<ReducedQuadrature: {self._weights.description}; {self.interpolant!r}>"

    @property
    def interpolant(self) -> Interpolant:
        """The interpolant in use."""
        return self._weights.interpolant

    @property
    def weights(self) -> Complexes:
        """W[x parity, y parity, x node, y node] at `wavelength`, in m²: K = Σ f(x_k)·W·g(y_l)."""
        return unpack(self._packed(self.wavelength))

    def save(self, path: PathLike) -> None:
        """Write the weights, for every wavelength met so far, to an HDF5 file without the map."""
        self._weights.save(path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote."""
        quadrature = cls.__new__(cls)
        quadrature._adopt(Weights.load(path), None)
        return quadrature

    def error_bound(
        self,
        q: Beam,
        q_out: Beam | None = None,
        *,
        max_order: int | None = None,
        modes: ModeList | None = None,
        gouy: bool = False,
        offset: Offset | None = None,
    ) -> float:
        """Return a distance from the direct sum that no entry of this `matrix` exceeds.

        It holds for beams inside and outside the trained range, and includes rounding.

        Parameters
        ----------
        q, q_out, max_order, modes, gouy, offset
            As for `matrix`.

        Returns
        -------
        float
            A bound on the modulus of each entry's error, which like K has no unit.
        """
        coupling = x, y, x_out, y_out, x0, y0 = self._coupling(q, q_out, offset)
        wavelength, _, matched = describe([coupling], self.wavelength)
        expansion = self._plan(wavelength, max_order, modes, matched).expansion
        along_x = axis_norms(self.interpolant, self._axes[0], x, x_out, x0, expansion)
        along_y = axis_norms(self.interpolant, self._axes[1], y, y_out, y0, expansion)
        return entry_bound(along_x, along_y, self._weights.peak_amplitude)

    def _check_slopes(self) -> None:
        """Warn if the surface is too steep for a trained beam, as a reader of weights cannot."""
        expansion = self._plan(self.wavelength, self.interpolant.max_order, None, True).expansion
        beams = (BeamParameter(spot, 0.0, self.wavelength) for spot in self._spot_range)
        concerns = (self._steepness(self._coupling(beam, None, None), expansion) for beam in beams)
        if concern := next(filter(None, concerns), None):
            warn(concern)

    def _packed(self, wavelength: float) -> Complexes:
        known = self._weights.packed
        if (packed := known.get(wavelength)) is not None:
            return packed
        for other in list(known):
            if same_wavelength(other, wavelength):
                return known[other]
        if self._surface is None:
            raise RomhomError(
                f"The beam's wavelength is {wavelength:g} m, and these weights were saved for "
                f"{', '.join(f'{other:g}' for other in known)} m. Make them again from the map, "
                f"with wavelength={wavelength:g}."
            )
        known[wavelength] = pack(reduced_weights(self._surface, self.interpolant, wavelength))
        return known[wavelength]

    def _filler(self, wavelength: float, expansion: Expansion) -> Fill:
        if expansion.max_index > self.interpolant.max_order:
            raise RomhomError(
                f"Order {expansion.max_index} is above the {self.interpolant.max_order} that the "
                "interpolant was trained for. Lower the order, or build with a higher max_order."
            )
        arrays = writable(self._nodes), writable(self._packed(wavelength))
        return partial(self._kernel, *expansion.arrays, *arrays)

    def _quiet_spots(self, wavelength: float, expansion: Expansion) -> tuple[float, float]:
        trained, waist = self.interpolant, BeamParameter(self._spot_range[0], 0.0)
        if trained.beam_out is not None or not trained.in_range(waist):
            return math.inf, 0.0  # Whether a beam is in range then depends on more than its size.
        resolved, plausible = super()._quiet_spots(wavelength, expansion)
        contained = 2 * min(self._nearest_left_out) / expansion.reach
        return max(self._spot_range[0], resolved), min(self._spot_range[1], contained, plausible)

    def _inspect_axis(
        self,
        axis: int,
        beam: BeamParameter,
        beam_out: BeamParameter,
        offset: float,
        expansion: Expansion,
    ) -> RomhomWarning | None:
        trained = self._weights.interpolant
        if beam_out is not beam and trained.matched:
            _refuse_mismatch(beam, beam_out)
        if self._nearest_left_out[axis] < math.inf:
            beam_reach = expansion.reach / moment_scale(beam, beam_out)
            self._refuse_overspill(axis, abs(offset) + beam_reach)
        if trained.coverage.holds(beam, beam_out, offset):
            return super()._inspect_axis(axis, beam, beam_out, offset, expansion)
        beams = _in_words(beam) + ("" if trained.matched else f" into {_in_words(beam_out)}")
        if trained.defocus_range is not None:
            defocus = abs(beam.chirp - beam_out.chirp) * trained.wavelength / math.pi
            beams += f", with a defocus of {defocus:.6g} 1/m,"
        if offset:
            beams += f" at {'xy'[axis]} = {self._axes[axis].direction * offset:.6g} m"
        return OutOfRangeWarning(
            f"The beam {beams} is outside the range of {trained!r}. See error_bound for what "
            "that costs, or use an interpolant with a wider range."
        )

    def _refuse_overspill(self, axis: int, beam_reach: float) -> None:
        if beam_reach > self._nearest_left_out[axis]:
            half_width = self.interpolant.half_width
            raise RomhomError(
                f"The map is lit out to |{'xy'[axis]}| = {self._axes[axis].extent:.6g} m and the "
                f"beam reaches {beam_reach:.3g} m, but the interpolant ends at {half_width:.6g} m. "
                f"Use a wider interpolant, or mirror.with_aperture({half_width:.6g})."
            )


def _nearest_left_out(axis: Axis, interpolant: Interpolant) -> float:
    """Return the distance from the axis of the nearest lit pixel that has no weight."""
    if axis.extent <= interpolant.half_width:
        return math.inf
    return float(np.abs(axis.positions[~interpolant.covers(axis.positions)]).min(initial=math.inf))


def _refuse_mismatch(beam: BeamParameter, beam_out: BeamParameter) -> None:
    """Let through only a q′ that is q up to rounding, as after a round trip of a cavity."""
    spots = abs(beam_out.spot_size / beam.spot_size - 1)
    if spots + abs(beam.chirp - beam_out.chirp) * beam.spot_size**2 > 1e-13:
        raise RomhomError(
            f"q = {beam.q} differs from q_out = {beam_out.q}, but the interpolant is "
            "mode-matched. Give max_defocus with spot_range, build one with a [beam_out] table, "
            "or use SplitQuadrature or DirectQuadrature."
        )


def _in_words(beam: BeamParameter) -> str:
    return f"(w0 {beam.w0:.6g} m, z {beam.z:.6g} m, spot size {beam.spot_size:.6g} m)"
