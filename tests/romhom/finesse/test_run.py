"""What `run` does to the model, and what it refuses."""

import subprocess
import sys

import numpy as np
import pytest
from finesse.analysis.actions import Execute, Xaxis
from finesse.components import Mirror

import romhom
from romhom import RomhomError
from tests.romhom.finesse.models import (
    coupled_cavity,
    detectors,
    distance,
    parsed,
    single_runs,
    surface,
)


def condition(model):
    return (
        [(p.full_name, str(p.value), p.is_tunable) for p in model.all_parameters],
        [id(model.ITM.surface_map), id(model.ETM.surface_map)],
        model.analysis,
        model.is_built,
    )


@pytest.fixture
def model():
    """A model that must be as it was, and give the same answer, when the test ends."""
    model = coupled_cavity()
    model.parse("dof piston ETM.dofs.z 1")
    model.ETM.Rcy = model.ETM.Rcx.ref
    answer, before = detectors(model.run()), condition(model)
    yield model
    assert condition(model) == before
    assert np.array_equal(model.ETM.surface_map.opd, surface(2)[2])
    assert distance(detectors(model.run()), answer) == 0


def test_model_is_unchanged_by_a_sweep(model):
    assert romhom.finesse.run(model, "xaxis(ETM.Rcx, lin, 4.5, 6, 2)")["circulating"].size == 3


@pytest.mark.parametrize("swept", ["ETM.Rcx", "piston.DC"])
def test_model_is_unchanged_by_an_interruption_in_a_sweep(model, swept):
    def interrupt(state, name):
        assert state.model.ETM.surface_map is not None
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        romhom.finesse.run(model, Xaxis(swept, "lin", 4.5, 6, 2, post_step=Execute(interrupt)))


def test_model_is_unchanged_by_a_failure_to_build(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Mirror, "_eval_parameters", lambda self: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            romhom.finesse.run(model, "xaxis(ITM.phi, lin, 0, 1, 2)")


def test_state_is_returned_on_request(model):
    solution, state = romhom.finesse.run(model, return_state=True)
    assert state.model is model
    assert solution["circulating"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action": 3}, "give a Finesse action"),
        ({"interpolants": "etm.h5"}, r"Interpolant\.load"),
        ({"solver": "lu"}, "choose from auto, blocks, klu"),
        ({"interpolants": 3}, "give a list"),
    ],
)
def test_bad_arguments_are_refused(model, arguments, message):
    with pytest.raises(RomhomError, match=message):
        romhom.finesse.run(model, **arguments)


def test_only_a_model_is_run():
    with pytest.raises(RomhomError, match=r"finesse\.Model"):
        romhom.finesse.run("l L")


def test_missing_finesse_names_the_extra():
    script = "import sys, romhom; sys.modules['finesse'] = None; romhom.finesse.run(None)"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install 'romhom[finesse]'" in result.stderr


@pytest.mark.parametrize("modes", ["", "modes(maxtem=1)"])
def test_plain_sweeps_in_finesses_own_loop_leave_nothing_stale(modes):
    model = parsed(f"""
        variable tuning 0
        l L P=2
        m A T=0.1 R=0.8 Rc=-3 phi=-tuning
        m B T=0.05 R=0.9 Rc=3
        link(L, A, 1, B)
        dof stretch B.dofs.z
        ad inside B.p1.i f=0
        {modes and "cav cavity A.p2.o"}
        {modes}
    """)
    axes = "tuning", "stretch.DC", "L.P", "L.phase", "B.R", "A.T"
    with romhom.finesse.enabled(solver="klu"):
        ours = [(model.run(f"xaxis({name}, lin, 0.01, 0.04, 3)"), model.run()) for name in 2 * axes]
    for name, (swept, single) in zip(2 * axes, ours, strict=True):
        stock = single_runs(model, f"xaxis({name}, lin, 0.01, 0.04, 3)")
        assert distance(detectors(swept), stock) < 1e-12
        assert distance(detectors(single), single_runs(model)) < 1e-12


def test_a_coupling_that_finesse_loses_to_rounding_is_told():
    model = parsed("l L\nmod EOM f=1000 midx=0.1\nlink(L, EOM)\nad upper EOM.p2.o f=L.f+EOM.f")
    model.L.f = 24.0
    assert abs(romhom.finesse.run(model)["upper"]) > 0.04
    model.L.f = next(f for f in np.linspace(24, 1000, 99) if (f + 1000) - f != 1000)
    assert model.deepcopy().run()["upper"] == 0
    with pytest.warns(romhom.RomhomWarning, match="rounding in EOM"):
        romhom.finesse.run(model)
