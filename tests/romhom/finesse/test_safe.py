"""Every pair of class and parameter on the safe list changes under one build, and is followed."""

import numpy as np
import pytest
from finesse import Model

from romhom.finesse.reuse.safe import PARAMETERS
from tests.romhom.finesse.differential.oracle import edited
from tests.romhom.finesse.differential.scripts import CAVITY, MODES, SERVO, SIGNAL
from tests.romhom.finesse.differential.trial import assert_as_new_models

BACK = "model.ITM.p1.o"
FSIG = "model.fsig.f.ref"
RF = "model.EOM.f.ref"
TWO_TONES = f"{BACK}, 4e6, 30, 5e6, 10"
BEHIND = "model.connect(model.ETM.p2, model.X.p1, 0.4)"
THROUGH = f"{BEHIND}\nmodel.add(FieldDetector('out', model.X.p2.o, 0))"
SHAPED = f"""{THROUGH}
model.add(BeamPropertyDetector('qx', model.X.p2.o, 'q', 'x'))
model.add(BeamPropertyDetector('qy', model.X.p2.o, 'q', 'y'))
"""
MAPPED = "model.X.OPD_map = rough(1)"
SECOND_TONE = f"""
model.add(Modulator('second', 2e6, 0.3))
model.connect(model.ETM.p2, model.second.p1)
model.add(Nothing('end'))
model.connect(model.second.p2, model.end.p1, 30)
model.add(PowerDetectorDemod2('X', model.end.p1.i, {RF}, 30, model.second.f.ref, 10))
"""
TILTS = """
model.add(SignalGenerator('nod', model.ITM.mech.pitch, 1e-7))
model.add(MotionDetector('yaw', model.ETM.mech.yaw))
model.add(MotionDetector('pitch', model.ETM.mech.pitch))
"""
LOCKED = """
model.add(ReadoutDC('DC', model.ETM.p2.o, output_detectors=True))
model.add(DegreeOfFreedom('length', model.ETM.dofs.z, 1))
model.add(Lock('X', model.DC_DC, model.length.DC, -1, 1e-2, offset=0.4))
"""


def added(kind, arguments):
    return f"model.add({kind}('X', {arguments}))"


# By class: the name of an element of it, and the lines after `CAVITY` that make it count.
SETTINGS = {
    "Amplifier": ("servo", SIGNAL, SERVO),
    "AmplitudeDetector": ("X", added("AmplitudeDetector", f"{BACK}, {RF}")),
    "AstigmaticLens": ("X", MODES, added("AstigmaticLens", "20, -30"), SHAPED, MAPPED),
    "BalancedHomodyneDetector": ("X", added("BalancedHomodyneDetector", f"{BACK}, 2, 30")),
    "BalancedHomodyneReadout": (
        "X",
        SIGNAL,
        added("BalancedHomodyneReadout", f"{BACK}, phase=30, output_detectors=True"),
    ),
    "Beamsplitter": (
        "X",
        MODES,
        added("Beamsplitter", "R=0.6, T=0.3, L=0.1, phi=3, Rc=9, alpha=10, xbeta=1e-5, ybeta=1e-5"),
        SHAPED,
        "model.X.surface_map = rough(1)",
    ),
    "DegreeOfFreedom": ("X", added("DegreeOfFreedom", "model.ETM.dofs.z, 1, DC=2")),
    "FieldCamera": ("X", MODES, added("FieldCamera", f"{BACK}, 1, 1, 3, f={RF}")),
    "FieldPixel": ("X", MODES, added("FieldPixel", f"{BACK}, 0.3, 0.2, f={RF}")),
    "FieldScanLine": ("X", MODES, added("FieldScanLine", f"{BACK}, 3, y=0, xlim=1, f={RF}")),
    "FieldDetector": ("X", added("FieldDetector", f"{BACK}, {RF}")),
    "FreeMass": ("X", MODES, SIGNAL, added("FreeMass", "model.ETM.mech, 1e-3, 1e-8, 1e-8"), TILTS),
    "FrequencyLoss": ("X", added("FrequencyLoss", "0, 0.2, 30"), THROUGH),
    "Fsig": ("fsig", MODES, SIGNAL, SERVO),
    "Gauss": ("beam", MODES, "model.ITM.surface_map = rough(1)"),
    "Isolator": (
        "X",
        added("Isolator", "6"),
        "model.connect(model.ETM.p2, model.X.p2)",
        "model.add(PowerDetector('out', model.X.p1.o))",
    ),
    "Laser": ("L", MODES, "model.L.phase = 10", "model.L.f = 1e6", "{signal}"),
    "Lens": ("X", MODES, added("Lens", "20"), SHAPED, MAPPED),
    "Lock": ("X", LOCKED),
    "Mirror": ("ETM", MODES, SIGNAL, "model.ETM.xbeta = 1e-5", "model.ETM.ybeta = -1e-5"),
    "Modulator": (
        "EOM",
        "model.EOM.phase = 10",
        added("PowerDetectorDemod1", f"{BACK}, {RF}"),
        "{signal}",
    ),
    "OpticalBandpassFilter": ("X", added("OpticalBandpassFilter", "1e6, 2e7"), THROUGH),
    "Pendulum": (
        "X",
        MODES,
        SIGNAL,
        added("Pendulum", "model.ETM.mech, 1e-3, 3, 500, 1e-8, 3, 600, 1e-8, 3, 400"),
        TILTS,
        "model.add(MotionDetector('z', model.ETM.mech.z))",
    ),
    "PowerDetectorDemod1": ("X", added("PowerDetectorDemod1", f"{BACK}, {RF}, 30")),
    "PowerDetectorDemod2": ("X", SECOND_TONE),
    "QuantumNoiseDetectorDemod1": (
        "X",
        SIGNAL,
        added("QuantumNoiseDetectorDemod1", f"{BACK}, 9e6, 30"),
    ),
    "QuantumShotNoiseDetectorDemod1": (
        "X",
        SIGNAL,
        added("QuantumShotNoiseDetectorDemod1", f"{BACK}, 9e6, 30"),
    ),
    "QuantumNoiseDetectorDemod2": ("X", SIGNAL, added("QuantumNoiseDetectorDemod2", TWO_TONES)),
    "QuantumShotNoiseDetectorDemod2": (
        "X",
        SIGNAL,
        added("QuantumShotNoiseDetectorDemod2", TWO_TONES),
    ),
    "QuantumBHD": (
        "X",
        SIGNAL,
        "model.add(Squeezer('squeezer', 6, angle=20))",
        "model.connect(model.ETM.p2, model.squeezer.p1)",
        added("QuantumBHD", f"{BACK}, P_lo=2, phase=30"),
    ),
    "ReadoutRF": ("X", added("ReadoutRF", f"{BACK}, f={RF}, phase=20, output_detectors=True")),
    "SignalGenerator": ("shake", SIGNAL),
    "Space": ("inside", MODES, SIGNAL, "{gouy}"),
    "Squeezer": (
        "X",
        SIGNAL,
        added("Squeezer", "6, angle=20"),
        BEHIND,
        f"model.add(QuantumNoiseDetector('noise', {BACK}))",
    ),
    "Wire": ("cable", SIGNAL, SERVO),
    "ZPKFilter": (
        "servo",
        SIGNAL,
        SERVO.replace("Amplifier('servo', 1e-9)", "ZPKFilter('servo', [], [-3e3], 1e-5)"),
    ),
}
PAIRS = [(kind.__name__, name) for kind, names in PARAMETERS.items() for name in names.split()]


def lines_for(kind, name):
    element, *lines = SETTINGS[kind]
    variants = {
        "{signal}": "" if name == "f" else SIGNAL,
        "{gouy}": f"model.inside.{name} = 40" if "gouy" in name else "",
    }
    lines = [CAVITY, *(variants.get(line, line) for line in lines)]
    if name in ("R", "T", "L") and kind != "Space":
        rest = "T" if name == "R" else "R"
        fixed = ({"R", "T", "L"} - {name, rest}).pop()
        values = {"R": 0.7, "T": 0.2, "L": 0.01}
        lines.append(f"model.{element}.set_RTL({name}={values[name]}, {fixed}={values[fixed]})")
    if name == "f" and kind.startswith("Quantum"):  # Away from any beat, where it is free to move.
        lines.append("model.X.f = 4e6")
    return element, "\n".join(lines)


def differ(this, that):
    return any(not np.allclose(this[key], that[key], rtol=1e-7, atol=0) for key in this)


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_a_safe_parameter_is_followed_without_a_build(kind, name):
    element, script = lines_for(kind, name)
    parameter = edited(Model(), script.splitlines()).get(f"{element}.{name}")
    assert type(parameter.owner).__name__ == kind
    while parameter.is_symbolic:  # A detector's frequency moves with its modulator's.
        parameter = parameter.value.parameter
    target, value = parameter.full_name, parameter.value * (10 if name == "accuracy" else 1.1)
    action = "Noxaxis()" if kind != "Lock" else "TemporaryParameters(RunLocks())"
    if kind == "Gauss" or (name in ("f", "f1", "f2") and kind not in ("Lens", "Fsig")):
        # These are safe within a run only: Finesse sorts the fields by frequency, for example.
        steps = f"action = Sweep({target!r}, [{parameter.value}, {value}], False)\n{{run}}"
    else:
        steps = f"action = {action}\n{{run}}\nmodel.{target} = {value}\n{{run}}"
    solver = ("blocks", "klu")[PAIRS.index((kind, name)) % 2]
    found = assert_as_new_models(
        script,
        f"live = stack.enter_context(keep_built(model, [{target!r}], solver={solver!r}))",
        steps.format(run="solution = live.run(action)"),
        "assert live.builds == 1",
    )
    if len(found) == 1:
        found = [{key: values[point] for key, values in found[0].items()} for point in (0, 1)]
    # Vacuum is the same at any frequency.
    assert differ(*found) or (name == "f" and kind.startswith("Quantum"))


@pytest.mark.parametrize(
    ("lines", "edit"),
    [
        (["model.ETM.__class__ = OwnMirror"], "model.ETM.phi = 3"),
        ([added("Attenuator", "0.1"), THROUGH], "model.X.scale = 0.8"),
        ([added("Attenuator", "0.1"), THROUGH], "model.X.loss = 0.3"),
        ([], "model.inside.nr = 1.2"),
    ],
    ids=["a subclass", "an attribute", "a subclass's parameter", "an unlisted parameter"],
)
def test_anything_else_builds_again(lines, edit):
    run = "solution = live.run(action)"
    found = assert_as_new_models(
        CAVITY,
        *lines,
        "live = stack.enter_context(keep_built(model, ['ETM.phi']))",
        f"action = Noxaxis()\n{run}\n{edit}\n{run}",
        "assert live.builds == 2",
    )
    assert differ(*found)
