import math
import re

import finesse
import numpy as np
import pytest
from finesse.analysis.actions import FrequencyResponse
from scipy.constants import c

import romhom
from romhom import MirrorMap, RomhomError, RomhomWarning
from romhom.finesse import parametric_gain
from romhom.substrate import AcousticMode

X = np.linspace(-0.4, 0.4, 161)
INERTIA, QUALITY = 0.75, 1e7
TILTS = {"yaw": X + 0 * X[:, None], "pitch": X[:, None] + 0 * X}

ARM = """
laser L P=2600
mirror ITM T=0.014 L=0 Rc=-1934
mirror ETM T=5e-6 L=0 Rc=2245
link(L, ITM, 3994.5, ETM)
cavity arm ITM.p2.o
power_detector_dc circulating ETM.p1.i
modes(maxtem=1)
"""
# Both recycling cavities, unlike arms, RF sidebands, a mismatched beam and an offset in DARM.
RECYCLED = """
laser L P=100
modulator EOM f=9.1M midx=0.3
mirror PRM T=0.03 L=0 Rc=-1995
beamsplitter BS T=0.5 L=0
mirror SRM T=0.32 L=0 Rc=-1960 phi=10
mirror ITM T=0.014 L=0 Rc=-1934
mirror ETM T=5e-6 L=40u Rc=2245 phi=0.001
mirror ITMY T=0.014 L=0 Rc=-1930 phi=90
mirror ETMY T=5e-6 L=60u Rc=2240 phi=90
link(L, EOM, PRM, 52.6, BS.p1)
link(BS.p3, 5.04, ITM, 3994.5, ETM)
link(BS.p2, 4.96, ITMY, 3994.5, ETMY)
link(BS.p4, 51, SRM.p2)
cavity arm ITM.p2.o
cavity army ITMY.p2.o
power_detector_dc circulating ETM.p1.i
modes(maxtem=3)
"""


def parsed(script):
    model = finesse.Model()
    model.parse(script)
    return model


def tilt(axis, frequency):
    return AcousticMode(frequency, MirrorMap(X, X, height=TILTS[axis]), INERTIA)


def by_optomechanics(model, name, axis, frequency):
    """Return 1 − Im(1/H)/Im(1/H₀) of a pendulum that resonates at `frequency`, in stock Finesse."""
    model = model.deepcopy()
    model.parse(
        f"fsig(1)\npendulum sus {name}.mech mass=1e30 I_yaw=1e30 I_pitch=1e30 "
        f"f{axis}={frequency} Q{axis}={QUALITY}"
    )
    model.get(f"sus.I_{axis}").value = INERTIA
    response = FrequencyResponse([frequency], f"{name}.mech.F_{axis}", f"{name}.mech.{axis}")
    lit = model.run(response).out.item()
    model.L.P = 0
    return 1 - (1 / lit).imag / (1 / model.run(response).out.item()).imag


def test_a_bare_arm_has_the_published_gains():
    model = parsed(ARM)
    model.L.P *= 737127 / model.run()["circulating"]
    gains = parametric_gain(model, "ETM", [tilt("yaw", 32453.379), tilt("yaw", 5072.276)])
    assert gains == pytest.approx([-2.535, 103.77], rel=2e-4)


@pytest.mark.parametrize("axis", TILTS)
@pytest.mark.parametrize("name", ["ETM", "ITM"])
@pytest.mark.parametrize("script", [ARM, RECYCLED], ids=["arm", "recycled"])
def test_the_gain_is_that_of_finesses_optomechanics(script, name, axis):
    model, frequencies = parsed(script), [5100.0, 32440.0]
    expected = [by_optomechanics(model, name, axis, each) for each in frequencies]
    gains = parametric_gain(model, name, [tilt(axis, each) for each in frequencies], QUALITY)
    assert model.run()["circulating"] > 5e5
    assert gains == pytest.approx(expected, rel=1e-6)


def test_any_shape_follows_the_formula_for_one_arm():
    model = parsed(ARM)
    model.modes(maxtem=4)
    power, spot = model.run()["circulating"], model.beam_trace()[model.ETM.p1.i].qx.w
    gouy = math.acos(-math.sqrt((1 - 3994.5 / 1934) * (1 - 3994.5 / 2245)))
    s, t = 2 * TILTS["yaw"] / spot, 2 * TILTS["pitch"] / spot
    # Each shape turns the fundamental into exactly one mode of its order.
    shapes = {0: 1 + 0 * s, 2: s * t, 3: (s**2 - 1) * t / 2**0.5}
    shapes[4] = (s**4 - 6 * s**2 + 3) / 24**0.5
    for order, shape in shapes.items():
        frequency = 5072.276 * order + 30
        omega, trip = math.tau * frequency, math.sqrt((1 - 0.014) * (1 - 5e-6))
        lower, upper = (
            1 / (1 - trip * np.exp(2j * (sign * omega * 3994.5 / c + order * gouy)))
            for sign in (1, -1)
        )
        expected = 8 * math.pi * 3e6 * power / (40 * omega**2 * c * 1064e-9) * (lower - upper).real
        expected *= 1 - 5e-6  # The light that the mirror transmits does not push it.
        mode = AcousticMode(frequency, MirrorMap(X, X, height=shape), 40.0)
        gain = parametric_gain(model, "ETM", [mode], 3e6).item()
        assert gain == pytest.approx(expected, rel=1e-6, abs=1e-3 * (order == 0))


def test_light_in_the_substrate_counts_with_its_index():
    glass = parsed(ARM.replace("link(L, ITM,", "space glass L.p1 ITM.p1 nr=1.45\nlink(ITM.p2,"))
    modes, r = [tilt("yaw", 5072.0)], math.sqrt(1 - 0.014)
    ratio = parametric_gain(glass, "ITM", modes) / parametric_gain(parsed(ARM), "ITM", modes)
    # The light that enters is 1 − r of the arm's field, and a rise turns it by 1 − n in place of 2.
    assert ratio.item() == pytest.approx((1 - 0.45 * (1 - r) / (2 * r)) ** 2, abs=1e-5)


def test_the_gain_of_a_rough_mirror_converges_with_the_order():
    model, x, gains = parsed(ARM), np.linspace(-0.17, 0.17, 101), []
    rough = romhom.maps.roughness(x, x, rms=5e-10, seed=1).with_aperture(0.163).flattened(0.06)
    model.ETM.surface_map = rough.to_finesse()
    for order in (3, 6):
        model.modes(maxtem=order)
        gains.append(parametric_gain(model, "ETM", [tilt("yaw", 5400.0)]).item())
    smooth = parametric_gain(parsed(ARM), "ETM", [tilt("yaw", 5400.0)]).item()
    assert gains[0] == pytest.approx(gains[1], rel=1e-4)
    assert abs(gains[0] / smooth - 1) > 1e-3


def test_a_mode_meets_the_real_beam_whichever_port_is_coated():
    turned = ARM.replace("Rc=2245", "Rc=-2245").replace("3994.5, ETM)", "3994.5, ETM.p2)")
    bumps = [np.exp(-((X - x) ** 2 + X[:, None] ** 2) / 0.03**2) for x in (0.05, -0.05)]
    modes = [AcousticMode(5072.0, MirrorMap(X, X, height=bump), 1.0) for bump in bumps]
    gains = []
    for script, node in ((ARM, "ETM.p1.i"), (turned, "ETM.p2.i")):
        model = parsed(f"{script}ccdline line {node} xlim=0.05 npts=2 w0_scaled=false")
        model.modes(maxtem=4)
        model.ITM.xbeta = 3e-7
        gains.append(parametric_gain(model, "ETM", modes))
        left, right = model.run()["line"]
        assert abs(right / left - 1) > 0.3
        assert (gains[-1][0] > gains[-1][1]) == (right > left)
    assert gains[0] == pytest.approx(gains[1], rel=1e-9)


def test_each_mode_has_its_own_quality_and_the_model_is_left_alone():
    model = parsed(ARM)
    before, modes = model.unparse(), [tilt("yaw", 5072.0), tilt("pitch", 5072.0)]
    first, second = parametric_gain(model, "ETM", modes, quality=[1e6, 3e6])
    assert second == pytest.approx(3 * first)
    assert model.unparse() == before
    assert parametric_gain(model, "ETM", []).shape == (0,)


@pytest.mark.parametrize("power", [1e-3, 2600])
def test_a_resonant_mode_that_the_model_lacks_draws_a_warning_with_its_gain(power):
    model, modes = parsed(ARM), [tilt("yaw", 5100.0)]
    model.L.P = power
    (gain,) = parametric_gain(model, "ETM", modes)
    model.modes("even", maxtem=4)
    with pytest.warns(RomhomWarning, match=re.escape(f"5,100 Hz misses about {gain:+.2g}")):
        assert abs(parametric_gain(model, "ETM", modes)) < 1e-9 * gain


def test_without_a_cavity_any_gap_among_the_modes_draws_a_warning():
    model = parsed(ARM.replace("cavity arm ITM.p2.o", "gauss beam ITM.p2.o w=0.053 Rc=-1934"))
    assert parametric_gain(model, "ETM", [tilt("yaw", 5072.0)]) > 50
    model.modes("even", maxtem=4)
    with pytest.warns(RomhomWarning, match=r"lacks the mode \(1, 0\), and no stable cavity"):
        parametric_gain(model, "ETM", [tilt("yaw", 5072.0)])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mirror": "L"}, "no mirror 'L'. Name one of: ITM, ETM"),
        ({"model": None}, "give a finesse.Model"),
        ({"modes": [5072.0]}, "list of AcousticMode"),
        ({"quality": 0}, "quality is 0; give a number above zero"),
        ({"quality": math.nan}, "quality"),
        ({"quality": [1e6, 1e7]}, r"shape \(2,\); give one number, or 1"),
        ({"coating": "front"}, "give 'p1' or 'p2'"),
    ],
)
def test_bad_input_is_refused(keywords, message):
    good = {"model": parsed(ARM), "mirror": "ETM", "modes": [tilt("yaw", 5072.0)]}
    with pytest.raises(RomhomError, match=message):
        parametric_gain(**good | keywords)


def test_plane_waves_are_refused():
    model = parsed(ARM)
    model.switch_off_homs()
    with pytest.raises(RomhomError, match="plane waves"):
        parametric_gain(model, "ETM", [tilt("yaw", 5072.0)])


def test_the_plot_shows_each_gain_at_its_frequency():
    modes = [tilt("yaw", 5000.0), tilt("yaw", 32000.0)]
    (axes,) = romhom.plots.plot_parametric_gains(modes, {"cold": [3, -1], "$hot": [0.1, 2]}).axes
    assert [line.get_xydata().tolist() for line in axes.lines[:2]] == [
        [[5, 3], [32, -1]],
        [[5, 0.1], [32, 2]],
    ]
    with pytest.raises(RomhomError, match="give 2"):
        romhom.plots.plot_parametric_gains(modes, [1.0])
