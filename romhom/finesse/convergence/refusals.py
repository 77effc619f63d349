"""What cannot be trusted beside added fields. Anything that is not listed as safe is refused."""

from typing import Any

import numpy as np
from finesse import components, detectors
from finesse.components.general import Connector
from finesse.components.modulator import ModulatorType
from finesse.components.node import NodeType
from finesse.components.readout import ReadoutDC, ReadoutRF
from finesse.detectors.general import Detector

from romhom.errors import RomhomError
from romhom.finesse.compat.private import simulated_as
from romhom.finesse.optics import maps
from romhom.finesse.optics.added import refusal
from romhom.finesse.optics.paths import is_known, map_attribute

# With the optics of `is_known`, these treat all shapes of light alike, or have a matrix of ours.
_ELEMENTS = {
    components.Isolator,
    components.Laser,
    components.Modulator,
    components.Nothing,
    components.Space,
    components.Squeezer,
    ReadoutDC,
    ReadoutRF,
}
# These read sums over all the light at one node, no light at all, or amplitudes that we supply.
_DETECTORS = {
    detectors.AmplitudeDetector,
    detectors.AstigmatismDetector,
    detectors.BeamPropertyDetector,
    detectors.CavityPropertyDetector,
    detectors.CCD,
    detectors.CCDPixel,
    detectors.CCDScanLine,
    detectors.FieldCamera,
    detectors.FieldDetector,
    detectors.FieldPixel,
    detectors.FieldScanLine,
    detectors.Gouy,
    detectors.MapAmplitudeDetector,
    detectors.MapOPDDetector,
    detectors.MathDetector,
    detectors.ModeMismatchDetector,
    detectors.MotionDetector,
    detectors.PowerDetector,
    detectors.PowerDetectorDemod1,
    detectors.PowerDetectorDemod2,
    detectors.QuantumShotNoiseDetector,
    detectors.QuantumShotNoiseDetectorDemod1,
    detectors.QuantumShotNoiseDetectorDemod2,
}
_ANGULAR = {"yaw", "pitch", "dx", "dy", "xbeta", "ybeta"}


def check_model(model: Any, slots: Any) -> None:
    """Refuse an element that would take the `slots`, which are pairs (n, m), for those modes."""
    taken = set(map(tuple, slots.tolist()))
    for element in model.elements.values():
        kind = simulated_as(element)
        name = f"The {type(element).__name__} {element.name}"
        if isinstance(element, Detector):
            is_safe = kind in _DETECTORS
        elif isinstance(element, Connector) and element.optical_nodes:
            is_safe = is_known(element) or kind in _ELEMENTS
        else:
            is_safe = not isinstance(element, components.general.RelaxingElement)
        if not is_safe:
            raise refusal(name)
        if getattr(element, "pdtype", None) is not None:
            raise refusal(f"{name}, which has segments,")
        if getattr(element, "has_mask", False):
            raise refusal(f"{name}, which has a mask,")
        if kind is components.Modulator and element.mod_type.value not in (
            ModulatorType.am,
            ModulatorType.pm,
        ):
            raise refusal(f"{name}, which tilts the beam,")
        if map_attribute(element) and (obstacle := maps.obstacle(element)):
            raise RomhomError(
                f"converged cannot take the map of {element.name}, since {obstacle}. Give it a "
                "finesse.knm.Map of real numbers on evenly spaced axes."
            )
        reads = kind is detectors.AmplitudeDetector and (element.n, element.m) in taken
        if reads or (kind is components.Laser and np.any(element.get_output_field(slots))):
            raise RomhomError(
                f"{name} names a mode that the model does not have. Add it, as with "
                "model.include_modes."
            )


def angular_nodes(simulation: Any) -> list[Any]:
    """Return the signal nodes that turn or shift a beam. Refuse a torque that is read.

    Finesse couples both from mode to mode. It also simulates many that nothing drives.
    """
    present, network = simulation.signal.nodes, simulation.model.network
    found = [node for node in present.values() if _is_named(node, _ANGULAR)]
    for node in (node for node in present.values() if _is_named(node, {"F_yaw", "F_pitch"})):
        fed = (present[name] for name in network.successors(node.full_name) if name in present)
        if node.used_in_detector_output or not all(_is_named(each, _ANGULAR) for each in fed):
            raise refusal(f"The torque {node.full_name}")
    return found


def _is_named(node: Any, names: set[str]) -> bool:
    named = node.type is not NodeType.OPTICAL and not names.isdisjoint((node.name, node.port.name))
    return named and bool(getattr(node.component, "optical_nodes", ()))
