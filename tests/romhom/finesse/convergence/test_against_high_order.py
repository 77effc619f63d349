import numpy as np
import pytest
from finesse.analysis import actions

import romhom
from romhom.finesse import converged
from romhom.substrate import FUSED_SILICA, Substrate
from tests.romhom.finesse.convergence.layouts import X, apart, at_high_order, bump, linear, ring

TOLERANCE = 1e-3


@pytest.mark.parametrize(("modes", "order"), [(None, 2), ("even", 2)])
def test_a_tilted_astigmatic_ring_with_two_lasers_converges_along_a_sweep(modes, order):
    model, sweep = ring(), "xaxis(M2.phi, lin, -1, 1, 4)"
    model.modes(modes, order, include=[(1, 1)])
    expected, cut = at_high_order(model, sweep), romhom.finesse.run(model, sweep)
    with converged(model, TOLERANCE):
        found = model.run(sweep)
    for name in found.outputs:
        assert apart(found[name], expected[name]) < TOLERANCE, name
    assert apart(cut["coma"], expected["coma"]) > 3 * TOLERANCE


@pytest.mark.parametrize(
    "sweep", ["ETM.Rcx, lin, 4.2, 4.4", "ETM.xbeta, lin, 0, 20u", "eom.f, lin, 15M, 60M"]
)
def test_sweeps_that_move_the_beam_or_the_frequencies_converge(sweep):
    model = linear()
    expected = at_high_order(model, f"xaxis({sweep}, 2)")
    with converged(model, TOLERANCE):
        found = model.run(f"xaxis({sweep}, 2)")
    for name in ("inside", "REFL_DC", "REFL_Q"):
        assert apart(found[name], expected[name]) < TOLERANCE, name


def test_a_search_and_a_lock_end_at_the_true_operating_point():
    model = linear()
    action = actions.Series(
        actions.Maximize("inside", "END.DC", tol=1e-7),
        actions.OptimiseRFReadoutPhaseDC("END", "REFL_I"),
        actions.SetLockGains(),
        actions.RunLocks(),
        actions.Noxaxis(),
        actions.SensingMatrixDC(["END"], ["REFL"], d_dof=1e-7),
    )
    expected = at_high_order(model, action)
    with converged(model, TOLERANCE):
        found = model.run(action)
    assert abs(found["noxaxis"]["REFL_I"]) < 1e-8
    assert apart(found.children[0].x, expected.children[0].x) < TOLERANCE
    assert apart(found["noxaxis"]["inside"], expected["noxaxis"]["inside"]) < TOLERANCE
    assert apart(found.children[-1].out, expected.children[-1].out) < TOLERANCE


def test_responses_with_radiation_pressure_and_shot_noise_converge():
    model = linear("""
        free_mass swing ETM.mech mass=1m
        fsig(1)
        sgen push ETM.mech.F_z
        pd1 answer ETM.p2.o f=fsig
        ad lower ETM.p2.o f=-fsig
        qshot shot ETM.p2.o
    """)
    model.END.DC = 0.2
    hertz, outputs = np.geomspace(10, 4e7, 6), ["REFL.I", "OUT.DC", "ETM.mech.z"]
    response = actions.FrequencyResponse(hertz, ["ETM.mech.F_z", "ITM.mech.z"], outputs)
    action = actions.Series(response, actions.Xaxis("fsig.f", "log", 10, 1e6, 2))
    expected = at_high_order(model, action).children
    with converged(model, TOLERANCE):
        found = model.run(action).children
    assert abs(found[0].out / expected[0].out - 1).max() < 3 * TOLERANCE
    for name, read in (("answer", np.asarray), ("lower", np.abs), ("shot", np.asarray)):
        assert abs(read(found[1][name]) / read(expected[1][name]) - 1).max() < TOLERANCE
    assert abs(found[0].out[0, 2, 0]) * 1e-3 * (2 * np.pi * 10) ** 2 < 0.1  # The optical spring.


def test_cameras_single_modes_and_the_field_are_the_true_ones():
    model = linear("""
        fcam picture plate.p1.o xlim=3 ylim=2 npts=21 f=0
        ccd image plate.p1.o xlim=3 ylim=3 npts=21
        fd amplitudes plate.p1.o 0
        ad whole plate.p1.o 0
    """)
    action = actions.Series(actions.Noxaxis(), actions.DCFields())
    expected, every = at_high_order(model, action, 16).children  # Pixels converge more slowly.
    with converged(model, TOLERANCE) as full:
        found, fields = model.run(action).children
        field = full.field("plate.p1.o", X, X[10:])
    for name in ("picture", "image"):
        assert apart(found[name], expected[name]) < TOLERANCE
    amplitudes = expected["amplitudes"]
    assert apart(found["amplitudes"], amplitudes[:6]) < TOLERANCE
    assert apart(fields.fields, every.fields[..., :6]) < TOLERANCE
    whole = np.linalg.norm(amplitudes) * np.exp(1j * np.angle(amplitudes[:6].sum()))
    assert apart(found["whole"], whole) < TOLERANCE
    beam = model.plate.p1.o.qx, model.plate.p1.o.qy
    assert apart(field, romhom.compose(amplitudes, beam, X, X[10:], modes=every.homs)) < TOLERANCE


def test_a_loop_adds_fields_less_and_less_often():
    model, counts = linear(), []
    with converged(model) as full:
        for height in np.linspace(20e-9, 25e-9, 12):
            model.ETM.surface_map = bump(height)
            found = model.run()
            counts.append(full.refreshes)
    assert apart(found["inside"], at_high_order(model)["inside"]) < 3e-3
    assert counts[11] - counts[5] <= 1 < counts[5]


def test_heat_follows_the_intensity_of_the_whole_field():
    def heights(model):
        mirror = romhom.finesse.HeatedMirror("ETM", Substrate(4e-3, 4e-3, FUSED_SILICA), 1e-6)
        with romhom.finesse.heated(model, [mirror], lock=None) as hot:
            hot.step(0.01)
            return hot.states["ETM"].surface.height

    model, high = linear(), linear()
    high.modes(maxtem=14)
    with converged(model, TOLERANCE):
        found = heights(model)
    expected = heights(high)
    assert apart(found, expected) < TOLERANCE < apart(heights(model), expected) / 3
