"""What the direct and the reduced quadrature share: the way from beams to checked matrices."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom._support.checks import warn, whole
from romhom._support.compiling.switch import Switch
from romhom.beams import Beam, BeamParameter, beam_axes
from romhom.errors import RomhomWarning, UndersampledWarning
from romhom.modes import mode_indices, select_modes
from romhom.quadrature.couplings import (
    Coupling,
    ModeList,
    Offset,
    apply_gouy,
    as_offset,
    describe,
    in_step,
    moment_scale,
)
from romhom.quadrature.expansion import Expansion, plan_expansion
from romhom.quadrature.slopes import HARMLESS, Slopes
from romhom.quadrature.surface import Axis

# Fills a matrix for each of the shapes that `describe` gives.
Fill: TypeAlias = Callable[[Reals, Complexes], None]

# Fewer matrices than this do not repay starting a thread.
_MATRICES_PER_THREAD = 32
_PARTS_PER_THREAD = 4
_PLANS_KEPT = 8
# A spot of more than this many widths of the map is most likely in the wrong unit.
_WIDEST_SPOT = 5.0


class MatrixSetup(NamedTuple):
    """What the matrices of one wavelength and one list of modes share, whatever their beams."""

    expansion: Expansion
    fill: Fill
    smallest: float
    largest: float
    """Centred, mode-matched beams with spot sizes from `smallest` to this need no inspection."""


Plan = MatrixSetup  # Its name in earlier releases.


class Quadrature(ABC):
    """Scattering matrices K[out, in] = ∬ u_in(x, y)·A(x, y)·conj(u_out(x, y)) dx dy of one map."""

    wavelength: float
    """The vacuum wavelength that a bare complex q is taken to have, in metres."""
    _kernel: ClassVar[Switch[..., None]]

    def __init__(self, wavelength: float, axes: tuple[Axis, Axis], slopes: Slopes) -> None:
        self.wavelength, self._axes, self._slopes = wavelength, axes, slopes
        self._width = max(axes[0].width, axes[1].width)
        self._plans: dict[object, MatrixSetup] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plans": {}}  # A plan holds this process's kernel.

    def matrix(
        self,
        q: Beam,
        q_out: Beam | None = None,
        *,
        max_order: int | None = None,
        modes: ModeList | None = None,
        gouy: bool = False,
        offset: Offset | None = None,
    ) -> Complexes:
        """Return K[out, in], from the modes of the beam `q` into those of `q_out` (default: `q`).

        Parameters
        ----------
        q, q_out : beam
            Each is a `BeamParameter`, a complex q in metres, a Finesse `BeamParam`, or a tuple (qx,
            qy) of those.
        max_order : int, optional
            The modes are then `mode_indices(max_order)`.
        modes : iterable of (int, int), optional
            The pairs (n, m), in place of `max_order`.
        gouy : bool, optional
            Include the Gouy phase. By default K leaves it out, and so acts as an operator.
        offset : (float, float), optional
            The beam's (x, y), in metres. K is that of `mirror.with_beam_at(x, y)`, on any path.

        Returns
        -------
        complex ndarray, shape (modes, modes)
            The amplitude that each incoming mode sends into each outgoing one.

        Raises
        ------
        RomhomError
            If a beam or the modes are not valid. A reduced quadrature also refuses an order or a
            mismatch that its interpolant cannot serve, and light beyond the interpolant's edge.

        Warns
        -----
        UndersampledWarning
            If the pixels are too coarse for the modes, or for the slopes of the surface.
        OutOfRangeWarning
            If a beam is outside the range of a reduced quadrature's interpolant.
        """
        couplings = (self._coupling(q, q_out, offset),)
        matrix: Complexes = self._evaluate(couplings, max_order, modes, gouy, 1)[0]
        return matrix

    def matrices(
        self,
        qs: Iterable[Beam],
        qs_out: Iterable[Beam] | None = None,
        *,
        max_order: int | None = None,
        modes: ModeList | None = None,
        gouy: bool = False,
        offsets: Iterable[Offset] | None = None,
        threads: int | None = None,
    ) -> Complexes:
        """Return `matrix` for each beam of `qs` and its partner in `qs_out`: [beam, out, in].

        Parameters
        ----------
        qs, qs_out : iterable of beams
            The incoming and the outgoing beams. By default they are the same.
        max_order, modes, gouy : optional
            As for `matrix`.
        offsets : iterable of (float, float), optional
            An (x, y) in metres for each beam. If `qs` holds one beam, it goes to every offset.
        threads : int, optional
            The default is NUMBA_NUM_THREADS, or else one for each core.

        Returns
        -------
        complex ndarray, shape (beams, modes, modes)
            One matrix for each beam.
        """
        threads = _default_threads() if threads is None else whole("threads", threads, 1)
        couplings = [self._coupling(*each) for each in in_step(qs, qs_out, offsets)]
        return self._evaluate(couplings, max_order, modes, gouy, threads)

    @abstractmethod
    def _filler(self, wavelength: float, expansion: Expansion) -> Fill:
        """Return the function that computes these matrices, or refuse to."""

    def _quiet_spots(self, wavelength: float, expansion: Expansion) -> tuple[float, float]:
        """Return a range of spot sizes whose centred, matched beams `_inspect` lets through."""
        pitch = max(axis.pitch for axis in self._axes)
        if (turns := self._slopes.turns(wavelength, enough=0.5)) >= 1:
            return math.inf, 0.0
        band = 1 - turns if turns > HARMLESS else 1
        return pitch * expansion.bandwidth / math.pi / band, _WIDEST_SPOT * self._width

    def _inspect(self, coupling: Coupling, expansion: Expansion) -> RomhomWarning | None:
        """Refuse a coupling, or return what there is to warn of."""
        x, y, x_out, y_out, x0, y0 = coupling
        along_x = self._inspect_axis(0, x, x_out, x0, expansion)
        along_y = self._inspect_axis(1, y, y_out, y0, expansion)
        return along_x or along_y or self._steepness(coupling, expansion)

    def _steepness(self, coupling: Coupling, expansion: Expansion) -> UndersampledWarning | None:
        x, y, x_out, y_out, x0, y0 = coupling
        if self._slopes.bound <= HARMLESS * x.wavelength:
            return None
        along_x, along_y = self._axes
        across = along_x.light(max(x.spot_size, x_out.spot_size), _finest(x, x_out, expansion), x0)
        up = along_y.light(max(y.spot_size, y_out.spot_size), _finest(y, y_out, expansion), y0)
        return self._slopes.concern(x.wavelength, across, up, expansion.modes)

    def _inspect_axis(
        self,
        axis: int,
        beam: BeamParameter,
        beam_out: BeamParameter,
        offset: float,
        expansion: Expansion,
    ) -> RomhomWarning | None:
        """Refuse a pair of beams along one axis, or return what there is to warn of."""
        pixels = self._axes[axis]
        if offset and abs(offset) - pixels.extent > expansion.reach / moment_scale(beam, beam_out):
            return RomhomWarning(
                f"A beam at {'xy'[axis]} = {pixels.direction * offset:.6g} m misses the mirror, "
                f"which is lit within ±{pixels.extent:.6g} m. Give the offset in metres."
            )
        if (spot := max(beam.spot_size, beam_out.spot_size)) > _WIDEST_SPOT * self._width:
            return RomhomWarning(
                f"The spot size is {spot:.4g} m, on a map {self._width:.4g} m wide. Is it in "
                "millimetres? A bare number is in metres."
            )
        if pixels.pitch <= (finest := _finest(beam, beam_out, expansion)):
            return None
        return UndersampledWarning(
            f"Pixels of {pixels.pitch:.3g} m cannot resolve modes up to index "
            f"{expansion.max_index} of a {min(beam.spot_size, beam_out.spot_size):.3g} m spot; "
            f"that needs {finest:.3g} m or less. Use a finer map, a lower order or a better "
            "matched beam."
        )

    def _coupling(self, q: Beam, q_out: Beam | None, offset: Offset | None) -> Coupling:
        x, y = beam_axes(q, self.wavelength)
        x0 = y0 = 0.0
        if offset is not None:
            x0, y0 = as_offset(offset)
            x0 *= self._axes[0].direction
        if q_out is None:
            return x, y, x, y, x0, y0
        x_out, y_out = beam_axes(q_out, x.wavelength)
        return x, y, x if x_out == x else x_out, y if y_out == y else y_out, x0, y0

    def _plan(
        self, wavelength: float, max_order: int | None, modes: ModeList | None, matched: bool
    ) -> MatrixSetup:
        chosen = max_order if modes is None and type(max_order) is int else None
        key = wavelength, select_modes(max_order, modes) if chosen is None else chosen, matched
        if (plan := self._plans.get(key)) is None:
            expansion = _expansion(key[1], matched)
            quiet = self._quiet_spots(wavelength, expansion) if matched else (math.inf, 0.0)
            plan = MatrixSetup(expansion, self._filler(wavelength, expansion), *quiet)
            # Threads may share a quadrature, so the table is replaced and never changed.
            self._plans = {key: plan} | (self._plans if len(self._plans) < _PLANS_KEPT else {})
        return plan

    def _evaluate(
        self,
        couplings: Sequence[Coupling],
        max_order: int | None,
        modes: ModeList | None,
        gouy: bool,
        threads: int,
    ) -> Complexes:
        wavelength, shapes, matched = describe(couplings, self.wavelength)
        expansion, fill, smallest, largest = self._plan(wavelength, max_order, modes, matched)
        for x, y, _, _, x0, y0 in couplings:
            quiet = smallest <= x.spot_size <= largest and smallest <= y.spot_size <= largest
            if x0 or y0 or not quiet:
                self._review(couplings, expansion)
                break
        size = len(expansion.modes)
        matrices = np.empty((len(couplings), size, size), np.complex128)
        if len(couplings) == 1:
            fill(shapes, matrices)
        else:
            self._fill_many(fill, shapes, matrices, threads)
        if gouy:
            apply_gouy(matrices, couplings, expansion.modes)
        return matrices

    def _review(self, couplings: Iterable[Coupling], expansion: Expansion) -> None:
        """Inspect every coupling, and warn once of each kind of concern."""
        concerns: dict[type, RomhomWarning] = {}
        for coupling in couplings:
            if concern := self._inspect(coupling, expansion):
                concerns.setdefault(type(concern), concern)
        for concern in concerns.values():
            warn(concern)

    def _fill_many(self, fill: Fill, shapes: Reals, matrices: Complexes, threads: int) -> None:
        # NumPy's small steps hold the GIL, so threads wait for the compiled form. It can take
        # over between any two matrices.
        while len(shapes) and not self._kernel.compiled():
            fill(shapes[:1], matrices[:1])
            shapes, matrices = shapes[1:], matrices[1:]
        threads = min(threads, len(shapes) // _MATRICES_PER_THREAD)
        if threads > 1:
            _in_threads(fill, shapes, matrices, threads)
        elif len(shapes):
            fill(shapes, matrices)


def _finest(beam: BeamParameter, beam_out: BeamParameter, expansion: Expansion) -> float:
    """Return the largest pitch at which the pixels of a flat mirror resolve every kernel."""
    scale = moment_scale(beam, beam_out)
    if beam is not beam_out:  # A chirp widens the spectrum.
        scale = math.hypot(scale, 2 * (beam.chirp - beam_out.chirp) / scale)
    return math.tau / (scale * expansion.bandwidth)


@lru_cache(maxsize=32)
def _expansion(modes: int | tuple[tuple[int, int], ...], matched: bool) -> Expansion:
    return plan_expansion(mode_indices(modes) if isinstance(modes, int) else modes, matched)


def _default_threads() -> int:
    if (stated := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return int(stated)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_threads(fill: Fill, shapes: Reals, matrices: Complexes, threads: int) -> None:
    from concurrent.futures import ThreadPoolExecutor  # A short script is spared its import.

    # A new thread may wait milliseconds for a core. So this one works too, and each takes small
    # parts until none are left.
    step = -(-len(shapes) // (_PARTS_PER_THREAD * threads))
    starts = iter(range(0, len(shapes), step))

    def work() -> None:
        for start in starts:
            fill(shapes[start : start + step], matrices[start : start + step])

    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(work) for _ in range(threads - 1)]
        work()
    for helper in helpers:
        helper.result()
