"""Parameters for which the first guess of a step is wrong."""

import numpy as np
import pytest

import romhom
from tests.romhom.finesse.gradients import oracle
from tests.romhom.finesse.models import parsed


def test_a_cavity_at_the_edge_of_stability_is_not_stepped_over_it():
    model = oracle.cavity("cp stable cavity g")
    model.ETM.Rc, model.ETM.xbeta = 3.0001, 0
    found = romhom.finesse.gradient(model, "stable", "ETM.Rcx")
    assert found["stable", "ETM.Rcx"] == pytest.approx(0.25 * 3 / 3.0001**2, rel=1e-7)


def test_a_reading_that_changes_much_does_not_choose_the_step_for_the_others():
    model = oracle.cavity("variable v 0\nmathd steep 1+1e14*v")
    model.ETM.phi = 0.3 + 1e9 * model.v.ref
    found = romhom.finesse.gradient(model, ["steep", "circulating"], ["v", "ETM.phi"])
    assert found["circulating", "v"] == pytest.approx(1e9 * found["circulating", "ETM.phi"], 1e-8)


@pytest.mark.parametrize(("value", "unit"), [(0, 1e-9), (0, 1.0), (0, 1e6), (1e-25, 1.0)])
def test_a_variable_near_zero_may_have_any_scale(value, unit):
    model = oracle.cavity(f"variable v {value}")
    model.ETM.phi = 0.3 + unit * model.v.ref
    found = romhom.finesse.gradient(model, "circulating", ["v", "ETM.phi"])
    assert found["circulating", "v"] == pytest.approx(unit * found["circulating", "ETM.phi"], 1e-7)


def test_a_flat_mirror_has_a_derivative_by_its_curvature():
    model = oracle.cavity("variable curvature 1e-30")
    model.ITM.Rc, model.ETM.phi = 1 / model.curvature.ref, 0.3
    found = romhom.finesse.gradient(model, "circulating", "curvature")
    oracle.assert_agrees(found, model, "curvature", 1e-4)


def test_a_tiny_transmission_costs_what_a_loss_does():
    model = oracle.cavity("pd through ETM.p2.o")
    model.ETM.T = 1e-11
    found = romhom.finesse.gradient(model, ["circulating", "through"], ["ETM.T", "ETM.L"])
    assert found["circulating", "ETM.T"] == pytest.approx(found["circulating", "ETM.L"], 1e-8)
    assert found["through", "ETM.T"] == pytest.approx(found.values["circulating"], 1e-8)


@pytest.mark.parametrize("length", [0, 4000])
def test_a_phase_that_turns_once_in_a_step_is_no_constant(length):
    # Each step of half a metre or more is a whole number of this sideband's wavelengths.
    model = parsed(f"""
        l L
        mod EOM f=2*c0 midx=0.2
        m M T=0.5 L=0
        link(L, EOM)
        s way EOM.p2 M.p1 L={length}
        ad upper M.p2.o f=EOM.f
    """)
    found = romhom.finesse.gradient(model, "upper", "way.L")
    assert found["upper", "way.L"] == pytest.approx(-4j * np.pi * found.values["upper"], 1e-7)


def test_a_laser_at_zero_moves_with_its_sidebands():
    model = oracle.cavity("pd1 error ITM.p1.o f=20M phase=0")
    model.ETM.phi = 0.3
    found = romhom.finesse.gradient(model, ["circulating", "error"], "L.f")
    oracle.assert_agrees(found, model, "L.f", 256.0)


def test_the_optics_of_a_dark_path_have_no_effect():
    model = oracle.cavity("""
        l dark P=0
        lens near f=1.7
        lens far f=6.665
        bs BS T=0.5 L=0
        link(ETM.p2, BS.p1)
        link(dark, far)
        s way far.p2 near.p1 L=1.693926
        link(near.p2, 6.83194, BS.p4)
    """)
    found = romhom.finesse.gradient(model, "circulating", ["way.L", "far.f", "ITM.T"])
    assert found.jacobian[0, :2] == pytest.approx(0, abs=1e-12)
    oracle.assert_agrees(found, model, "ITM.T", 1e-4)
