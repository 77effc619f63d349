"""How a detector's reading depends on the fields."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from finesse import detectors
from finesse.components.node import NodeType
from finesse.components.readout import ReadoutDetectorOutput
from finesse.detectors import quantum_noise_detector as noise
from finesse.symbols import Constant

from romhom._support.arrays import Complexes, Indices, Numbers
from romhom.errors import RomhomError
from romhom.finesse.gradients.expressions import Dual, NoDerivative, evaluate

# These are polynomials of degree 2 at most in the fields at their node, with one exception below.
_OF_FIELDS = (
    detectors.AmplitudeDetector,
    detectors.BalancedHomodyneDetector,
    detectors.CCD,
    detectors.CCDPixel,
    detectors.CCDScanLine,
    detectors.FieldCamera,
    detectors.FieldDetector,
    detectors.FieldPixel,
    detectors.FieldScanLine,
    detectors.PowerDetector,
    detectors.PowerDetectorDemod1,
    detectors.PowerDetectorDemod2,
    ReadoutDetectorOutput,
)
_OF_GEOMETRY = (
    detectors.AstigmatismDetector,
    detectors.BeamPropertyDetector,
    detectors.CavityPropertyDetector,
    detectors.Gouy,
    detectors.ModeMismatchDetector,
)
_OF_SIGNALS = (
    detectors.MotionDetector,
    noise.QuantumBHD,
    noise.QuantumNoiseDetector,
    noise.QuantumNoiseDetectorDemod1,
    noise.QuantumNoiseDetectorDemod2,
    noise.QuantumShotNoiseDetector,
    noise.QuantumShotNoiseDetectorDemod1,
    noise.QuantumShotNoiseDetectorDemod2,
)
DEMODULATING = (
    detectors.AmplitudeDetector,
    detectors.FieldDetector,
    detectors.PowerDetectorDemod1,
    detectors.PowerDetectorDemod2,
)
"""These read signals if their frequency is the signal's."""


class Tangent(NamedTuple):
    """The change of a reading: dy = `slopes` · (Re dx[i], Im dx[i], …) for each i of `unknowns`."""

    unknowns: Indices
    slopes: Numbers


def is_detector(element: Any) -> bool:
    """Tell whether this is a detector, or an output of a readout."""
    return isinstance(element, detectors.Detector | ReadoutDetectorOutput)


def leaves(detector: Any) -> list[Any]:
    """Return the detectors that read for this one: itself, or those in its expression."""
    if type(detector) is detectors.MathDetector:
        terms = _expression(detector).all(_detector_in)
        return list({s.name: s for term in terms for s in leaves(_detector_in(term))}.values())
    if type(detector) not in _OF_FIELDS + _OF_GEOMETRY + _OF_SIGNALS:
        raise RomhomError(
            f"{detector.name} is a {type(detector).__name__}, which cannot be differentiated. Give "
            "a power, an amplitude, a demodulated signal, a readout, a noise, or a mathd of those."
        )
    return [detector]


def reads_signals(simulation: Any, detector: Any) -> bool:
    """Tell whether the detector reads audio sidebands or noise in this simulation."""
    found = False
    for leaf in (each for each in leaves(detector) if type(each) not in _OF_GEOMETRY):
        workspace = simulation.workspace_name_map.get(leaf.name)
        if workspace is None or (type(leaf) in _OF_SIGNALS and not simulation.signal):
            raise RomhomError(
                f"{leaf.name} reads a signal or noise, and the model has no fsig. Give frequencies."
            )
        if workspace.needs_signal or workspace.needs_noise:
            if type(leaf) not in (*_OF_SIGNALS, *DEMODULATING, ReadoutDetectorOutput):
                raise RomhomError(
                    f"{leaf.name} is a camera at the signal's frequency, which cannot be "
                    "differentiated. Give an fd."
                )
            found = True
    return found


def reads_all_modes(detector: Any, workspace: Any) -> bool:
    """Tell whether this is an `ad` of light without a mode, in a model that has several."""
    of_light = (
        type(detector) is detectors.AmplitudeDetector and detector.node.type == NodeType.OPTICAL
    )
    return of_light and detector.n is None and workspace.num_unmasked_HOMs > 1


def reading(simulation: Any, detector: Any) -> Numbers:
    """Return what the detector reads of the fields that the simulation holds now."""
    return output(simulation.workspace_name_map[detector.name])


def tangent(simulation: Any, detector: Any) -> Tangent:
    """Return the derivative of the reading with respect to the fields."""
    read = [each for each in leaves(detector) if type(each) in _OF_FIELDS]
    parts = {each.name: _of_fields(simulation, each) for each in read}
    unknowns = np.unique(np.concatenate([np.arange(0), *(p.unknowns for p in parts.values())]))
    duals = {each.name: Dual(reading(simulation, each)) for each in leaves(detector)}
    for name, part in parts.items():
        slopes = np.zeros((*duals[name].value.shape, 2 * unknowns.size), part.slopes.dtype)
        start = 2 * int(unknowns.searchsorted(part.unknowns[0]))
        slopes[..., start : start + 2 * part.unknowns.size] = part.slopes
        duals[name] = Dual(duals[name].value, slopes)
    value, found = composed(detector, duals, lambda term: Dual(inexact(term.eval())))
    return Tangent(unknowns, np.zeros((*value.shape, 0)) if found is None else found)


def composed(detector: Any, duals: Mapping[str, Dual], other: Callable[[Any], Dual]) -> Dual:
    """Return a detector's `Dual`, given those of its `leaves` by name and of any `other` term."""

    def of_detector(each: Any) -> Dual:
        if type(each) is detectors.MathDetector:
            return evaluate(_expression(each), of_term)
        return duals[each.name]

    def of_term(term: Any) -> Dual:
        return of_detector(each) if (each := _detector_in(term)) else other(term)

    try:
        found = of_detector(detector)
    except NoDerivative as reason:
        raise at_a_kink(detector, str(reason)) from None
    if found.slopes is not None and not np.isfinite(found.slopes).all():
        raise at_a_kink(detector)
    return found


def at_a_kink(
    detector: Any, reason: str = "it takes the modulus or the phase of something that is 0"
) -> RomhomError:
    """Return the refusal of a detector that has no derivative at this point."""
    return RomhomError(
        f"{detector.name} cannot be differentiated here: {reason}. Move off this point, or use a "
        "smooth expression, such as a power."
    )


def _of_fields(simulation: Any, detector: Any) -> Tangent:
    carrier, workspace = simulation.carrier, simulation.workspace_name_map[detector.name]
    start = carrier.field(workspace.oinfo.nodes[0], 0, 0)
    stop = start + carrier.optical_frequencies.size * carrier.nhoms
    fields = np.asarray(carrier.out_view)[start:stop]
    of_all_modes = reads_all_modes(detector, workspace)
    slopes = (amplitude_slopes if of_all_modes else _polynomial_slopes)(workspace, fields)
    return Tangent(np.arange(start, stop), slopes)


def _polynomial_slopes(workspace: Any, fields: Complexes) -> Numbers:
    """Ask Finesse's own detector: a central difference of a quadratic is exact for any step."""
    parts, step, slopes = fields.view(np.float64), float(abs(fields).max()) or 1.0, []
    for index, part in enumerate(parts.tolist()):
        try:
            parts[index] = part + step
            above = output(workspace)
            parts[index] = part - step
            slopes.append(above - output(workspace))
        finally:
            parts[index] = part
    return np.moveaxis(np.array(slopes) / (2 * step), 0, -1)


@np.errstate(all="ignore")
def amplitude_slopes(workspace: Any, fields: Complexes) -> Numbers:
    """An `ad` without a mode reads y ∝ ‖x‖·exp(i·arg Σx), or for a lower sideband ȳ."""
    modes = workspace.unmasked_indices_arr[: workspace.num_unmasked_HOMs]
    read = workspace.freq_idx * workspace.solver.nhoms + modes
    x, directions = fields[read, None], np.array([1, 1j])
    relative = (x.conj() * directions).real / np.vdot(x, x).real + 1j * (directions / x.sum()).imag
    slopes = np.zeros((fields.size, 2), np.complex128)
    if workspace.solver.optical_frequencies.frequencies[workspace.freq_idx].audio_order < 0:
        relative = relative.conj()
    slopes[read] = output(workspace) * relative
    return slopes.ravel()


def output(workspace: Any) -> Numbers:
    """Return what a detector's workspace reads."""
    return inexact(workspace.get_output())


def inexact(value: Any) -> Numbers:
    """Return an array of real or complex floats."""
    return np.array(value, complex if np.iscomplexobj(value) else float)


def _expression(detector: Any) -> Any:
    expression = detector.expression
    return expression if hasattr(expression, "all") else Constant(expression)


def _detector_in(term: Any) -> Any:
    """Return the detector for which a term of an expression stands, or None."""
    return term.value if isinstance(term, Constant) and is_detector(term.value) else None
