import numpy as np
import pytest
from finesse.analysis.actions import Noxaxis, RunLocks, Series
from finesse.knm import Map

import romhom
from romhom import RomhomWarning
from romhom.finesse import HeatedMirror, heated
from romhom.substrate import AcousticMode, Heat, PointAbsorber
from tests.romhom.finesse.heating.arms import MASS, MIRRORS, X, intensity


def test_a_hot_arm_is_that_of_a_loop_by_hand_on_stock_finesse(arm):
    arm.ETM.xbeta = 1e-7  # The beam is off the centre of both mirrors.
    absorber = Heat(points=[PointAbsorber(power=0.005, x=0.02, y=0.01)])
    stock, disc = arm.deepcopy(), np.hypot(X, X[:, None]) <= 0.17
    colds = {name: stock.get(name).surface_map for name in ("ITM", "ETM")}
    itm = etm = MASS.cold(X, X)

    def split(height, spot):
        data = Map(X, X, height, 1.0 * disc)
        curvature = np.mean(data.get_quadratic_terms(spot))
        data.opd[:] -= curvature * (X**2 + X[:, None] ** 2)
        data.remove_piston(spot)
        return curvature, data.opd * disc

    stock.run("run_locks()")
    for _ in range(3):
        itm = itm.after(200.0, Heat(face=0.5e-6 * intensity(stock, "ITM.p2.i")))
        etm = etm.after(200.0, Heat(face=0.3e-6 * intensity(stock, "ETM.p1.i")) + absorber)
        near, far = (stock.last_trace[node].qx.w for node in (stock.ITM.p2.i, stock.ETM.p1.i))
        curvature, rest = split(etm.surface.height, far)
        stock.ETM.Rc = 1 / (1 / 2245 + 2 * curvature)
        stock.ETM.surface_map = Map(X, X, colds["ETM"].opd + rest, colds["ETM"].amplitude)
        curvature, rest = split(-itm.surface.height[:, ::-1], near)
        stock.ITM.Rc = 1 / (-1 / 1934 + 2 * curvature)
        stock.ITM.surface_map = Map(X, X, colds["ITM"].opd + rest, colds["ITM"].amplitude)
        curvature, rest = split(itm.lens.height[:, ::-1], near)
        stock.plate.f = 1 / (1 / 50e3 - 2 * curvature)
        stock.plate.OPD_map = Map(X, X, rest, 1.0 * disc)
        expected = stock.run(Series(RunLocks(), Noxaxis()))["noxaxis"]["circulating"]

    with heated(arm, MIRRORS) as hot:
        hot.actuators["ETM"] = absorber
        cold, *_, found = (each["circulating"] for each in hot.steps([0, 200, 200, 200]))
        assert found == arm.run()["circulating"] == pytest.approx(expected, rel=2e-3)
        assert found < 0.97 * cold
        assert hot.time == 600
        for name, value in (("ITM.Rcx", -1934), ("ETM.Rcy", 2245), ("plate.f", 50e3)):
            ours, theirs = (1 / float(model.get(name)) - 1 / value for model in (arm, stock))
            assert ours == pytest.approx(theirs, rel=1e-2)
        assert (
            abs(hot.states["ITM"].lens.height - itm.lens.height).max()
            < 1e-2 * itm.lens.height.max()
        )
        ours, theirs = intensity(arm, "ETM.p1.i"), intensity(stock, "ETM.p1.i")
        assert abs(ours - theirs).max() < 2e-3 * theirs.max()


def test_the_settled_state_is_steady_even_where_heat_drives_out_most_light(arm):
    mirrors = [HeatedMirror("ITM", MASS, 5e-6, lens="plate"), MIRRORS[1]]
    with heated(arm, mirrors) as hot:
        cold, settled = hot.step(0)["circulating"], hot.settle()["circulating"]
        lens = hot.states["ITM"].lens.height
        assert settled < 0.4 * cold
        assert hot.step(1e6)["circulating"] == pytest.approx(settled, rel=1e-4)
        assert abs(hot.states["ITM"].lens.height - lens).max() < 2e-5 * lens.max()
        arm.L.P, arm.resonance.enabled = 0, False
        hot.settle()
        assert (float(arm.ITM.Rcx), arm.plate.OPD_map) == (-1934, None)


def test_a_step_too_long_for_its_change_of_light_draws_a_warning(arm):
    with heated(arm, MIRRORS) as hot:
        hot.actuators["ITM"] = Heat(points=[PointAbsorber(0.3, 0.0, 0.0, radius=0.03)])
        with pytest.warns(RomhomWarning, match="shorter steps"):
            hot.step(1000)


def test_a_step_returns_the_models_own_analysis(arm):
    arm.parse("xaxis(L.P, lin, 1, 2, 3)")
    with heated(arm, MIRRORS, lock="series(noxaxis(), run_locks())") as hot:
        assert hot.step(1)["circulating"].shape == (4,)


def test_a_parametric_gain_follows_the_heat(arm):
    tilt = romhom.MirrorMap(X, X, height=X + 0 * X[:, None]).with_aperture(0.17)
    with heated(arm, MIRRORS) as hot:
        cold = AcousticMode(float(arm.arm.mode_separation_x), tilt, 0.75)
        before = romhom.finesse.parametric_gain(arm, "ETM", [cold])
        hot.step(600)
        moved = AcousticMode(float(arm.arm.mode_separation_x), tilt, 0.75)
        old, new = romhom.finesse.parametric_gain(arm, "ETM", [cold, moved])
        assert old < 0.3 * before < new
        hot.step(1)
