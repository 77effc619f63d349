"""A simulation that is kept built gives what a new one would, whatever happens between runs."""

import numpy as np
import pytest
from finesse.analysis.actions import DCFields, Execute
from finesse.components import Mirror
from finesse.knm import Map

import romhom
from romhom import RomhomError, RomhomWarning
from romhom.finesse.solver import simulation
from tests.romhom.finesse.detectors import detector, random_model
from tests.romhom.finesse.models import coupled_cavity, detectors, distance, rough_map, surface

RADII = ["ETM.Rcx", "ETM.Rcy"]


@pytest.fixture(autouse=True, params=["klu", "blocks"])
def solver(request, monkeypatch):
    monkeypatch.setattr(simulation, "blocks_pay", lambda *sizes: request.param == "blocks")


def assert_current(live, action=None, read=detectors, tolerance=1e-9):
    ours = read(live.run(action))
    assert distance(ours, read(live.model.deepcopy().run(action))) < tolerance
    return ours


def test_thermal_loop_builds_once():
    model = coupled_cavity()
    with romhom.finesse.keep_built(model, changing=RADII) as live:
        for step in range(3):
            model.ITM.surface_map = rough_map(step + 3)
            model.ETM.Rcx = model.ETM.Rcy = 5 + step / 4
            assert_current(live, "noxaxis()")
        assert_current(live, "xaxis(ETM.Rcx, lin, 5.5, 5.5, 1)", lambda s: {0: s["circulating"]})
    assert live.builds == 1


def test_maps_come_go_and_change_in_place_without_a_build():
    model = coupled_cavity()
    x, y, height, amplitude = surface()
    with romhom.finesse.keep_built(model) as live:
        results = [assert_current(live)]
        for change in (
            lambda: model.ETM.surface_map.opd.__imul__(2),
            lambda: setattr(model.ETM, "surface_map", None),
            lambda: setattr(model.PRM, "surface_map", rough_map(5, is_focusing_element=True)),
            lambda: setattr(model.AR, "surface_map", Map(x, y, lambda *_, **__: height, amplitude)),
            lambda: height.__imul__(3),
        ):
            change()
            results.append(assert_current(live))
            assert distance(*results[-2:]) > 1e-5
    assert live.builds == 1


CHANGES = {
    "another parameter": lambda model: model.set("PRM.phi", 20),
    "the modes": lambda model: model.modes(maxtem=2),
    "the laser's modes": lambda model: model.L.tem(1, 0, 0.5),
    "the wavelength": lambda model: setattr(model, "lambda0", 1.07e-6),
    "the phase convention": lambda model: model.phase_config(zero_k00=True),
    "a new detector": lambda model: model.parse("pd more ITM.p1.i"),
    "a new mirror": lambda model: model.parse("m M R=0.5 T=0.5\ns beyond ETM.p2 M.p1 L=1"),
    "a removal": lambda model: model.remove(model.transmitted),
    "a mask": lambda model: model.circulating.select_mask([(0, 0)]),
    "a beam": lambda model: model.parse("gauss beam L.p1.o w0=1.2e-3 z=0"),
    "an expression": lambda model: model.set("ETM.Rcy", model.ETM.Rcx.ref * 1.1),
    "the order of a product": lambda model: setattr(model.AR, "knm_apply_bayer_helms_first", True),
    "a signal": lambda model: model.parse("fsig(1k)\nsgen s L.amp\npd1 beat ETM.p2.o f=fsig"),
    "a run of its own": lambda model: model.run("xaxis(ETM.Rcx, lin, 5, 6, 1)"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_other_change_builds_again(change):
    model = coupled_cavity()
    with romhom.finesse.keep_built(model, changing=RADII) as live:
        live.run()
        CHANGES[change](model)
        for radius in (5.2, 5.4):
            model.ETM.Rcx = radius
            assert_current(live)
    assert live.builds == 2


@pytest.mark.parametrize("seed", range(6))
def test_every_field_of_a_random_model(seed):
    model, parameters = random_model(seed)
    with romhom.finesse.keep_built(model, changing=parameters[:4]) as live:
        for name in parameters[:4]:
            model.set(name, 1.1 * float(model.get(name)) + 1e-5)
            assert_current(live, DCFields(), lambda solution: {0: solution.fields})
    # In the first of these models, a sweep in Finesse retraces the beam wrongly.
    assert (live.builds > 1) == (seed == 0)


def test_noise_and_response_follow_the_carrier():
    model = detector("squeezed")
    response = "frequency_response([200], EX.mech.F_z, AS.DC)"
    with romhom.finesse.keep_built(model, changing=["L.P", "EX.Rcx", "fsig"]) as live:
        for power in (50, 20, 80):
            model.L.P, model.EX.Rcx = power, 5 + power / 500
            model.EY.surface_map = rough_map(power)
            assert_current(live, response, lambda solution: {0: solution.out}, 1e-8)
            assert_current(live, tolerance=1e-8)
    assert live.builds == 1


def test_actions_that_sweep_other_parameters_take_turns():
    with romhom.finesse.keep_built(coupled_cavity()) as live:
        for name in ("PRM.phi", "ETM.phi") * 2:
            assert_current(live, f"xaxis({name}, lin, 0, 2, 1)")
    assert live.builds == 2


@pytest.mark.filterwarnings("ignore::finesse.warnings.CavityUnstableWarning", "ignore:The cav")
def test_cavity_that_turns_unstable_and_back():
    model = coupled_cavity()
    model.parse("gauss beam L.p1.o w0=1e-3 z=-3 priority=-1")
    model.ITM.surface_map = model.ETM.surface_map = None
    with romhom.finesse.keep_built(model, changing=RADII) as live:
        for radius in (5, 2.5, 5.5, 5):
            model.ETM.Rcx = radius
            assert_current(live)


@pytest.mark.parametrize(("name", "value"), [("ETM.Rcx", 6), ("EOM.f", 3e7)])
def test_what_a_sweep_would_not_follow_builds_again(name, value):
    model = coupled_cavity()
    model.sim_trace_config["retrace"] = False
    with romhom.finesse.keep_built(model, changing=[name]) as live:
        live.run()
        model.set(name, value)
        assert_current(live)
    assert live.builds == 2


def test_map_that_is_left_to_finesse_builds_every_run():
    model = coupled_cavity()
    x, y, height, amplitude = surface()
    with romhom.finesse.keep_built(model) as live:
        live.run()
        model.ETM.surface_map = Map(x, y, height, amplitude * np.exp(20j * x))
        with pytest.warns(RomhomWarning, match="complex"):
            assert_current(live)
        model.ETM.surface_map.opd[:] *= 2
        assert_current(live)


def test_failure_leaves_the_model_free_and_the_next_run_right(monkeypatch):
    model = coupled_cavity()
    with romhom.finesse.keep_built(model, changing=RADII) as live:
        live.run()
        with pytest.raises(ZeroDivisionError):
            live.run(Execute(lambda state, name: 1 / 0))
        assert not model.is_built
        assert not any(each.is_tunable or each.locked for each in model.all_parameters)
        with monkeypatch.context() as patch:
            patch.setattr(Mirror, "_eval_parameters", lambda self: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                live.run("xaxis(PRM.phi, lin, 0, 1, 1)")
        assert not model.is_built
        assert not any(each.is_tunable or each.locked for each in model.all_parameters)
        assert_current(live)
    with pytest.raises(RomhomError, match="has ended"):
        live.run()


@pytest.mark.parametrize(
    ("changing", "message"),
    [
        ("ETM.Rcx", "give a list"),
        (["ETM.radius"], "no parameter"),
        (["ETM.surface_map"], "maps need no mention"),
        ([3], "no parameter"),
        (["ETM.Rcy"], "is the expression"),
        (["substrate.nr"], "cannot change"),
    ],
)
def test_what_cannot_change_is_refused(changing, message):
    model = coupled_cavity()
    model.ETM.Rcy = model.ETM.Rcx.ref
    with pytest.raises(RomhomError, match=message), romhom.finesse.keep_built(model, changing):
        pass


def test_sweep_refills_the_radiation_pressure_that_finesse_leaves_stale():
    model, sweep = detector("squeezed"), "xaxis(EX.phi, lin, 0.02, 0.03, 1)"
    with romhom.finesse.keep_built(model) as live:
        ours = live.run(sweep)["nodding"][-1]
    stale = model.run(sweep)["nodding"][-1]
    model.EX.phi = 0.03
    on_its_own = model.run()["nodding"]
    assert abs(ours / on_its_own - 1) < 1e-8 < 1e-4 < abs(stale / on_its_own - 1)
