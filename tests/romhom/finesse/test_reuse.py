"""What a model keeps from one run to the next."""

import gc
import weakref

import dill
import pytest

import romhom
from romhom.finesse import run
from romhom.finesse.solver.keeper import MODELS, Keeper
from tests.romhom.finesse.models import coupled_cavity, detectors, distance, single_runs


def test_loop_builds_twice_however_long_it_is():
    model = coupled_cavity()
    for step in range(5):
        model.ETM.Rc, model.ITM.phi = 5 + step / 50, step / 10
        assert distance(detectors(run(model)), single_runs(model)) < 1e-9
    assert Keeper.of(model).builds == 2


def test_actions_take_turns_on_one_build():
    model, actions = coupled_cavity(), ("xaxis(ETM.phi, lin, 0, 1, 2)", "xaxis(L.P, lin, 1, 2, 2)")
    for action in 3 * actions:
        assert distance(detectors(run(model, action)), single_runs(model, action)) < 1e-9
    assert Keeper.of(model).builds == 2


@pytest.mark.parametrize("copy", [lambda model: model.deepcopy(), dill.copy])
def test_copy_of_a_model_takes_no_build_along(copy):
    model = coupled_cavity()
    before = detectors(run(model))
    other = copy(model)
    assert Keeper.of(other).simulation is None
    other.ETM.phi = 3
    assert distance(detectors(run(other)), single_runs(other)) < 1e-9
    assert distance(detectors(run(model)), before) < 1e-12
    assert Keeper.of(model).builds == 1


def test_build_is_released_with_its_model():
    model = coupled_cavity()
    run(model)
    equations = weakref.ref(Keeper.of(model).simulation.carrier.system)
    del model
    gc.collect()
    assert equations() is None


def test_only_the_last_few_models_keep_a_build():
    models = [coupled_cavity() for _ in range(MODELS + 1)]
    for model in models:
        run(model)
    assert [Keeper.of(each).simulation is None for each in models] == [True] + MODELS * [False]
    romhom.finesse.clear_cache()
    assert all(Keeper.of(each).simulation is None for each in models)
