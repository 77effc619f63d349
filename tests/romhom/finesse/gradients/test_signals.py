from contextlib import ExitStack

import numpy as np
import pytest

import romhom
from romhom.finesse import gradient
from tests.romhom.finesse.detectors import SQUEEZED, random_model
from tests.romhom.finesse.gradients import oracle
from tests.romhom.finesse.models import parsed, rough_map

HERTZ = [4.0, 300.0, 2e6]
READOUTS = """
variable weight 2
qnoised relative FI.p3.o nsr=true
qnoised1 mixed FI.p3.o f=EOM.f phase=20 nsr=true
qnoisebhd homodyne FI.p3.o phase=30 nsr=true
qnoised squeezed FI.p3.o sources=[SQZ]
qshot shot FI.p3.o nsr=true
qshot1 shot1 FI.p3.o f=EOM.f phase=10 nsr=true
pd2 twice FI.p3.o f1=EOM.f phase1=15 f2=fsig phase2=25
ad lower FI.p3.o f=-fsig
xd moving EY.mech.z
mathd figure weight*noise/abs(response)*log(power)*fsig.f
"""
OF = [
    "noise",
    "relative",
    "mixed",
    "homodyne",
    "squeezed",
    "shot",
    "shot1",
    "response",
    "twice",
    "lower",
    "moving",
    "figure",
]
STEPS = {
    "SRM.T": 1e-4,
    "EX.phi": 1e-5,
    "EY.Rcx": 1e-4,
    "LX.L": 1e-5,
    "s2.L": 1e-5,
    "EX.L": 1e-6,
    "L.P": 1e-2,
    "EOM.midx": 1e-3,
    "SQZ.db": 1e-2,
    "PY.mass": 1e-4,
    "PX.fz": 1e-3,
    "hx.phase": 1e-1,
    "homodyne.phase": 1e-2,
    "weight": 1e-2,
}


def stock(model, of, hertz, action=None):
    """Return the detectors [detector, frequency] of a single stock run at each frequency."""
    if action:
        model.run(action)
    former, found = model.fsig.f.value, []
    for model.fsig.f in hertz:
        found.append(oracle.read(model, of))
    model.fsig.f = former
    return np.transpose(found)


def assert_agrees_along(found, model, steps, seed=0, action=None):
    """Check a random step in all parameters, which a fault in any one of them would spoil."""
    rng = np.random.default_rng(seed)
    steps = {name: rng.choice([-1, 1]) * rng.uniform(0.5, 1) * h for name, h in steps.items()}

    def at(size):
        with ExitStack() as stack:
            for name, step in steps.items():
                stack.enter_context(oracle.moved(model, name, size * step))
            return stock(model, found.of, found.frequencies, action)

    theirs, values = oracle.differences(at, 1.0), at(0.0)
    for name, slope, value in zip(found.of, theirs, values, strict=True):
        assert found.values[name] == pytest.approx(value, rel=1e-7, abs=0), name
        ours = sum(found[name, each] * step for each, step in steps.items())
        assert (abs(ours - slope) <= 1e-5 * abs(slope) + 1e-11 * abs(value)).all(), name


def squeezed(extra=READOUTS):
    model = parsed(SQUEEZED + extra)
    model.modes(maxtem=1)
    model.EX.surface_map, model.IY.xbeta = rough_map(1), 2e-6
    return model


def test_every_readout_of_a_squeezed_michelson_on_pendulums_agrees_with_stock():
    model = squeezed()
    found = gradient(model, OF, STEPS, frequencies=HERTZ)
    assert found["noise", "SRM.T"].shape == (3,)
    assert float(model.fsig.f) == 300
    assert_agrees_along(found, model, STEPS)


def test_what_follows_the_frequency_or_needs_a_build_is_differentiated_at_each():
    model = squeezed("variable turn 40\nqnoisebhd homodyne FI.p3.o phase=turn*fsig.f/(fsig.f+50)")
    model.SQZ.angle = model.turn.ref * 100 / (100 + model.fsig.f.ref)
    steps = {"turn": 1e-2, "L.P": 1e-2, "BS.alpha": 1e-2, "EOM.f": 10.0}
    found = gradient(model, ["noise", "homodyne", "response"], steps, frequencies=HERTZ)
    assert_agrees_along(found, model, steps)


@pytest.mark.parametrize(
    ("readout", "steps"),
    [
        ("readout_dc R FI.p3.o\nlink(R.DC, gain)", {}),
        ("readout_rf R FI.p3.o f=EOM.f phase=10\nlink(R.I, gain)", {"R.phase": 1e-2}),
    ],
)
def test_a_readouts_electronic_signal_follows_the_carrier_and_its_own_phase(readout, steps):
    model = parsed(f"{SQUEEZED}amplifier gain 2\n{readout}\nad volts gain.p2.o f=fsig")
    model.modes(maxtem=1)
    steps = steps | {"L.P": 1e-2}
    assert_agrees_along(gradient(model, "volts", steps, frequencies=HERTZ[:2]), model, steps)


def test_noise_and_feedback_through_a_lock():
    model = squeezed("pd dark FI.p3.o")
    slope = gradient(model, "dark", "EX.phi")
    gain, offset = -1 / slope["dark", "EX.phi"], slope.values["dark"]
    model.parse(f"lock hold dark EX.phi {gain} {1e-12 * offset} offset={offset}")
    steps = {"SRM.T": 1e-4, "IY.T": 1e-5, "L.P": 1e-2}
    found = gradient(model, ["noise", "response"], steps, locks=True, frequencies=HERTZ[:2])
    feedback = gradient(model, "EX.phi", "L.P", locks=True)["EX.phi", "L.P"]
    assert feedback == pytest.approx(gain * offset / 50, rel=1e-8)
    assert_agrees_along(found, model, steps, action="run_locks()")


@pytest.mark.parametrize("seed", [1, 2])
def test_random_models_agree_with_stock(seed):
    model, parameters = random_model(seed)
    lit = max(model.E0.optical_nodes, key=lambda node: power(model, node) * (not node.is_input))
    model.parse(f"""
        fsig(10)
        free_mass hung E0.mech mass=1e-4
        sgen push E0.mech.F_z amplitude=1e-9
        sgen drift L0.frq
        sgen flicker L0.amp amplitude=0.1
        pd1 response {lit.full_name} f=fsig
        qnoised noise {lit.full_name}
    """)
    steps = {name: 1e-7 if "beta" in name else 1e-3 for name in [*parameters[:5], "L0.P"]}
    found = gradient(model, ["noise", "response"], steps, frequencies=[3.0, 1e5])
    assert_agrees_along(found, model, steps, seed)


def power(model, node):
    return float(np.square(abs(romhom.finesse.run(model, "dc_fields()")[node])).sum())


def test_without_frequencies_a_signal_is_one_number_at_the_models_own():
    model = squeezed("")
    one, many = (gradient(model, "noise", "SRM.T", frequencies=f) for f in (None, [5.0, 300.0]))
    assert one["noise", "SRM.T"] == pytest.approx(many["noise", "SRM.T"][1], rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("of", "wrt", "hertz", "message"),
    [
        ("noise", "EX.surface_map", [1], "noise reads .* each pixel of EX.surface_map"),
        ("noise", "fsig.f", [1], "fsig.f sets the signal's frequency"),
        ("response", "tilted.amplitude", [1, 2], "tilted.amplitude is an expression of fsig"),
        ("noise", "L.P", [0, 1], "frequencies is"),
        ("EX.phi", "L.P", [1], "feedback of hold, which is not held"),
    ],
)
def test_refusals(of, wrt, hertz, message):
    model = squeezed("lock hold power EX.phi 1 1\nsgen tilted L.amp amplitude=1/fsig.f")
    with pytest.raises(romhom.RomhomError, match=message):
        gradient(model, of, wrt, frequencies=hertz)
    assert float(model.fsig.f) == 300
