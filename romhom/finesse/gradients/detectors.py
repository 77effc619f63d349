"""How a detector's reading depends on the carrier's fields."""

from typing import Any, NamedTuple

import numpy as np
from finesse import detectors
from finesse.components.readout import ReadoutDetectorOutput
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
_OF_SIGNALS = detectors.NoiseDetector, detectors.MotionDetector


class Tangent(NamedTuple):
    """The change of a reading: dy = `slopes` · (Re dx[i], Im dx[i], …) for each i of `unknowns`."""

    unknowns: Indices
    slopes: Numbers


def is_detector(element: Any) -> bool:
    """Tell whether this is a detector, or an output of a readout."""
    return isinstance(element, detectors.Detector | ReadoutDetectorOutput)


def sources(detector: Any) -> list[Any]:
    """Return the detectors that read fields for this one: itself, or those in its expression."""
    if type(detector) is detectors.MathDetector:
        terms = _expression(detector).all(_detector_in)
        return list({s.name: s for term in terms for s in sources(_detector_in(term))}.values())
    if isinstance(detector, _OF_SIGNALS):
        raise _not_of_the_carrier(detector)
    if type(detector) not in _OF_FIELDS + _OF_GEOMETRY:
        raise RomhomError(
            f"{detector.name} is a {type(detector).__name__}, which cannot be differentiated. "
            "Give a power, an amplitude, a demodulated signal, a readout, or a mathd of those."
        )
    return [detector] if type(detector) in _OF_FIELDS else []


def check_of_the_carrier(simulation: Any, detector: Any) -> None:
    """Refuse a detector that reads audio sidebands or noise in this simulation."""
    for source in sources(detector):
        workspace = simulation.workspace_name_map.get(source.name)
        if workspace is None or workspace.needs_signal or workspace.needs_noise:
            raise _not_of_the_carrier(source)


def reading(simulation: Any, detector: Any) -> Numbers:
    """Return what the detector reads of the fields that the simulation holds now."""
    return _output(simulation.workspace_name_map[detector.name])


def tangent(simulation: Any, detector: Any) -> Tangent:
    """Return the derivative of the reading with respect to the fields."""
    parts = {source.name: _of_fields(simulation, source) for source in sources(detector)}
    unknowns = np.unique(np.concatenate([np.arange(0), *(p.unknowns for p in parts.values())]))

    def of_detector(each: Any) -> Dual:
        if type(each) is detectors.MathDetector:
            return evaluate(_expression(each), of_term)
        value = reading(simulation, each)
        if (part := parts.get(each.name)) is None:
            return Dual(value)
        slopes = np.zeros((*value.shape, 2 * unknowns.size), part.slopes.dtype)
        start = 2 * int(unknowns.searchsorted(part.unknowns[0]))
        slopes[..., start : start + 2 * part.unknowns.size] = part.slopes
        return Dual(value, slopes)

    def of_term(term: Any) -> Dual:
        return of_detector(each) if (each := _detector_in(term)) else Dual(_inexact(term.eval()))

    try:
        value, slopes = of_detector(detector)
        if slopes is not None and not np.isfinite(slopes).all():
            raise NoDerivative("it takes the modulus or the phase of something that is 0")
    except NoDerivative as reason:
        raise RomhomError(
            f"{detector.name} cannot be differentiated here: {reason}. Move off this point, or "
            "use a smooth expression, such as a power."
        ) from None
    return Tangent(unknowns, np.zeros((*value.shape, 0)) if slopes is None else slopes)


def _of_fields(simulation: Any, detector: Any) -> Tangent:
    carrier, workspace = simulation.carrier, simulation.workspace_name_map[detector.name]
    start = carrier.field(workspace.oinfo.nodes[0], 0, 0)
    stop = start + carrier.optical_frequencies.size * carrier.nhoms
    fields = np.asarray(carrier.out_view)[start:stop]
    of_all_modes = (
        type(detector) is detectors.AmplitudeDetector
        and detector.n is None
        and workspace.num_unmasked_HOMs > 1
    )
    slopes = (_amplitude_slopes if of_all_modes else _polynomial_slopes)(workspace, fields)
    return Tangent(np.arange(start, stop), slopes)


def _polynomial_slopes(workspace: Any, fields: Complexes) -> Numbers:
    """Ask Finesse's own detector: a central difference of a quadratic is exact for any step."""
    parts, step, slopes = fields.view(np.float64), float(abs(fields).max()) or 1.0, []
    for index, part in enumerate(parts.tolist()):
        try:
            parts[index] = part + step
            above = _output(workspace)
            parts[index] = part - step
            slopes.append(above - _output(workspace))
        finally:
            parts[index] = part
    return np.moveaxis(np.array(slopes) / (2 * step), 0, -1)


@np.errstate(all="ignore")
def _amplitude_slopes(workspace: Any, fields: Complexes) -> Numbers:
    """An `ad` without a mode reads y ∝ ‖x‖·exp(i·arg Σx)."""
    modes = workspace.unmasked_indices_arr[: workspace.num_unmasked_HOMs]
    read = workspace.freq_idx * workspace.solver.nhoms + modes
    x, directions = fields[read, None], np.array([1, 1j])
    relative = (x.conj() * directions).real / np.vdot(x, x).real + 1j * (directions / x.sum()).imag
    slopes = np.zeros((fields.size, 2), np.complex128)
    slopes[read] = _output(workspace) * relative
    return slopes.ravel()


def _output(workspace: Any) -> Numbers:
    return _inexact(workspace.get_output())


def _inexact(value: Any) -> Numbers:
    return np.array(value, complex if np.iscomplexobj(value) else float)


def _expression(detector: Any) -> Any:
    expression = detector.expression
    return expression if hasattr(expression, "all") else Constant(expression)


def _detector_in(term: Any) -> Any:
    """Return the detector for which a term of an expression stands, or None."""
    return term.value if isinstance(term, Constant) and is_detector(term.value) else None


def _not_of_the_carrier(detector: Any) -> RomhomError:
    return RomhomError(
        f"{detector.name} reads a signal or noise, and only the carrier can be differentiated. "
        "Leave it out, or take differences of two runs."
    )
