"""Sweeps of the signal frequency, whose equations we fill, against single runs of stock Finesse."""

import mpmath
import numpy as np
import pytest
from finesse.analysis import actions
from finesse.components import Space

import romhom
from romhom.blocks import batch, laws
from romhom.errors import RomhomWarning
from romhom.finesse.compat import handover
from romhom.finesse.solver import base, spectrum
from tests.romhom.finesse.models import parsed

CAVITY = """
l L P=2
mod eom f=9M midx=0.2
bs fold T=0.2 L=0 phi=33 alpha=10
m A T=0.1 L=1e-3 phi=0.3 Rc=-2000
m B T=0.01 L=0 phi=180.1 Rc=2200
link(L, 1, eom, 2, fold.p1)
s near fold.p2 A.p1 L=5
s arm A.p2 B.p1 L=3k nr=1.2
cav cavity A.p2.o
free_mass loose A.mech mass=0.3
pendulum hung B.mech mass=0.5 fz=3 Qz=100
fsig(10)
sgen strain arm.h amplitude=1e-12
sgen wobble L.frq phase=20
readout_dc D optical_node=B.p2.o
pd1 answer fold.p4.o f=fsig
pd2 beat fold.p4.o f1=eom.f phase1=30 f2=fsig
ad upper B.p2.o f=fsig
pd steady B.p2.o
qnoised noise fold.p4.o
qnoised only_b fold.p4.o nsr=true
qnoised1 mixed fold.p4.o f=eom.f phase=30
"""
SQUEEZED = "sq squeezer db=8 angle={}\nlink(squeezer, fold.p4)"
ADDED = {
    "plain": "",
    "modes": "modes(maxtem=1)\nsgen nod B.mech.pitch amplitude=1e-9",
    "squeezed": SQUEEZED.format(20),
    "angle follows": SQUEEZED.format("fsig.f/300"),
    "feedback": "butter F 2 lowpass 400 gain=1e-13\nlink(D.DC, F, A.mech.z)",
    "meets a detector": "pd1 fixed fold.p4.o f=1000",
    "length follows": "m C T=1 L=0\ns far B.p2 C.p1 L=abs(fsig.f-3000)\nad late C.p2.o f=fsig",
}
MICHELSON = """
l L P=1e4
bs S T=0.5 L=0
m X T=0 L=0 phi=90
m Y T=0 L=0 phi=0.01
link(L, S.p1)
s sx S.p3 X.p1 L=4k
s sy S.p2 Y.p1 L=4k
pendulum px X.mech mass=1e-4 fz=1 Qz=1e14
pendulum py Y.mech mass=1e-4 fz=1 Qz=1e14
fsig(1)
sgen wave sx.h
ad out S.p4.o f=fsig
"""


@pytest.fixture
def spectra(monkeypatch):
    """Those that are made."""
    made, make = [], base.Spectrum
    monkeypatch.setattr(spectrum, "Spectrum", lambda *a: made.append(make(*a)) or made[-1])
    return made


def assert_agrees(make, frequencies, solver, points=(1, 5)):
    ours = romhom.finesse.run(make(), actions.Sweep("fsig.f", frequencies, False), solver=solver)
    for point in points:
        model = make()
        model.fsig.f = frequencies[point]
        stock = model.run()
        for name in set(stock.outputs) - {"fixed"}:
            assert ours[name][point] == pytest.approx(stock[name], rel=1e-8, abs=0), name


@pytest.mark.parametrize("solver", ["klu", "blocks"])
@pytest.mark.parametrize("added", ADDED)
def test_sweep_gives_what_single_runs_give(added, solver, spectra):
    frequencies = np.array([2, 7, 50, 300, 1000, 6e3, 7e4, 2e5])
    assert_agrees(lambda: parsed(CAVITY + ADDED[added]), frequencies, solver)
    assert [each.is_right for each in spectra] == [True] * (added != "length follows")


@pytest.mark.parametrize("parameter", ["B.phi", "L.P", "eom.phase"])
def test_sweep_that_is_handed_back_keeps_the_signal_up_to_date(parameter, monkeypatch):
    handed, hand = [], handover.left_to_finesse
    monkeypatch.setattr(handover, "left_to_finesse", lambda *a: handed.append(hand(*a)))
    model = parsed(CAVITY + "pd1 read B.p2.o f=fsig\nad volts D.DC.o f=fsig")
    values = float(model.get(parameter)) + np.array([0, 0.1, 0.2])
    ours = romhom.finesse.run(model, actions.Sweep(parameter, values, False), solver="klu")
    assert handed
    again, stock = romhom.finesse.run(model, solver="klu"), model.deepcopy().run()
    model.set(parameter, values[2])
    last = model.deepcopy().run()
    for name in stock.outputs:
        assert ours[name][2] == pytest.approx(last[name], rel=1e-8, abs=0), name
        assert again[name] == pytest.approx(stock[name], rel=1e-8, abs=0), name


def test_response_after_a_falling_sweep_is_at_its_own_frequency():
    response = actions.FrequencyResponse([10], "B.mech.F_z", "D.DC", name="response")
    action = actions.Series(actions.Xaxis("fsig.f", "lin", 10, 2, 8), response)
    ours = romhom.finesse.run(parsed(CAVITY), action)["response"].out
    assert ours == pytest.approx(parsed(CAVITY).run(response).out, rel=1e-8)


def test_long_sweep_is_solved_in_batches(spectra):
    frequencies = np.geomspace(1e5, 2, 1100)
    assert_agrees(lambda: parsed(CAVITY + ADDED["squeezed"]), frequencies, "klu", (0, 700, 1090))
    assert spectra[0].ahead


def test_sweep_up_and_down_again_needs_no_batch_for_each_point(monkeypatch):
    made, make = [], batch.Batch
    monkeypatch.setattr(batch, "Batch", lambda *a: made.append(make(*a)) or made[-1])
    up = np.geomspace(2, 1e5, 200).repeat(2)
    assert_agrees(lambda: parsed(CAVITY), np.r_[up, up[::-1]], "klu", (3, 400, 700))
    assert len(made) == 2  # For the signal, and for the noise.


def test_short_response_of_a_small_model_is_filled_by_finesse(spectra):
    action = actions.FrequencyResponse(np.geomspace(20, 4e4, 9), "B.mech.z", "D.DC")
    ours = romhom.finesse.run(parsed(CAVITY), action, solver="klu").out
    assert ours == pytest.approx(parsed(CAVITY).run(action).out, rel=1e-8)
    assert not spectra


def test_wrong_law_leaves_the_filling_to_finesse(spectra, monkeypatch):
    wrong = {"P1i_P2o": (lambda f, length: laws.delay(f, 1, length), "L")}
    monkeypatch.setitem(spectrum._LAWS, Space, spectrum._LAWS[Space] | wrong)
    assert_agrees(lambda: parsed(CAVITY), np.geomspace(2, 1e5, 9), "klu")
    assert not spectra[0].is_right


def test_element_that_we_do_not_know_stays_with_finesse(spectra):
    class Dispersive(Space):
        def _get_workspace(self, sim):
            workspace = super()._get_workspace(sim)

            def fill(_):
                for index in range(sim.signal.optical_frequencies.size):
                    view = workspace.signal.connections.P1i_P2o[index].view
                    view *= 0 if 100 < sim.model_settings.fsig < 2000 else 1

            workspace.signal.add_fill_function(fill, True)
            return workspace

    def make():
        model = parsed(CAVITY)
        model.near.__class__ = Dispersive
        return model

    assert_agrees(make, np.geomspace(2, 1e5, 9), "klu", points=[4])
    assert spectra[0].is_right


@pytest.mark.parametrize(("solver", "count"), [("klu", 64), ("klu", 600), ("blocks", 9)])
@pytest.mark.parametrize("kind", ["", "2", "3", "4"])
def test_responses_are_finesses(kind, solver, count, spectra):
    def response(run):
        model = parsed(CAVITY.partition("pd1")[0])
        light = [(model.B.p1.o, sign * model.fsig.f.ref) for sign in (1, -1)]
        inputs = light if kind in ("2", "3") else ["L.frq", "B.mech.F_z", "arm.h"]
        outputs = light[:1] if kind in ("3", "4") else ["D.DC", "A.mech.z"]
        action = getattr(actions, f"FrequencyResponse{kind}")
        return run(model, action(np.geomspace(20, 4e4, count), inputs, outputs)).out

    ours = response(lambda model, action: romhom.finesse.run(model, action, solver=solver))
    stock = response(lambda model, action: model.run(action))
    assert (abs(ours - stock) <= 1e-8 * abs(stock).max(axis=0)).all()
    assert spectra[0].is_right


@pytest.mark.parametrize("solver", ["klu", "blocks"])
def test_signal_near_a_resonance_solves_finesses_equations_exactly(solver):
    def exactly(state, name):
        signal = state.sim.signal
        state.sim.run_signal()
        found.append(signal.out_view[unknown := signal.field(state.model.S.p4.o)])
        signal.clear_rhs()
        signal.fill_rhs()
        matrix = mpmath.matrix(signal.M().to_scipy_csr().toarray())
        with mpmath.workdps(50):
            found.append(complex(mpmath.lu_solve(matrix, list(signal.out_view))[unknown]))

    model, found = parsed(MICHELSON), []
    model.fsig.f = 1 + 1e-9
    model.run(actions.Execute(exactly))
    assert found[0] != pytest.approx(found[1], rel=1e-8)
    ours = romhom.finesse.run(model, solver=solver)["out"]
    assert ours == pytest.approx(found[1] * np.sqrt(0.5), rel=1e-10)


@pytest.mark.parametrize("solver", ["klu", "blocks"])
def test_signal_with_no_digit_left_warns(solver):
    with pytest.warns(RomhomWarning, match="nearly singular"):
        romhom.finesse.run(parsed(MICHELSON), solver=solver)


def test_response_to_a_force_is_that_to_the_motion_which_it_makes():
    frequencies = np.geomspace(1e3, 4e4, 9)
    action = actions.FrequencyResponse(frequencies, ["B.mech.F_z", "B.mech.z"], "D.DC")
    model = parsed(CAVITY.partition("pd1")[0])
    compliance = 1 / (0.5 * (2 * np.pi) ** 2 * (9 - frequencies**2 + 0.03j * frequencies))
    expected = model.run(action).out[:, 0, 1] * compliance
    assert np.allclose(romhom.finesse.run(model, action).out[:, 0, 0], expected, 1e-10, 0)
