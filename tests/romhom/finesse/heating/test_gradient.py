from dataclasses import replace

import numpy as np
import pytest

import romhom
from romhom.finesse import HeatedMirror, HeatedPlate, Speck, heated
from romhom.substrate import Heat, Substrate
from tests.romhom.finesse.heating.arms import MASS, MIRRORS, RING, locked_arm, settings

HERTZ = [20.0, 500.0]
OF = ["circulating", "ETM.phi", "upper", "noise", "response"]
BODIES = [
    replace(MIRRORS[0], bulk_absorption=1e-4),
    replace(MIRRORS[1], specks=[Speck(0.02, 0.01, 1e-5)], beam_at=(0.004, 0.0)),
    HeatedPlate("plate", Substrate(0.17, 0.1), "CP"),
]


def spot(state, x, y, size=0.05):
    """Return 1 W, as W/m²."""
    squares = (state.x - x) ** 2 + (state.y[:, None] - y) ** 2
    return 2 / (np.pi * size**2) * np.exp(-2 * squares / size**2)


@pytest.fixture(scope="module")
def settled():
    arm = locked_arm().deepcopy()
    arm.modes(maxtem=2)
    arm.parse("""
        fsig(1)
        free_mass hung ETM.mech mass=40
        sgen strain tube.h
        ad upper plate.p1.o f=EOM.f n=2 m=0
        pd2 response plate.p1.o f1=EOM.f phase1=0 f2=fsig
        qnoised1 noise plate.p1.o f=EOM.f phase=0 nsr=true
    """)
    arm.resonance.accuracy = arm.resonance.accuracy.value / 1000
    with heated(arm, BODIES) as hot:
        hot.actuators = {"ETM": RING, "CP": Heat(face=0.01 * spot(hot.states["CP"], 0.0, 0.0))}
        hot.actuators["ITM"] = Heat(face=0.01 * spot(hot.states["ITM"], 0.03, -0.02))
        hot.settle(1e-8)
        yield hot


def after_settling(hot, move):
    """Return each of `OF` in the steady state to which `move` leads."""
    saved = hot.checkpoint()
    move()
    solution = hot.settle(1e-8)
    spectrum = hot.model.run(f"xaxis(fsig, lin, {HERTZ[0]}, {HERTZ[1]}, 1)")
    found = [solution["circulating"], float(hot.model.ETM.phi), solution["upper"]]
    hot.restore(saved)
    return np.array([*found, *spectrum["noise"], *spectrum["response"]])


def test_patterns_and_parameters_agree_with_differences_of_settle(settled):
    hot, arm = settled, settled.model
    patterns = {"mixed": {"ETM": RING, "CP": hot.actuators["CP"], "ITM": hot.actuators["ITM"]}}
    before, present = settings(arm), dict(hot.actuators)
    found = hot.gradient(OF, ["mixed", "L.P"], patterns=patterns, frequencies=HERTZ)
    assert settings(arm) == before

    def scaled(step):
        return lambda: hot.actuators.update({n: (1 + step) * h for n, h in present.items()})

    def powered(step):
        return lambda: setattr(arm.L, "P", 2000 + step)

    for name, moved, step in (("mixed", scaled, 0.01), ("L.P", powered, 2.0)):
        above, below = (after_settling(hot, moved(each)) for each in (step, -step))
        ours = np.hstack([found[each, name] for each in OF])
        assert ours == pytest.approx((above - below) / (2 * step), rel=1e-3, abs=0), name
    arm.L.P = 2000
    hot.settle(1e-8)
    for name in OF[:2]:  # With fewer outputs than names, the loop is run backwards.
        alone = hot.gradient(name, found.wrt, patterns=patterns)
        assert alone.jacobian[0] == pytest.approx([found[name, p] for p in found.wrt], rel=1e-4)


def test_the_pixels_of_a_face_pass_a_taylor_test(settled):
    hot, state = settled, settled.states["ITM"]
    hot.settle(1e-8)
    found = hot.gradient(["circulating", "noise"], ["ITM.heat"], frequencies=HERTZ)
    shape, area = spot(state, -0.02, 0.03), (state.x[1] - state.x[0]) ** 2
    slope = (found["circulating", "ITM.heat"] * shape).sum() * area

    def remainder(watts):
        more = hot.actuators["ITM"] + Heat(face=watts * shape)
        power = after_settling(hot, lambda: hot.actuators.update(ITM=more))[0]
        return power - found.values["circulating"] - watts * slope

    large, small = remainder(4e-3), remainder(2e-3)
    assert large / small == pytest.approx(4, rel=0.05)
    assert abs(small) < 0.02 * abs(2e-3 * slope)
    with pytest.raises(romhom.RomhomError, match=r"noise reads .* each pixel of ITM\.heat"):
        found["noise", "ITM.heat"]


def test_asking_for_pixels_leaves_the_other_derivatives_as_they_are(settled):
    settled.settle(1e-8)
    alone, beside = (
        settled.gradient("circulating", ["ETM.Rc", "ETM.xbeta", *more]).jacobian
        for more in ([], ["ITM.heat"])
    )
    assert beside == pytest.approx(alone, rel=2e-5)


def test_a_cold_mirror_and_a_cold_curvature(arm):
    arm.modes(maxtem=2)
    with heated(arm, [HeatedMirror("ETM", MASS)]) as hot:
        found = hot.gradient("circulating", "ring", patterns={"ring": {"ETM": RING}})
        hot.actuators["ETM"] = 1e-3 * RING
        rise = hot.settle()["circulating"] - found.values["circulating"]
        assert found["circulating", "ring"] == pytest.approx(rise / 1e-3, rel=1e-2)
        hot.actuators["ETM"] = 4 * RING
        with pytest.warns(romhom.RomhomWarning, match="has not settled"):
            hot.gradient("circulating", "L.P")
        hot.settle()
        cold = hot.gradient("circulating", "ETM.Rc")["circulating", "ETM.Rc"]
        warm = romhom.finesse.gradient(arm, "circulating", "ETM.Rc", locks=True).jacobian.item()
        assert cold == pytest.approx(warm * (float(arm.ETM.Rcx) / 2245) ** 2, rel=5e-3)


def test_refusals(arm):
    with heated(arm, MIRRORS) as hot:
        for wrt, patterns, message in (
            ("ring", {"ring": {"ETMX": RING}}, "'ETMX', which is no heated mirror"),
            ("ring", {"ring": RING}, "give loads by name"),
            ("L.P", {"L.P": {"ETM": RING}}, "has a name of the model's"),
            ("rign", {"ring": {"ETM": RING}}, "'rign', which is no parameter"),
        ):
            with pytest.raises(romhom.RomhomError, match=message):
                hot.gradient("circulating", wrt, patterns=patterns)
    search = "maximize(circulating, ETM.phi)"
    with (
        heated(arm, MIRRORS, search) as hot,
        pytest.raises(romhom.RomhomError, match="other than by run_locks"),
    ):
        hot.gradient("circulating", "L.P")
