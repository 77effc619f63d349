import finesse
import pytest
from finesse.analysis import actions
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

import romhom
from romhom import RomhomError
from romhom.finesse import converged, order_scan
from tests.romhom.finesse.convergence.layouts import X, apart, at_high_order, linear


def test_the_model_is_as_it_was_after_the_block_and_after_an_exception():
    model, build = linear(), vars(finesse.Model)["_build"]
    before, modes = model.run()["inside"], model.homs.tolist()

    def fail(state, name):
        assert len(state.model.homs) > len(modes)
        raise ZeroDivisionError

    with converged(model):
        assert apart(model.run()["inside"], before) > 1e-3
        assert model.homs.tolist() == modes
        assert model.deepcopy().run()["inside"] == pytest.approx(before, rel=1e-9)
    with pytest.raises(ZeroDivisionError), converged(model):
        model.run(actions.Series(actions.Noxaxis(), actions.Execute(fail)))
    assert model.homs.tolist() == modes
    assert vars(finesse.Model)["_build"] is build
    assert romhom.finesse.run(model)["inside"] == pytest.approx(before, rel=1e-9)


def test_the_modes_and_the_layout_may_change_inside_the_block():
    model = linear()
    with converged(model):
        model.run()
        model.modes(maxtem=0)
        model.parse("mirror beyond T=0.5 L=0 Rc=3\nlink(ETM.p2, 0.5, beyond.p1)")
        found = model.run()
    assert apart(found["inside"], at_high_order(model)["inside"]) < 3e-3


@pytest.mark.parametrize(
    ("more", "action", "named"),
    [
        ("", "eigenmodes(arm, 0)", "eigenmodes"),
        ("", "parallel(noxaxis(), noxaxis())", "parallel"),
        ("fsig(1)\nqnoised noise ETM.p2.o", None, "QuantumNoiseDetector noise"),
        ("fsig(1)\nsgen turn ETM.mech.yaw", None, "angular signal ETM.mech.yaw"),
        ("fsig(1)", "frequency_response([1], ETM.mech.pitch, OUT.DC)", "angular signal"),
        ("fsig(1)", "frequency_response([1], ETM.mech.z, ETM.mech.F_yaw)", "torque"),
        ("fsig(1)\nfree_mass m ETM.mech mass=1 I_yaw=1\nsgen move ITM.mech.z", None, "angular"),
        ("pd split ETM.p2.o pdtype=xsplit", None, "split, which has segments"),
        ("knmd matrix ETM 11", None, "KnmDetector matrix"),
        ("ad third ETM.p2.o 0 n=3 m=0", None, "third names a mode"),
        ("tem(main, 3, 0, 0.1)", None, "main names a mode"),
    ],
)
def test_what_would_take_added_fields_for_modes_is_refused_by_name(more, action, named):
    model = linear(more)
    with converged(model), pytest.raises(RomhomError, match=named):
        model.run(action)
    assert len(model.homs) == 6
    assert not model.is_built


def test_studies_masks_and_other_simulations_are_refused():
    model = linear()
    with converged(model):
        with pytest.raises(RomhomError, match="gradient cannot be used inside converged"):
            romhom.finesse.gradient(model, "inside", ["ETM.phi"])
        with pytest.raises(RomhomError, match="parametric_gain cannot"):
            romhom.finesse.parametric_gain(model, "ETM", [])
        with pytest.raises(RomhomError, match="simulation_type"):
            model.run(simulation_type=SparseMatrixSimulation)
        with pytest.raises(RomhomError, match="already inside"), converged(model):
            pass
        model.inside.select_mask(exclude=(0, 0))
        with pytest.raises(RomhomError, match="has a mask"):
            model.run()


@pytest.mark.parametrize("tolerance", [0, -1e-3, 1, float("nan"), "tight"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(RomhomError, match="tolerance is"), converged(linear(), tolerance):
        pass


def test_bad_questions_get_clear_errors():
    model = linear()
    with converged(model) as full:
        with pytest.raises(RomhomError, match="Run the model first"):
            full.error("inside")
        model.run()
        with pytest.raises(RomhomError, match="no output 'outside'"):
            full.error("outside")
        with pytest.raises(RomhomError, match="optical node"):
            full.field("ETM", X, X)
        with pytest.raises(RomhomError, match="no light at 3 Hz"):
            full.field(model.ETM.p1.i, X, X, frequency=3)
        model.run()
    with pytest.raises(RomhomError, match="has ended"):
        full.error("inside")
    with pytest.raises(RomhomError, match="orders is"):
        order_scan(model, orders=[])
    model.modes("off")
    for call in (order_scan, lambda model: converged(model).__enter__()):
        with pytest.raises(RomhomError, match="plane waves"):
            call(model)


def test_an_order_scan_gives_stock_values_and_starts_from_the_last_locks():
    model = linear()
    model.modes("even", maxtem=2)
    model.run("series(opt_rf_readout_phase(END, REFL_I), set_lock_gains())")
    scan = order_scan(model, "series(run_locks(), noxaxis())", orders=[2, 6, 6])
    assert (scan.orders, len(model.homs), model.END.DC.value) == ((2, 6, 6), 3, 0)
    assert [each["run locks"].iters > 0 for each in scan.solutions] == [True, True, False]
    model.modes("even", maxtem=6)
    expected = model.run("series(run_locks(), noxaxis())")["noxaxis"]["inside"]
    assert scan["inside"][1] == pytest.approx(expected, rel=1e-7)
    with pytest.raises(RomhomError, match="no output 'outside'"):
        scan["outside"]
