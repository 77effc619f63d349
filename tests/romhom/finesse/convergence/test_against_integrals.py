import finesse
import numpy as np
import pytest
from finesse.knm import Map

import romhom
from benchmarks import diffraction
from benchmarks.converged import TOLERANCE, judged
from romhom.cavity import Cavity, Mirror


@pytest.mark.parametrize("seed", [0, 11])
def test_a_random_interferometer_agrees_with_the_integral_and_knows_its_error(seed):
    for name, (true, estimate) in judged(seed).items():
        assert true < (0.02 if name == "dark" else TOLERANCE)
        assert true < max(3 * estimate, TOLERANCE)
        assert estimate < 3 * true + TOLERANCE / 10


def test_the_error_and_the_field_are_those_of_the_last_point():
    case = diffraction.drawn(1, 81)
    model, expected, x = case.twin(2), case.solve()[0]["X"], case.axis
    model.ETMX.phi += 30
    with romhom.finesse.converged(model) as full:
        found = model.run("xaxis(ETMX.phi, lin, 0, -30, 1, relative=true)")["X"][-1]
        model.ETMX.surface_map, tuning = None, model.ETMX.phi.value
        assert full.error("X") == pytest.approx(abs(found / expected - 1), rel=0.3)
        assert (model.ETMX.phi.value, model.ETMX.surface_map) == (tuning, None)
        field = full.field("ETMX.p1.i", x, x)
    assert np.vdot(field, field).real * (x[1] - x[0]) ** 2 == pytest.approx(found, rel=1e-3)


def test_a_bare_arm_has_the_loss_of_the_cavity_solver():
    x = np.linspace(-0.17, 0.17, 121)
    height, disc = diffraction.drawn(1, x.size).arms[0].etm, 1.0 * (np.hypot(x, x[:, None]) < 0.15)
    maps = [romhom.MirrorMap(x, x, height=each, amplitude=disc) for each in (0 * height, height)]
    ends = [
        Mirror(radius=r, transmission=1e-4, map=m) for r, m in zip((1934, 2245), maps, strict=True)
    ]
    model = finesse.Model()
    model.parse("""
        laser source
        mirror ITM T=100u L=0 Rc=-1934
        mirror ETM T=0 L=0 Rc=2245
        link(source, ITM, 3994.5, ETM)
        cavity arm ITM.p2.o
        pd leaving ITM.p2.o
        modes(maxtem=0)
    """)
    model.phase_config(zero_k00=True)
    model.ITM.surface_map, model.ETM.surface_map = (Map(x, x, m.height, disc) for m in maps)
    with romhom.finesse.converged(model):
        powers = model.run("xaxis(ETM.phi, lin, -0.002, 0.002, 2)")["leaving"]
    # The inverse of a resonance is a parabola, whose lowest value is (1 − r·√(1 − loss))²/T.
    low, middle, high = 1 / powers
    lowest = middle - (high - low) ** 2 / (8 * (high + low - 2 * middle))
    loss = 1 - (1 - np.sqrt(1e-4 * lowest)) ** 2 / (1 - 1e-4)
    assert loss == pytest.approx(Cavity(3994.5, *ends).converged_loss(), rel=5e-3)


def test_pixels_that_are_too_coarse_draw_a_warning():
    model = diffraction.drawn(1, pixels=25).twin(2)
    with romhom.finesse.converged(model), pytest.warns(romhom.UndersampledWarning) as caught:
        model.run()
    assert any("cannot vouch" in str(each.message) for each in caught)


def test_light_at_wide_angles_that_nothing_stops_draws_a_warning():
    x = np.linspace(-4e-3, 4e-3, 401)
    model = finesse.Model()
    model.parse(
        "laser source\ngauss beam source.p1.o w0=1m z=0\nlens slit f=inf\nlink(source, slit)"
    )
    model.parse("pd behind slit.p2.o\nmodes(maxtem=0)")
    model.slit.OPD_map = Map(x, x, amplitude=np.outer(np.ones_like(x), abs(x) < 3e-4))
    with romhom.finesse.converged(model), pytest.warns(romhom.RomhomWarning, match="wide angles"):
        model.run()
