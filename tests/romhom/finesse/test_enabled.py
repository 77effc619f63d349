"""Switching romhom on for code that calls `Model.run` itself."""

from concurrent.futures import ThreadPoolExecutor

import finesse
import pytest
from finesse.analysis.actions import Execute, Parallel
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

import romhom
from romhom.finesse.solver.simulation import Simulation
from tests.romhom.finesse.models import coupled_cavity, detectors, distance, parsed


@pytest.fixture(autouse=True)
def finesse_is_left_as_it_was():
    before = dict(vars(finesse.Model))
    yield
    assert dict(vars(finesse.Model)) == before


def through_romhom(wrap=lambda action: action, **keywords):
    seen = []
    look = Execute(lambda state, name: seen.append(isinstance(state.sim, Simulation)))
    parsed("l L\npd power L.p1.o").run(wrap(look), **keywords)
    return seen == [True]


def test_unedited_script_gives_finesses_result():
    def script():
        return detectors(coupled_cavity().run("xaxis(ETM.Rcx, lin, 4.5, 6, 2)"))

    with romhom.finesse.enabled():
        ours = script()
    assert 0 < distance(ours, script()) < 1e-9


def test_blocks_and_calls_nest_in_any_order():
    assert not through_romhom()
    with romhom.finesse.enabled():
        with romhom.finesse.enabled():
            romhom.finesse.run(coupled_cavity())
            romhom.finesse.disable()
        assert through_romhom()
        romhom.finesse.enable()
    romhom.finesse.enable()
    romhom.finesse.disable()
    assert through_romhom()
    romhom.finesse.disable()
    assert not through_romhom()


def test_exception_switches_it_off():
    with pytest.raises(ZeroDivisionError), romhom.finesse.enabled():
        coupled_cavity().run(Execute(lambda state, name: 1 / 0))
    assert not through_romhom()


def test_threads_copies_and_built_models_are_included():
    with romhom.finesse.enabled(), ThreadPoolExecutor() as pool:
        assert pool.submit(through_romhom).result()
        assert through_romhom(Parallel)
        with coupled_cavity().built() as simulation:
            assert isinstance(simulation, Simulation)


def test_one_run_does_not_switch_it_on_for_other_threads():
    seen = []
    with ThreadPoolExecutor() as pool:
        look = Execute(lambda state, name: seen.append(pool.submit(through_romhom).result()))
        romhom.finesse.run(coupled_cavity(), look)
    assert seen == [False]


def test_simulation_type_of_the_users_own_is_respected():
    options = {"carrier_solver": KLUSolver, "debug_mode": False}
    with romhom.finesse.enabled():
        assert not through_romhom(
            simulation_type=SparseMatrixSimulation, simulation_options=options
        )
