"""Each fault that the differential test has found, cut down to the lines that show it."""

from random import Random

import pytest
from finesse import Model

from romhom.finesse import run
from tests.romhom.finesse.differential.models import Draft, recycled, ring
from tests.romhom.finesse.differential.oracle import edited
from tests.romhom.finesse.differential.scripts import CAVITY, LENS, MODES, SERVO, SIGNAL, THERMAL
from tests.romhom.finesse.differential.trial import Trial, assert_as_new_models

CAMERA = "model.add(CCDPixel('pixel', model.ETM.p2.o, 0.3, 0.2))"
SEISMIC = "model.add(ClassicalNoise('seismic', model.ITM.mech.z, 1e-12 / model.fsig.f.ref))"
PROJECTION = "NoiseProjection(np.array([700.0]), 'diode.DC.o', name='noise')"
SIDEBAND = "[('ITM.p1.i', model.fsig.f.ref)], [('ETM.p2.o', model.fsig.f.ref)]"


def runs(*actions, solver="blocks"):
    lines = (
        f"action = {each}\nsolution = run(model, action, solver={solver!r})" for each in actions
    )
    return "\n".join(lines)


@pytest.mark.parametrize("solver", ["blocks", "klu"])
def test_a_signal_follows_the_carrier(solver):
    assert_as_new_models(CAVITY, MODES, SIGNAL, runs("Sweep('L.P', [1, 9], False)", solver=solver))


@pytest.mark.parametrize("name", ["L.f", "EOM.f"])
def test_signal_sidebands_follow_the_frequency_of_their_carrier(name):
    assert_as_new_models(CAVITY, SIGNAL, runs(f"Sweep({name!r}, [5e6, 2e7], False)"))


def test_the_delay_of_a_wire_follows_the_frequency_of_a_response():
    response = "FrequencyResponse([30.0, 3e3], ['ETM.mech.z'], ['diode.DC.o'])"
    assert_as_new_models(CAVITY, SIGNAL, SERVO, runs(response))


def test_a_response_after_a_temporary_change():
    first, second = (f"FrequencyResponse3([30.0], {SIDEBAND}, name={n!r})" for n in "ab")
    action = f"Series(Temporary(Change({{'ETM.Rcx': 7.0}}), {first}), {second})"
    assert_as_new_models(CAVITY, MODES, SIGNAL, runs(action))


def test_a_noise_projection_has_its_shot_noise_while_a_change_is_watched():
    action = f"Series(Change({{'ETM.Rcx': 7.0}}), {PROJECTION})"
    (found,) = assert_as_new_models(CAVITY, MODES, SIGNAL, SERVO, SEISMIC, runs(action))
    assert found["noise", "diode.DC.o"][0].size == 2


def test_a_noise_projection_lists_no_readout_of_an_earlier_run():
    other = "model.add(ReadoutDC('other', model.ETM.p2.o))"
    response = "FrequencyResponse([700.0], ['ITM.mech.z'], ['diode.DC.o', 'other.DC.o'])"
    assert_as_new_models(CAVITY, SIGNAL, SERVO, SEISMIC, other, runs(response, PROJECTION))


def test_lasers_interfere_at_the_points_where_their_frequencies_are_equal():
    second = "model.add(Laser('B', 0.5, 0, 40))\nmodel.connect(model.ETM.p2, model.B.p1)"
    assert_as_new_models(CAVITY, second, runs("Sweep('B.f', [0, 1e3, 9e6, 0], False)"))


@pytest.mark.parametrize("more", ["", "model.add(Drift('drift'))"], ids=["plain", "temporal"])
def test_a_camera_follows_the_beam(more):
    assert_as_new_models(CAVITY, MODES, CAMERA, more, runs("Sweep('ETM.Rcx', [6, 8], False)"))


def test_a_sweep_of_the_input_beam():
    assert_as_new_models(CAVITY, MODES, runs("Sweep('beam.w0x', [8e-4, 1.2e-3], False)"))


def test_an_expression_in_a_gauss_is_taken_as_a_new_model_takes_it():
    linked = "model.beam.zy = -1.5 * model.heat.ref"
    sweep = "Xaxis('heat', 'lin', 1.1, 1.2, 1)"
    assert_as_new_models(CAVITY, MODES, linked, runs(sweep, "Noxaxis()"))


@pytest.mark.parametrize("reader", ["Eigenmodes('arm', 0)", "PseudoLockCavity('arm')"])
def test_an_action_that_reads_matrices_sees_a_change(reader):
    change = "Change({'ETM.xbeta': 2e-5, 'ETM.Rcx': 6})"
    assert_as_new_models(CAVITY, MODES, runs(f"Series({change}, {reader})"))


@pytest.mark.parametrize("more", ["", CAMERA], ids=["one build", "a build for each point"])
def test_the_lock_of_both_recycling_cavities_sees_a_change(more):
    draft = Draft(Trial(), Random(0))
    draft.add("Laser", "2", "L")
    draft.join("L.p1", recycled(draft)[0])
    action = "For('ITMY.Rcx', [-4.2, -4.4], PseudoLockDRFPMI())"
    assert_as_new_models(*draft.trial.lines, "model.modes(maxtem=2)", more, runs(action))


@pytest.mark.parametrize("kind", ["Mirror", "OddMirror"])
@pytest.mark.parametrize("read", ["heat", "L.P"])
def test_a_map_follows_a_parameter_that_it_does_not_declare(kind, read):
    mapped = f"model.ETM.__class__ = {kind}\nmodel.ETM.surface_map = heated(0, {read!r})"
    action = f"Series(Change({{{read!r}: 1.5}}), UpdateMaps(), Noxaxis())"
    assert_as_new_models(CAVITY, MODES, mapped, runs(action))


@pytest.mark.parametrize("name", ["ETM.Rcx", "heat"])
def test_a_map_that_sets_a_lens_follows_its_beam_and_its_variable(name):
    putting = """
    model.F.f.is_tunable = True
    model.ETM.surface_map = heated(3, 'heat', auto_remove_curvatures=True, put_focal_length='F')
    """
    assert_as_new_models(CAVITY, MODES, LENS, putting, runs(f"Sweep({name!r}, [8, 5], False)"))


def test_a_parameter_that_is_left_tunable_changes_nothing():
    left = """
    model.F.f.is_tunable = True
    model.F.OPD_map = heated(3, 'heat', auto_remove_curvatures=True)
    """
    behind = "model.add(Laser('B', 0.5, 0, 40))\nmodel.connect(model.F.p2, model.B.p1)"
    assert_as_new_models(CAVITY, MODES, LENS, behind, SIGNAL, left, runs("Noxaxis()"))


def test_a_thermal_map_follows_a_sweep_of_its_beam():
    warm = "model.thermal.HR_absorbed_power = 0.01"
    assert_as_new_models(CAVITY, MODES, THERMAL, warm, runs("Sweep('ITM.Rcx', [-4, -6], False)"))


def test_a_tilt_does_not_bring_on_a_wrong_retrace_of_a_cavity_in_glass():
    script = """
    model.inside.nr = 1.4
    live = stack.enter_context(keep_built(model, ['ETM.Rcx']))
    action = Sweep('ETM.xbeta', [0, 2e-5], False)
    solution = live.run(action)
    """
    assert_as_new_models(CAVITY, MODES, script)


def test_a_copy_does_not_lean_on_the_model_that_it_came_from():
    model = edited(Model(), CAVITY.splitlines())
    run(model)
    count = model.ETM.R.change_count
    copy = model.deepcopy()
    copy.ETM.L = 0.02
    assert model.ETM.R.change_count == count


def test_a_readout_is_phased_across_builds():
    script = """
    model.ETM.__class__ = OddMirror
    model.add(ReadoutRF('RF', model.ITM.p1.o, f=9e6, phase=20, output_detectors=True))
    model.add(DegreeOfFreedom('length', model.ETM.dofs.z, 1))
    """
    phasing = "OptimiseRFReadoutPhaseDC('length', 'RF_I', d_dof=1e-2)"
    assert_as_new_models(CAVITY, script, runs(phasing))


def test_a_thermal_map_that_is_left_to_finesse_relaxes_with_its_beam():
    relaxation = "Relaxation(max_iterations=2, show_progress=False)"
    odd = "model.ETM.__class__ = OddMirror"
    assert_as_new_models(CAVITY, MODES, odd, THERMAL, runs(relaxation))


def test_a_beam_splitter_with_two_media_on_one_face():
    draft = Draft(Trial(), Random(0))
    draft.add("Laser", "2", "L")
    draft.join("L.p1", ring(draft)[0])
    script = """
    model.add(FieldDetector('field', model.ETM.p1.i, 0))
    model.modes(maxtem=1)
    model.ITM.surface_map = rough(0)
    model.cavity_space.nr = 1.2
    """
    assert_as_new_models(*draft.trial.lines, script, runs("Sweep('ETM.ybeta', [0, 2e-5], False)"))
