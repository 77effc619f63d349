import numpy as np
import pytest
from finesse.knm import Map

import romhom
from romhom import RomhomError, RomhomWarning
from romhom.finesse import HeatedMirror, heated
from tests.romhom.finesse.heating.arms import MASS, MIRRORS, X, locked_arm, settings


def test_leaving_puts_the_model_back_after_an_exception_too(arm):
    before = settings(arm)

    def fail():
        with heated(arm, MIRRORS) as hot:
            hot.step(100)
            assert settings(arm)[0] != before[0]
            raise KeyError(hot)

    with pytest.raises(KeyError) as caught:
        fail()
    assert settings(arm) == before
    with pytest.raises(RomhomError, match="block has ended"):
        caught.value.args[0].step(1)


def test_a_lens_keeps_its_own_cold_map_on_other_pixels(arm):
    x = np.linspace(-0.16, 0.16, 90)
    cold = romhom.maps.roughness(x, x, rms=1e-9, seed=2).with_aperture(0.16).to_finesse()
    hots = []
    for arm.plate.OPD_map in (None, cold):
        with heated(arm, MIRRORS) as hot:
            hot.step(100)
            hots.append(romhom.MirrorMap.from_finesse(arm.plate.OPD_map))
    heat = hots[0].resampled(x, x).height
    assert (hots[1].amplitude == cold.amplitude).all()
    assert abs((hots[1].height - cold.opd - heat) * cold.amplitude).max() < 1e-2 * abs(heat).max()


def test_what_is_set_inside_the_block_is_the_new_cold_value(arm):
    with heated(arm, MIRRORS) as hot:
        hot.step(100)
        heat, rest = (
            1 / float(arm.ETM.Rcx) - 1 / 2245,
            arm.ETM.surface_map.opd - locked_arm().ETM.surface_map.opd,
        )
        arm.ETM.Rc, arm.ETM.surface_map = 2240, Map(X, X)
        with pytest.warns(RomhomWarning, match="ETM.Rcx, ETM.Rcy, ETM.surface_map changed"):
            hot.step(0)
        assert 1 / float(arm.ETM.Rcx) - 1 / 2240 == pytest.approx(heat, rel=0.02)
        assert abs(arm.ETM.surface_map.opd - rest).max() < 0.02 * abs(rest).max()
        arm.ETM.surface_map.opd[0, 0] += 1e-9
        with pytest.raises(RomhomError, match="edited in place"):
            hot.step(0)
    assert float(arm.ETM.Rcx) == 2245


def test_symbolic_links_carry_no_heat_in_silence_and_come_back(arm):
    arm.ITM.Rc = 311 - arm.ETM.Rcx.ref
    with heated(arm, [HeatedMirror("ITM", MASS), MIRRORS[1]]) as hot:
        hot.step(100)
        assert float(arm.ITM.Rcx) == -1934 < 2246 < float(arm.ETM.Rcx)
    arm.ETM.Rc = 2250
    assert float(arm.ITM.Rcx) == -1939
    with (
        pytest.warns(RomhomWarning, match="ITM.Rcx, ITM.Rcy will follow"),
        heated(arm, MIRRORS[1:]),
    ):
        pass


@pytest.mark.parametrize(
    ("script", "knob", "cold"),
    [("var radius 2245", "radius", 2245), ("dof bend ETM.Rcx +1 ETM.Rcy +1", "bend.DC", 0)],
)
def test_a_hot_radius_goes_on_following_its_expression(arm, script, knob, cold):
    arm.parse(f"{script}\ncp product arm g")
    if knob == "radius":
        arm.ETM.Rc = arm.radius.ref
    expression = arm.ETM.Rcx.value
    with heated(arm, MIRRORS[1:]) as hot:
        hot.step(100)
        heat = 1 / float(arm.ETM.Rcx) - 1 / 2245
        found = arm.run(f"xaxis({knob}, lin, {cold}, {cold + 10}, 1)")["product"]
    curvatures = 1 / np.array([2245, 2255]) + heat
    assert heat < -3e-7
    assert found == pytest.approx((1 - 3994.5 / 1934) * (1 - 3994.5 * curvatures), rel=1e-9)
    assert arm.ETM.Rcx.value is expression


def test_actions_and_copies_inside_the_block_see_the_heat_and_do_not_disturb_it(arm):
    with heated(arm.deepcopy(), MIRRORS) as hot:
        expected = [hot.step(100)["circulating"] for _ in range(2)]
    with heated(arm, MIRRORS) as hot:
        hot.step(100)
        kept = arm.deepcopy()
        for action in ("xaxis(ETM.Rcx, lin, 2240, 2250, 2)", "eigenmodes(arm, 0)"):
            arm.run(action)
        assert hot.step(100)["circulating"] == pytest.approx(expected[1], rel=1e-9)
    assert kept.run()["circulating"] == pytest.approx(expected[0], rel=1e-9)
    assert abs(arm.run()["circulating"] / expected[0] - 1) > 1e-3


def test_a_lock_that_is_enabled_inside_the_block_is_put_back_too(arm):
    arm.resonance.enabled, tuning = False, float(arm.ETM.phi)
    with heated(arm, MIRRORS) as hot:
        arm.resonance.enabled = True
        hot.step(100)
        assert float(arm.ETM.phi) != tuning
    assert float(arm.ETM.phi) == tuning


def test_the_hot_map_shares_nothing_with_the_cold_one(arm):
    with heated(arm, MIRRORS) as hot:
        hot.step(10)
        arm.ETM.surface_map.amplitude[:] = 0
    assert (arm.ETM.surface_map.amplitude == locked_arm().ETM.surface_map.amplitude).all()
