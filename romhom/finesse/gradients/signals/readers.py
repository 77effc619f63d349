"""A detector of signals or of noise, as a function of a few coefficients and of the sidebands.

The coefficients hold all that the detector knows of the carrier and of its own parameters.
"""

import cmath
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from finesse.detectors import AmplitudeDetector, NoiseDetector
from finesse.detectors.quantum_noise_detector import QuantumBHD

from romhom._support.arrays import Complexes, Numbers
from romhom.errors import RomhomError
from romhom.finesse.compat.noise_matrix import selection
from romhom.finesse.gradients import detectors
from romhom.finesse.gradients.adjoint import real_rows
from romhom.finesse.gradients.signals.entries import Entries

# Our formula for a noise must give Finesse's own reading to this share.
_FAITHFUL = 1e-7


class Row(NamedTuple):
    """The change of a real number: Re(seed·dx + weights·d coefficients) + per_variance·dQ.

    x are the sidebands at the detector's node, and Q = sᴴ·covariance·s.
    """

    seed: Complexes
    weights: Complexes
    per_variance: float = 0.0


class Reader:
    """Stands for one `detector` in any build of its model."""

    def __init__(self, detector: Any) -> None:
        self.detector = detector
        self.has_variance = isinstance(detector, NoiseDetector)
        """Whether it reads the covariance of the sidebands."""
        self.reads_sidebands = True
        self._key: Any = None

    def workspace(self, entries: Entries) -> Any:
        """Return Finesse's own detector in that build."""
        return entries.signal.simulation.workspace_name_map[self.detector.name]

    def unknowns(self, entries: Entries) -> Any:
        """Return the numbers of the sidebands that it reads."""
        return entries.unknowns(self.workspace(entries).oinfo.nodes[0])

    def coefficients(self, entries: Entries) -> list[Complexes]:
        """Return them in groups of one unit, for the carrier that the simulation holds."""
        parameters = self.workspace(entries).owner.parameters
        key = entries, self._carrier(entries).tobytes(), [each.eval() for each in parameters]
        if key != self._key:
            with self._trying(entries):
                self._groups = self._coefficients(entries)
            self._key = key
        return self._groups

    def linearised(self, entries: Entries, x: Complexes, variance: float) -> tuple[Any, list[Row]]:
        """Return the reading for the sidebands `x` at its node, and a `Row` for each real part."""
        raise NotImplementedError

    def _coefficients(self, entries: Entries) -> list[Complexes]:
        raise NotImplementedError

    def _carrier(self, entries: Entries) -> Complexes:
        """Return the carrier at its node [frequency, mode], or nothing if that is not optical."""
        carrier, node = entries.signal.simulation.carrier, self.workspace(entries).oinfo.nodes[0]
        if node.full_name not in carrier.nodes:
            return np.empty((0, 0), np.complex128)
        start, count = carrier.field(node, 0, 0), carrier.optical_frequencies.size
        return np.array(carrier.out_view[start : start + count * carrier.nhoms]).reshape(count, -1)

    @contextmanager
    def _trying(self, entries: Entries) -> Iterator[None]:
        """Let `_reading` overwrite the sidebands."""
        self._shown, self._at = np.asarray(entries.signal.out_view), self.unknowns(entries)
        self._workspace, former = self.workspace(entries), self._shown[self._at]
        try:
            yield
        finally:
            self._shown[self._at] = former

    def _reading(self, x: Complexes) -> Numbers:
        self._shown[self._at] = x
        return detectors.output(self._workspace)


class Response(Reader):
    """Reads Re(ℓ·x) for each of its real parts. The coefficients are those ℓ."""

    def linearised(self, entries: Entries, x: Complexes, variance: float) -> tuple[Any, list[Row]]:
        seeds = np.array(self.coefficients(entries))
        with self._trying(entries):
            value = self._reading(x)
        return value, [
            Row(seed, np.outer(unit, x).ravel())
            for seed, unit in zip(seeds, np.eye(len(seeds)), strict=True)
        ]

    def _coefficients(self, entries: Entries) -> list[Complexes]:
        value, found = self._reading(np.zeros(self._at.size, np.complex128)), []
        for unknown in self._at.tolist():
            for unit in (1, 1j):
                self._shown[unknown] = unit
                found.append(np.array(self._workspace.get_output()))
            self._shown[unknown] = 0
        return list(real_rows(np.moveaxis(np.array(found), 0, -1), value).view(complex).conj())


class AllModes(Reader):
    """An `ad` without a mode, which is not linear in the sidebands and has no coefficients."""

    def linearised(self, entries: Entries, x: Complexes, variance: float) -> tuple[Any, list[Row]]:
        with self._trying(entries):
            value, workspace = self._reading(x), self._workspace
            first = int(self._at.min())
            slopes = detectors.amplitude_slopes(workspace, self._shown[first : first + x.size])
        if not np.isfinite(slopes).all():
            raise detectors.at_a_kink(self.detector)
        seeds = real_rows(slopes, value).view(complex).conj()[:, self._at - first]
        return value, [Row(seed, x[:0]) for seed in seeds]

    def _coefficients(self, entries: Entries) -> list[Complexes]:
        return []


class Noise(Reader):
    """Reads y = √(κ·Q + V), or with `nsr` that over |ℓ·x|. The coefficients are s, ℓ and V.

    V is the noise of the vacuum at frequencies that the model lacks, and all that a `qshot` has.
    """

    def __init__(self, detector: Any) -> None:
        super().__init__(detector)
        self.reads_sidebands = bool(getattr(detector, "nsr", False))

    def linearised(self, entries: Entries, x: Complexes, variance: float) -> tuple[Any, list[Row]]:
        s, beat, (vacuum,) = self.coefficients(entries)
        with self._trying(entries):
            signal = complex(beat @ x) if beat.size else 1 + 0j
            value = self._square(entries, s, variance, x) ** 0.5 if signal else math.inf
            if not 0 < value < math.inf:
                raise RomhomError(
                    f"{self.detector.name} reads {value}, which has no derivative. Give it light, "
                    "and with nsr a signal."
                )
            whole = (value * abs(signal)) ** 2
            share = self._top(entries, s, beat, variance) - vacuum.real
        if abs(share + vacuum.real - whole) > _FAITHFUL * whole:
            raise RomhomError(
                f"{self.detector.name} does not read its signal as romhom expects, so it cannot be "
                "differentiated. Ask for the noise without nsr, and for the response."
            )
        per_signal, per_whole = -value / signal, value / (2 * whole)
        weights = np.concatenate([0 * s, per_signal * x[: beat.size], [per_whole]])
        seed = per_signal * beat if beat.size else 0 * x
        return np.array(value), [Row(seed, weights, per_whole * share / (variance or 1.0))]

    def _coefficients(self, entries: Entries) -> list[Complexes]:
        s = beat = np.empty(0, np.complex128)
        if self.has_variance:
            s = selection(entries.signal, self._workspace)[self._at]
        if self.reads_sidebands:
            beat = s.conj() if self.has_variance else self._beat(entries)
            if type(self.detector) is QuantumBHD:  # Its signal has the opposite phase to its noise.
                beat = s
        return [s, beat, np.array([self._top(entries, s, beat, 0.0)], np.complex128)]

    def _top(self, entries: Entries, s: Complexes, beat: Complexes, variance: float) -> float:
        """Return κ·Q + V, by showing Finesse sidebands for which ℓ·x is 1."""
        if not self.reads_sidebands:
            return self._square(entries, s, variance, self._shown[self._at])
        norm = np.vdot(beat, beat).real
        return self._square(entries, s, variance, beat.conj() / norm) if norm else 0.0

    def _square(self, entries: Entries, s: Complexes, variance: float, x: Complexes) -> float:
        if self.has_variance:
            covariance = np.zeros(self._shown.size, np.complex128)
            covariance[self._at] = variance * s / (np.vdot(s, s).real or 1.0)
            self._workspace.set_covariance_matrix(covariance, self.detector.name)
        return float(self._reading(x)) ** 2

    def _beat(self, entries: Entries) -> Complexes:
        """Return ℓ up to a factor: each sideband beats with the carriers that are demodulated."""
        carriers = entries.signal.simulation.carrier.optical_frequencies.frequencies
        hertz = np.array([float(each.f) for each in carriers])
        fields, hertz = self._carrier(entries)[hertz.argsort()], np.sort(hertz)
        mixer = np.eye(hertz.size, dtype=complex)
        if hasattr(self.detector, "phase"):
            apart = np.subtract.outer(hertz, hertz) - float(self.detector.f)
            mixer = (abs(apart) < 1e-6) * cmath.exp(-1j * math.radians(float(self.detector.phase)))
            mixer = mixer + mixer.conj().T
        lower, upper = mixer.T @ fields, mixer @ fields.conj()
        return np.stack([lower, upper], axis=1).ravel()


def reader_of(simulation: Any, detector: Any) -> Reader:
    """Return the `Reader` of a detector for which `detectors.reads_signals` holds."""
    workspace = simulation.workspace_name_map[detector.name]
    if workspace.needs_noise:
        return Noise(detector)
    if type(detector) is AmplitudeDetector and detectors.reads_all_modes(detector, workspace):
        return AllModes(detector)
    return Response(detector)
