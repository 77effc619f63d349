"""The block solver inside Finesse, on every kind of model and action."""

import finesse
import numpy as np
import pytest
from finesse.analysis.actions import (
    DCFields,
    Eigenmodes,
    Execute,
    FrequencyResponse,
    FrequencyResponse3,
    Operator,
    Series,
    Xaxis,
)
from finesse.components import Mirror
from finesse.exceptions import BeamTraceException
from scipy.sparse.linalg import splu

import romhom
from romhom.blocks import BlockSystem, Unsolved
from romhom.finesse.solver.base import Solver
from romhom.finesse.solver.blockwise import BlockSolver
from romhom.finesse.solver.matrix import BlockMatrix
from tests.romhom.finesse.detectors import DETECTORS, detector, random_model
from tests.romhom.finesse.models import coupled_cavity, detectors, distance, parsed, single_runs


def by_blocks(model, action=None):
    """Run with the block solver, and check that it needed no help from KLU."""
    with pytest.MonkeyPatch.context() as patch:
        helped, factored = [], BlockMatrix._factored
        patch.setattr(BlockMatrix, "_factored", lambda self: helped.append(1) or factored(self))
        solution = romhom.finesse.run(model.deepcopy(), action, solver="blocks")
    assert not helped
    return solution


def looking_at(model, look, solver="auto"):
    """Return what `look` finds in the built simulation."""
    found = []
    action = Execute(lambda state, name: found.append(look(state.sim)))
    romhom.finesse.run(model, action, solver=solver)
    return found[0]


@pytest.mark.parametrize(
    ("name", "axis"), [(name, axis) for name, (*_, axes) in DETECTORS.items() for axis in axes]
)
def test_sweep_of_another_detector(name, axis):
    model, action = detector(name), f"xaxis({axis}, 2)"
    assert distance(detectors(by_blocks(model, action)), single_runs(model, action)) < 1e-8


@pytest.mark.parametrize("seed", range(16))
def test_every_field_of_a_random_model_in_a_sweep(seed):
    model, (parameter, *_) = random_model(seed)
    start = float(model.get(parameter))
    action = Xaxis(parameter, "lin", start, 1.1 * start + 1e-5, 2, post_step=DCFields())
    ours = [each.fields for each in by_blocks(model, action)["post_step"].children]
    for fields, value in zip(ours, action.axes[0], strict=True):
        model.set(parameter, value)
        assert distance({0: fields}, {0: model.deepcopy().run(DCFields()).fields}) < 1e-10


def test_frequency_response_with_radiation_pressure():
    action = FrequencyResponse([100, 700], "EX.mech.F_z", ["AS.DC", "EY.mech.z"])
    model = detector("squeezed")
    assert distance({0: by_blocks(model, action).out}, {0: model.run(action).out}) < 1e-8


def test_response_between_sidebands():
    def response(run):
        model = detector("squeezed")
        ports = [[(node, model.fsig.f.ref)] for node in ("SRM.p1.i", "SRM.p1.o")]
        return {0: run(model, FrequencyResponse3([100, 700], *ports)).out}

    ours = response(lambda model, action: romhom.finesse.run(model, action, solver="blocks"))
    assert distance(ours, response(finesse.Model.run)) < 1e-8


def test_response_to_a_torque_keeps_the_digits_that_klu_loses():
    def refined(state, name):
        signal, mechanics = state.sim.signal, state.model.EX.mech
        matrix = signal.M().to_scipy_csc()
        source = np.eye(1, matrix.shape[0], signal.field(mechanics.F_pitch))[0]
        factors, fields = splu(matrix), np.zeros(len(source), np.clongdouble)
        for _ in range(5):
            fields += factors.solve((source - matrix @ fields).astype(complex))
        exact.append(complex(fields[signal.field(state.model.EY.mech.z)]))

    exact, response = [], FrequencyResponse([700], "EX.mech.F_pitch", "EY.mech.z", name="torque")
    detector("squeezed").run(Series(response, Execute(refined)))
    assert by_blocks(detector("squeezed"), response).out.item() == pytest.approx(exact[0], 1e-10, 0)


def test_lock_ends_where_finesses_does():
    model = coupled_cavity()
    model.parse("pd1 error PRM.p1.o f=EOM.f phase=0\nlock length error ETM.phi -0.3 1e-11")
    model.length.gain = (
        -0.5 / np.diff(model.run("xaxis(ETM.phi, lin, 0, 0.01, 1)")["error"])[0] / 100
    )
    action = "series(run_locks(display_progress=false, method='proportional'), noxaxis())"
    ours, stock = by_blocks(model, action)["noxaxis"], model.run(action)["noxaxis"]
    assert abs(model.ETM.phi.value) > 1e-3
    assert abs(ours["error"]) < 1e-10
    assert abs(ours["circulating"] / stock["circulating"] - 1) < 1e-8


def test_actions_that_read_the_blocks_see_them_whole():
    model = coupled_cavity()
    action = Series(Operator("ITM.p1.o", "ITM.p1.i", frequency=0), Eigenmodes("cavity", 0))
    ours, stock = (
        {"path": each["operator"].operator, "trip": each["eigenmodes"].roundtrip_matrix}
        for each in (by_blocks(model, action), model.run(action))
    )
    assert distance(ours, stock) < 1e-12


def test_matrix_and_its_condition_can_be_inspected():
    def look(simulation):
        matrix = simulation.carrier.M()
        return {"matrix": matrix.to_scipy_csr().toarray(), "condition": matrix.condest()}

    ours, stock = (looking_at(coupled_cavity(), look, solver) for solver in ("blocks", "klu"))
    assert ours.pop("condition") == pytest.approx(stock.pop("condition"), rel=0.5)
    assert distance(ours, stock) < 1e-12


def test_unstable_cavity_in_a_sweep_is_traced_as_in_finesse():
    model, action = detector("isolated"), "xaxis(B.Rcx, lin, 2, 6, 2)"
    model.parse("gauss beam L1.p1.o w0=1e-3 z=0 priority=-1")
    model.B.surface_map = None
    with pytest.warns(Warning, match="unstable"):
        ours, stock = detectors(by_blocks(model, action)), single_runs(model, action)
    assert distance(ours, stock) < 1e-8
    model.sim_trace_config["unstable_handling"] = "abort"
    with pytest.warns(Warning, match="unstable"), pytest.raises(BeamTraceException):
        by_blocks(model, action)


def test_element_with_a_workspace_of_its_own_is_solved_too():
    class Custom(Mirror):
        def _get_workspace(self, sim):
            return super()._get_workspace(sim)

    model, action = coupled_cavity(), "xaxis(PRM.phi, lin, 0, 30, 2)"
    model.PRM.__class__ = Custom
    assert distance(detectors(by_blocks(model, action)), single_runs(model, action)) < 1e-10


def test_klu_does_what_the_blocks_cannot(monkeypatch):
    def refuse(*arguments, **keywords):
        raise Unsolved

    monkeypatch.setattr(BlockSystem, "solve", refuse)
    model, action = detector("squeezed"), "xaxis(EX.phi, lin, 0.02, 0.03, 1)"
    ours = romhom.finesse.run(model, action, solver="blocks")
    assert distance(detectors(ours), single_runs(model, action)) < 1e-8


def test_lossless_cavity_that_no_light_reaches_stops_only_klu():
    model = parsed("l L\nm A R=1 T=0\nm B R=1 T=0\nlink(L, A, 1, B)\npd out A.p1.o")
    for run in (model.run, lambda: romhom.finesse.run(model, solver="klu")):
        with pytest.raises(Exception, match="KLU_SINGULAR"):
            run()
    assert by_blocks(model)["out"] == pytest.approx(1, abs=1e-15)


def test_interruption_of_a_solve_is_not_swallowed(monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(BlockSystem, "solve", interrupt)
    with pytest.raises(KeyboardInterrupt):
        by_blocks(coupled_cavity())


@pytest.mark.parametrize(("order", "solver"), [(0, Solver), (1, Solver), (10, BlockSolver)])
def test_the_solver_is_chosen_by_the_number_of_modes(order, solver):
    model = coupled_cavity()
    model.modes(maxtem=order)
    assert looking_at(model, lambda simulation: type(simulation.carrier)) is solver
    assert distance(detectors(romhom.finesse.run(model)), detectors(model.run())) < 1e-9


def test_few_modes_stay_with_klu_where_blocks_would_run_in_numpy():
    model, before = coupled_cavity(), romhom.use_kernels("numpy")
    try:
        assert looking_at(model, lambda simulation: type(simulation.carrier)) is Solver
    finally:
        romhom.use_kernels(before)
    assert looking_at(coupled_cavity(), lambda simulation: type(simulation.carrier)) is BlockSolver
