"""Cameras and the other detectors that read the beam, kept up to date as it moves.

Finesse sums over the modes at each pixel, and scales the pixels by the waist of the build. Here an
image is the product of two 1-D tables of modes, for the beam of the present point.
"""

import cmath
import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from finesse import detectors
from finesse.cymath.math import float_eq
from finesse.detectors.camera import ComplexCamera, Pixel
from finesse.detectors.compute.gaussian import ModeMismatchDetectorWorkspace
from finesse.detectors.workspace import DetectorWorkspace, MaskedDetectorWorkspace

from romhom._support.arrays import Complexes, Reals
from romhom.beams import BeamParameter
from romhom.fields import Screen
from romhom.finesse.compat import detecting
from romhom.finesse.compat.private import simulated_as
from romhom.modes import mode_functions, mode_profiles

_CAMERAS = (
    detectors.CCD,
    detectors.CCDScanLine,
    detectors.CCDPixel,
    detectors.FieldCamera,
    detectors.FieldScanLine,
    detectors.FieldPixel,
)
# Finesse's own `OptimalQ` asks for the beam at each point.
_FOLLOWING = *_CAMERAS, detectors.ModeMismatchDetector, detectors.OptimalQ


def follows_the_beam(detector: Any) -> bool:
    """Tell whether this is a camera, `mmd` or `optimal_q_detector` that needs no new build."""
    return simulated_as(detector) in _FOLLOWING


def amplitudes_at(simulation: Any, node: Any, frequency: int) -> Complexes:
    """Return a new table [m, n] of the Hermite-Gauss amplitudes of the carrier at a node.

    `frequency` is an index into the carrier's. Cameras read the light through this function alone,
    and take a table of any size.
    """
    if hasattr(simulation, "tables"):  # Inside `converged`, which knows the whole field.
        return np.asarray(simulation.tables(node)[frequency].T)
    settings = simulation.model_settings
    modes = settings.homs
    table = np.zeros((settings.max_m + 1, settings.max_n + 1), dtype=np.complex128)
    table[modes[:, 1], modes[:, 0]] = simulation.carrier.node_field_vector(node, frequency)
    return table


class _Camera(MaskedDetectorWorkspace):  # type: ignore[misc]
    """Like Finesse's cameras, it sees the carrier's frequencies and no signal sidebands."""

    def __init__(self, camera: Any, simulation: Any) -> None:
        super().__init__(camera, simulation, needs_carrier=True)
        self._node, settings = camera.node, simulation.model_settings
        self._read_q = [detecting.q_reader(simulation, self._node, each) for each in "xy"]
        self._medium = settings.lambda0, float(simulation.initial_trace_sol[self._node].qx.nr)
        self._pixels = [np.array(each, float, ndmin=1) for each in (camera.xdata, camera.ydata)]
        self._masked = camera.mask.tolist() if self.has_mask else []
        self._frequencies = simulation.carrier.optical_frequencies.frequencies
        # A build lasts only for as long as the same frequencies are equal.
        self._interfering = list(dict.fromkeys(self._at(each.f) for each in self._frequencies))
        self._sees_phase, self._is_scaled = isinstance(camera, ComplexCamera), camera.w0_scaled
        self._draws_gouy = self._sees_phase and settings.phase_config.zero_tem00_gouy
        self._image = None if isinstance(camera, Pixel) else detecting.last_image(camera)
        self._drawn_for: object = None

    def get_output(self) -> Any:
        if self._sees_phase:
            image = self._field(self._at(float(self.owner.f.eval() or 0))) * self._factor
        else:
            image = 0.5 * reduce(add, (abs(self._field(each)) ** 2 for each in self._interfering))
        if self._image is None:
            return image.item()
        self._image[...] = image = image.reshape(self._image.shape)
        return image

    def _at(self, frequency: float) -> tuple[int, ...]:
        """Return the indices of the carrier's fields that have this frequency in hertz."""
        return tuple(each.index for each in self._frequencies if float_eq(each.f, frequency))

    def _field(self, indices: tuple[int, ...]) -> Any:
        """Return the sum [y, x] of these fields, in Finesse's own units."""
        tables = [amplitudes_at(self.sim, self._node, index) for index in indices]
        table = reduce(add, tables) if tables else 0 * amplitudes_at(self.sim, self._node, 0)
        for n, m in self._masked:
            table[m, n] = 0
        along_x, along_y = self._read_q
        if (wanted := (along_x(), along_y(), table.shape)) != self._drawn_for:
            self._draw_modes(*wanted)
            self._drawn_for = wanted
        return self._screen.field(table)

    def _draw_modes(self, qx: complex, qy: complex, shape: tuple[int, ...]) -> None:
        beam_x = BeamParameter.from_q(qx, *self._medium)
        beam_y = beam_x if qy == qx else BeamParameter.from_q(qy, *self._medium)
        x, y = self._pixels
        if self._is_scaled:
            x, y = x * beam_x.w0, y * beam_y.w0
        modes = _with_wavefront if self._sees_phase else _without_wavefront
        self._screen = Screen.of(modes, (beam_x, beam_y), x, y, shape)
        # Where Finesse takes the Gouy phase of HG00 out of the amplitudes, it draws it back in.
        turn = (beam_x.gouy_phase + beam_y.gouy_phase) / 2 if self._draws_gouy else 0
        self._factor = cmath.rect(math.sqrt(0.5), turn)


def _with_wavefront(max_index: int, x: Reals, beam: BeamParameter) -> Complexes:
    return mode_functions(max_index, x, beam, gouy=False)


def _without_wavefront(max_index: int, x: Reals, beam: BeamParameter) -> Reals:
    """All modes share the wavefront, so it drops out of an intensity."""
    return mode_profiles(max_index, x, beam.spot_size)


class _Mismatch(DetectorWorkspace):  # type: ignore[misc]
    """Finesse's workspace finds the mismatch when it is made, so make one for each reading."""

    def __init__(self, detector: Any, simulation: Any) -> None:
        super().__init__(detector, simulation, needs_modal_update=True)

    def get_output(self) -> Any:
        return ModeMismatchDetectorWorkspace(self.owner, self.sim).initial


def _mismatch(detector: Any, simulation: Any) -> Any:
    """Finesse follows a mismatch that it expects to change, but it overlooks some."""
    finesses = ModeMismatchDetectorWorkspace(detector, simulation)
    return finesses if finesses.is_changing else _Mismatch(detector, simulation)


def _reading_with(ours: Callable[[Any, Any], Any], finesses: Callable[[Any, Any], Any]) -> Any:
    def workspace(detector: Any, simulation: Any) -> Any:
        applies = hasattr(simulation, "optics") and simulation.is_modal
        return (ours if applies and follows_the_beam(detector) else finesses)(detector, simulation)

    return workspace


drawing = partial(_reading_with, _Camera)
following_mismatch = partial(_reading_with, _mismatch)
