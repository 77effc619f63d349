import math
import warnings
from functools import cache

import finesse
import numpy as np
import pytest
from finesse.analysis.actions import DCFields, Noxaxis, RunLocks, Series
from finesse.analysis.actions.base import Action
from finesse.cymath.homs import HGModes
from finesse.exceptions import LostLock
from finesse.knm import Map

import romhom
from romhom import RomhomError, RomhomWarning
from romhom.finesse import HeatedMirror, Speck, heated
from romhom.substrate import FUSED_SILICA, AcousticMode, Heat, PointAbsorber, RingHeater, Substrate

MASS = Substrate(radius=0.17, thickness=0.2, material=FUSED_SILICA)
X = np.linspace(-0.17, 0.17, 121)
RING = Heat(ring=RingHeater(power=2.0, from_back=(0.02, 0.04)))
MIRRORS = [HeatedMirror("ITM", MASS, 0.5e-6, lens="plate"), HeatedMirror("ETM", MASS, 0.3e-6)]
ARM = """
laser L P=2000
modulator EOM f=9.1M midx=0.1
lens plate f=50k
mirror AR R=0 L=0
mirror ITM T=0.014 L=0 Rc=-1934
mirror ETM T=5e-6 L=50u Rc=2245
link(L, EOM, plate, AR)
space glass AR.p2 ITM.p1 L=0.2 nr=1.45
space tube ITM.p2 ETM.p1 L=3994.5
cavity arm ITM.p2.o
gauss input L.p1.o w=0.053 Rc=-1371
power_detector_dc circulating ETM.p1.i
power_detector_demod_1 error plate.p1.o f=EOM.f phase=0
modes(maxtem=4)
"""


def parsed(script):
    model = finesse.Model()
    model.parse(script)
    return model


@cache
def locked_arm():
    model = parsed(ARM)
    polish = romhom.maps.roughness(X, X, rms=3e-10, seed=1).with_aperture(0.163).flattened(0.06)
    model.ITM.surface_map, model.ETM.surface_map = polish.to_finesse(), polish.to_finesse()
    slope = np.diff(model.run("xaxis(ETM.phi, lin, -1e-4, 1e-4, 1)")["error"]).item() / 2e-4
    model.parse(f"lock resonance error ETM.phi {-1 / slope} {abs(1e-7 * slope)}")
    model.run("run_locks()")
    return model


@pytest.fixture
def arm():
    return locked_arm().deepcopy()


def settings(model):
    maps = model.ITM.surface_map, model.ETM.surface_map, model.plate.OPD_map
    return [each.value for each in model.all_parameters], [id(each) for each in maps]


def fields(model, node, x=X, y=X):
    """Return the field of each frequency at `node`, by stock Finesse alone."""
    stock = model.deepcopy()
    amplitudes = stock.run(DCFields())[node][0]
    shapes = HGModes(tuple(stock.beam_trace()[stock.get(node)]), stock.homs, reverse_gouy=True)
    return np.tensordot(amplitudes, shapes.compute_2d_modes(x, y), 1)


def intensity(model, node, x=X, y=X):
    return (abs(fields(model, node, x, y)) ** 2).sum(axis=0)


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
        curvature, rest = split(etm.surface.height, 0.062)
        stock.ETM.Rc = 1 / (1 / 2245 + 2 * curvature)
        stock.ETM.surface_map = Map(X, X, colds["ETM"].opd + rest, colds["ETM"].amplitude)
        curvature, rest = split(-itm.surface.height[:, ::-1], 0.053)
        stock.ITM.Rc = 1 / (-1 / 1934 + 2 * curvature)
        stock.ITM.surface_map = Map(X, X, colds["ITM"].opd + rest, colds["ITM"].amplitude)
        curvature, rest = split(itm.lens.height[:, ::-1], 0.053)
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


def lone_mirror(front, lens_port, lit="front"):
    """A laser on a half-silvered mirror, whose coating faces `front`, with a lens behind it."""
    back, far = {"p1": "p2", "p2": "p1"}[front], {"p1": "p2", "p2": "p1"}[lens_port]
    model = parsed(
        f"""
        laser L P=1
        mirror M T=0.5 L=0
        lens plate f=inf
        link(L.p1, {f"M.{front}" if lit == "front" else f"plate.{far}"})
        link(M.{back}, plate.{lens_port})
        gauss beam L.p1.o w0=0.04 z=0
        modes(maxtem=8)
        """
    )
    return model, f"plate.{far}.o"


@pytest.mark.parametrize("beam_at", [(0.0, 0.0), (-0.0085, 0.017)])
@pytest.mark.parametrize(
    ("front", "lens_port"), [("p1", "p1"), ("p1", "p2"), ("p2", "p1"), ("p2", "p2")]
)
def test_an_off_centre_absorber_scatters_to_the_right_side(front, lens_port, beam_at):
    model, beyond = lone_mirror(front, lens_port)
    beam = fields(model, f"M.{front}.i")[0]
    with heated(model, [HeatedMirror("M", MASS, lens="plate", beam_at=beam_at)], lock=None) as hot:
        hot.actuators["M"] = Heat(points=[PointAbsorber(0.1, x=0.035, y=0.01, radius=0.03)])
        hot.step(600.0)
        state, k = hot.states["M"], 2 * math.pi / 1064e-9
        surface, lens = (
            each.with_beam_at(*beam_at).resampled(X, X).height
            for each in (state.surface, state.lens)
        )
        paths = (f"M.{front}.o", 2 * k * surface, -1), (beyond, -k * lens, 1)
        for node, phase, order in paths:
            found, expected = fields(model, node)[0][:, ::order], beam * np.exp(1j * phase)

            def mismatch(field, found=found):
                return 1 - abs(np.vdot(field, found)) / np.linalg.norm(field) / np.linalg.norm(
                    found
                )

            assert mismatch(expected) < 1e-3 * mismatch(expected[:, ::-1])


@pytest.mark.parametrize("lit", ["front", "back"])
@pytest.mark.parametrize("front", ["p1", "p2"])
def test_the_heat_lies_where_the_light_does(front, lit):
    model, _ = lone_mirror(front, "p1", lit)
    model.L.tem(1, 0, 0.2, 0)
    back = {"p1": "p2", "p2": "p1"}[front]
    speck = Speck(x=0.02, y=0.01, radius=1e-3, absorption=0.5)
    mirror = HeatedMirror("M", MASS, 0.1, bulk_absorption=0.3, specks=[speck], coating=front)

    def light(x, y):
        nodes = f"M.{front}.i", f"M.{back}.i", f"M.{back}.o"
        ahead, behind, leaving = (
            intensity(model, n, s * x, y) for n, s in zip(nodes, (1, -1, 1), strict=True)
        )
        return ahead + behind, behind + leaving

    x = np.linspace(-0.17, 0.17, 201)
    (face, bulk), (at_speck, _) = light(x, x), light(np.array([0.02]), np.array([0.01]))
    point = PointAbsorber(at_speck.item() * 0.5 * math.pi * 1e-6 / 2, 0.02, 0.01, 1e-3)
    expected = (
        MASS.cold(x, x).after(100.0, Heat(0.1 * face, 0.3 * bulk, points=[point])).lens.height
    )
    with heated(model, [mirror], lock=None) as hot:
        hot.step(100.0)
    assert abs(hot.states["M"].lens.height - expected).max() < 1e-9 * expected.max()
    assert abs(expected - expected[:, ::-1]).max() > 0.1 * expected.max()


def test_the_coating_of_a_mirror_in_vacuum_faces_its_cavity_even_off_resonance():
    model = parsed(ARM.replace("nr=1.45", ""))
    model.ETM.phi = 45
    with heated(model, [HeatedMirror("ITM", MASS, lens="plate")], lock=None) as hot:
        hot.actuators["ITM"] = RING
        hot.settle()
        # A ring heater makes the coated face more concave, and the lens weaker.
        assert 2 / 1934 + 2 / float(model.ITM.Rcx) == pytest.approx(-2 * 1.736e-6, rel=0.02)
        assert 1 / float(model.plate.f) - 1 / 50e3 == pytest.approx(-2 * 12.18e-6, rel=0.02)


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


class Fragile(Action):
    """Locks, but only if the ETM's radius has moved less than `stride`, and is below `limit`."""

    def __init__(self, stride=math.inf, limit=math.inf, failure=LostLock):
        super().__init__("fragile")
        self.stride, self.limit, self.failure, self.radii = stride, limit, failure, [2245.0]

    def _requests(self, model, memo, first=True):
        RunLocks()._requests(model, memo)

    def _do(self, state):
        radius = float(state.model.ETM.Rcx)
        state.apply(RunLocks())
        if abs(radius - self.radii[-1]) > self.stride or radius > self.limit:
            raise self.failure("too far")
        self.radii.append(radius)


def test_a_lock_that_fails_divides_the_step_and_the_way_to_the_steady_state(arm):
    with heated(arm, MIRRORS[1:]) as hot:
        whole = [(hot.step(600), float(arm.ETM.Rcx))[1], (hot.settle(), float(arm.ETM.Rcx))[1]]
    with heated(arm, MIRRORS[1:], lock=(lock := Fragile(stride=2.0))) as hot:
        hot.step(600)
        assert hot.time == hot.states["ETM"].time == 600
        assert float(arm.ETM.Rcx) - 2245 == pytest.approx(whole[0] - 2245, rel=0.02)
        hot.settle()
        assert float(arm.ETM.Rcx) == pytest.approx(whole[1], abs=1e-3)
    assert whole[1] - whole[0] > 2 * lock.stride


def test_a_lost_lock_names_the_time_and_keeps_the_last_good_state(arm):
    with heated(arm, MIRRORS[1:], lock=(lock := Fragile(limit=2248.0))) as hot:
        with pytest.raises(RomhomError, match="lock is lost at t = ") as caught:
            hot.step(600)
        assert 0 < hot.time == hot.states["ETM"].time < 600
        assert f"t = {hot.time:.6g} s" in str(caught.value)
        assert 2247.95 < float(arm.ETM.Rcx) == lock.radii[-1] <= 2248
        assert abs(arm.run()["error"]) < arm.resonance.accuracy
        before, state = settings(arm), hot.states["ETM"]
        with pytest.raises(RomhomError, match="on the way to the steady state"):
            hot.settle()
        assert (settings(arm), hot.states["ETM"]) == (before, state)


def test_an_interrupted_step_leaves_the_last_state(arm):
    with heated(arm, MIRRORS, lock=Fragile(limit=2250.0, failure=KeyboardInterrupt)) as hot:
        hot.step(10)
        before = settings(arm)
        with pytest.raises(KeyboardInterrupt):
            hot.step(1000)
        assert (settings(arm), hot.time) == (before, 10)


@pytest.mark.parametrize("quiet", [False, True])
def test_a_lock_that_fails_at_once_is_told_apart(arm, quiet):
    lock = RunLocks(max_iterations=20, exception_on_fail=not quiet, no_warning=True)
    with heated(arm, MIRRORS, lock=lock) as hot:
        arm.L.P, arm.ETM.phi = 10_000, 0.01
        with pytest.raises(RomhomError, match="fails at t = 0 s, before any more heat"):
            hot.step(1)
        assert float(arm.ETM.phi) == 0.01


def test_a_cavity_that_heat_makes_unstable_is_a_lost_lock():
    model = parsed(ARM.replace("gauss", "# gauss").replace("Rc=2245", "Rc=2075"))
    with heated(model, [HeatedMirror("ETM", MASS)], lock=None) as hot:
        hot.actuators["ETM"] = Heat(ring=RingHeater(power=8.0, from_back=(0.02, 0.04)))
        with warnings.catch_warnings(action="ignore"), pytest.raises(RomhomError, match="lost"):
            hot.step(1e5)
        assert model.arm.is_stable


def test_a_step_too_long_for_its_change_of_light_draws_a_warning(arm):
    with heated(arm, MIRRORS) as hot:
        hot.actuators["ITM"] = Heat(points=[PointAbsorber(0.3, 0.0, 0.0, radius=0.03)])
        with pytest.warns(RomhomWarning, match="shorter steps"):
            hot.step(1000)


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


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"absorption": -1e-6}, "absorption is -1e-06; give a share from 0 to 1"),
        ({"absorption": math.nan}, "finite"),
        ({"bulk_absorption": -1}, "from 0 to 5"),
        ({"substrate": 0.17}, "give a Substrate"),
        ({"specks": [Speck(0.2, 0, 1e-4)]}, r"speck at \(0.2, 0\) is off the face"),
        ({"specks": [PointAbsorber(0.01, 0, 0)]}, "fixed power"),
        ({"beam_at": (20, 0)}, "off the face"),
        ({"beam_at": 0.01}, r"give \(x, y\)"),
        ({"coating": 2}, "'p1' or 'p2'"),
        ({"name": "ETMX"}, "no mirror 'ETMX'. Name one of: AR, ITM, ETM"),
        ({"name": "ETM"}, "ETM is named twice"),
        ({"lens": "AR"}, "no lens 'AR'. Name one of: plate"),
        ({"lens": "plate", "coating": "p1"}, "not behind the coating of ITM"),
    ],
)
def test_a_bad_mirror_is_refused(arm, keywords, message):
    good = {"name": "ITM", "substrate": MASS}
    with (
        pytest.raises(RomhomError, match=message),
        heated(arm, [HeatedMirror(**good | keywords), MIRRORS[1]]),
    ):
        pass


@pytest.mark.parametrize("lock", [3, "run_lock()", ""])
def test_a_bad_lock_is_refused(arm, lock):
    with pytest.raises(RomhomError, match="give a Finesse action"), heated(arm, MIRRORS, lock=lock):
        pass


def test_a_map_that_is_a_function_and_plane_waves_are_refused(arm):
    arm.ETM.surface_map = Map(X, X, opd=lambda data, model, sim: 0 * data.opd)
    with pytest.raises(RomhomError, match="map is a function"), heated(arm, MIRRORS):
        pass
    arm.switch_off_homs()
    with pytest.raises(RomhomError, match="plane waves"), heated(arm, MIRRORS):
        pass


def test_a_bad_step_changes_nothing(arm):
    with heated(arm, MIRRORS) as hot:
        for seconds in (-1, math.inf, math.nan, "60"):
            with pytest.raises(RomhomError, match="seconds is"):
                hot.step(seconds)
        for actuators, message in (
            ({"ETMX": RING}, "for one of: ITM, ETM"),
            ({"ETM": RING.ring}, "Give a Heat"),
            ({"ETM": Heat(face=np.ones((3, 3)))}, "shape"),
            ({"ETM": Heat(points=[PointAbsorber(0.01, 0.3, 0)])}, "face"),
        ):
            hot.actuators = actuators
            with pytest.raises(RomhomError, match=message):
                hot.step(1)
        assert (hot.time, hot.states["ITM"].time, float(arm.ITM.Rcx)) == (0, 0, -1934)
