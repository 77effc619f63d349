"""What a built simulation is known to follow. A change of anything else builds it again.

tests/romhom/finesse/test_safe.py changes each of these, and compares with a new stock model.
"""

from typing import Any

from finesse import Model, components, detectors
from finesse.components import electronics, mechanical, readout
from finesse.components.frequency_loss import FrequencyLoss
from finesse.components.optical_bandpass import OpticalBandpassFilter
from finesse.frequency import Fsig
from finesse.locks import Lock

from romhom.finesse.compat.coincidences import is_frequency
from romhom.finesse.compat.private import simulated_as
from romhom.finesse.optics import maps
from romhom.finesse.reuse.links import Links, moves_beams, with_dependents

_SURFACE = "R T L phi Rcx Rcy xbeta ybeta"
PARAMETERS: dict[type, str] = {
    components.AstigmaticLens: "fx fy",
    components.Beamsplitter: _SURFACE,
    components.DegreeOfFreedom: "DC",
    components.Gauss: "w0x w0y zx zy",
    components.Isolator: "S",
    components.Laser: "P phase f",
    components.Lens: "f",
    components.Mirror: _SURFACE,
    components.Modulator: "midx phase f",
    components.SignalGenerator: "amplitude phase",
    components.Space: "L user_gouy_x user_gouy_y",
    components.Squeezer: "db angle",
    components.Wire: "gain delay",
    detectors.AmplitudeDetector: "f",
    detectors.BalancedHomodyneDetector: "phase P_lo",
    detectors.FieldCamera: "f",
    detectors.FieldDetector: "f",
    detectors.FieldPixel: "f",
    detectors.FieldScanLine: "f",
    detectors.PowerDetectorDemod1: "f phase",
    detectors.PowerDetectorDemod2: "f1 phase1 f2 phase2",
    detectors.QuantumBHD: "phase P_lo",
    detectors.QuantumNoiseDetectorDemod1: "f phase",
    detectors.QuantumNoiseDetectorDemod2: "phase1 phase2",
    detectors.QuantumShotNoiseDetectorDemod1: "f phase",
    detectors.QuantumShotNoiseDetectorDemod2: "phase1 phase2",
    electronics.Amplifier: "gain",
    electronics.ZPKFilter: "gain",
    FrequencyLoss: "loss phase",
    Fsig: "f",
    Lock: "gain offset accuracy",
    mechanical.FreeMass: "mass I_yaw I_pitch",
    mechanical.Pendulum: "mass Qz fz I_yaw Qyaw fyaw I_pitch Qpitch fpitch",
    OpticalBandpassFilter: "fc bandwidth",
    readout.BalancedHomodyneReadout: "phase P_lo",
    readout.ReadoutRF: "f phase",
}
"""A frequency is safe for as long as the same ones are equal, which `Coincidences` watches."""


class Safety:
    """Tells which parameters of a model, as it is now, may change under a built simulation.

    `mentioned` holds the ids of those in expressions that only a build evaluates.
    """

    def __init__(self, model: Any, links: Links, mentioned: set[int]) -> None:
        self._links, self._fsig, self._mentioned = links, model.fsig.f, mentioned
        self._has_added_frequencies = bool(
            model.frequencies
        )  # `Coincidences` knows nothing of them.
        self._beams_are_held = model.is_modal and any(map(_holds_the_beam, model.elements.values()))

    def allows(self, parameter: Any) -> bool:
        """Tell whether the parameter, and each that depends on it, is on the list."""
        if parameter is self._fsig:  # A response sets it where no build is possible.
            return True
        return all(map(self._allows_alone, with_dependents([parameter], self._links)))

    def allows_between_runs(self, parameter: Any) -> bool:
        """As `allows`. But Finesse sorts the fields by frequency, so those must stay."""
        return (
            isinstance(parameter.value, float)
            and parameter.changeable_during_simulation
            and self.allows(parameter)
            and (
                parameter is self._fsig
                or not any(map(is_frequency, with_dependents([parameter], self._links)))
            )
        )

    def _allows_alone(self, parameter: Any) -> bool:
        owner = parameter.owner
        if id(parameter) in self._mentioned or (self._beams_are_held and moves_beams(parameter)):
            return False
        if self._has_added_frequencies and is_frequency(parameter):
            return False
        if parameter.value is None and isinstance(owner, components.Space):
            return False
        if isinstance(owner, Model):
            return True
        return parameter.name in PARAMETERS.get(simulated_as(owner) or type, "").split()


def _holds_the_beam(element: Any) -> bool:
    """Tell whether the element may keep something of the beam with which it was built."""
    if simulated_as(element) is None:
        return isinstance(element, detectors.Detector) or bool(getattr(element, "optical_nodes", 0))
    return maps.obstacle(element) is not None
