import numpy as np
import pytest
from finesse.analysis.actions import RunLocks

import romhom
from romhom.finesse import relock
from tests.romhom.finesse.models import parsed

CAVITY = """
l L P=1
mod EOM f=20M midx=0.2
lens match
m ITM T=0.01 L=0 Rc=-4
m ETM T=1e-4 L=0 Rc=5
link(L, EOM, match, ITM, 3, ETM)
cav cavity ITM.p2.o
dof tuning ETM.dofs.z +1
readout_rf REFL ITM.p1.o f=EOM.f output_detectors=true
pd circulating ETM.p1.i
lock hold REFL_I tuning.DC 1 1e-9
modes(maxtem=2)
"""
LOCK = "run_locks(max_iterations=60)"


@pytest.fixture
def model():
    model = parsed(CAVITY)
    slope = romhom.finesse.gradient(model, "REFL_I", "tuning.DC")["REFL_I", "tuning.DC"]
    model.hold.gain = -1 / slope
    return model


def test_a_move_of_many_linewidths_ends_in_lock(model):
    before = model.run()["circulating"]
    solution = relock(model, {"ITM.phi": 3.0, "ETM.Rc": 5.5}, LOCK)  # The half width is 0.14°.
    assert (float(model.ITM.phi), *model.ETM.Rc) == (3.0, 5.5, 5.5)
    assert float(model.ETM.phi) == pytest.approx(3.0, abs=1e-6)
    assert solution["circulating"] == pytest.approx(model.run()["circulating"], rel=1e-9)
    assert solution["circulating"] == pytest.approx(before, rel=1e-3)


def test_maps_and_lenses_move_from_none_and_from_flat(model):
    x = np.linspace(-6e-3, 6e-3, 61)
    model.phase_config(zero_k00=False)
    piston = romhom.MirrorMap(x, x, height=np.full((61, 61), 5e-9)).to_finesse()
    relock(model, {"ETM.surface_map": piston, "match.f": -50}, LOCK)
    assert model.ETM.surface_map is piston
    assert float(model.match.f) == -50
    assert abs(float(model.ETM.phi)) == pytest.approx(360 * 5 / 1064, rel=1e-4)
    relock(model, {"ETM.surface_map": None, "match.f": np.inf}, LOCK)
    assert model.ETM.surface_map is None
    assert float(model.ETM.phi) == pytest.approx(0, abs=1e-6)


def test_newtons_method_holds_where_the_gain_has_become_too_high(model):
    lock = RunLocks(max_iterations=60)
    solution = relock(model, {"L.P": 10, "ITM.phi": 0.01}, lock)
    assert abs(solution["REFL_I"]) < 1e-9
    assert (lock.method, lock.exception_on_fail) == ("proportional", True)
    model.ITM.phi = 0.011
    with pytest.raises(Exception, match="max iterations"):
        model.run(lock)


def test_a_lock_that_drives_a_transmission_out_of_its_range_is_lost(model):
    model.parse("variable share 0.01\nlock power circulating share 2.5e-2 1e-3 offset=300")
    model.ITM.set_RTL(T=model.share.ref, L=0)
    with pytest.raises(romhom.RomhomError, match=r"lock fails before .*ITM\.R"):
        relock(model, {"L.P": 1.1}, LOCK)
    assert (float(model.ITM.T), float(model.L.P)) == (0.01, 1)


def test_a_lost_lock_is_named_and_the_model_stays_in_lock(model):
    with pytest.raises(romhom.RomhomError, match=r"% of the way .*hold is still off by -?\d"):
        relock(model, {"hold.offset": 1.0}, "run_locks(max_iterations=20)")
    assert 0 < float(model.hold.offset) < 1
    assert model.run()["REFL_I"] == pytest.approx(float(model.hold.offset), abs=2e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ETM.rc": 5}, "ETM.rc.* no parameter"),
        ({"ETM.Rc": "far"}, "ETM.Rc cannot move"),
        ({"L.P": np.nan}, "L.P cannot move"),
        ({"tuning.DC": 1}, "set by the lock"),
        ({"ETM.phi": 1}, "follows tuning.DC, which the lock sets"),
        ({"ETM.surface_map": 3}, "ETM.surface_map cannot move"),
        ({"L.P": 1.1, "ITM.T": 1.5}, "ITM.T cannot be set"),
        (["L.P"], "changes is"),
    ],
)
def test_bad_changes_are_refused_and_change_nothing(model, changes, message):
    before = [each.value for each in model.all_parameters]
    with pytest.raises(romhom.RomhomError, match=message):
        relock(model, changes, LOCK)
    assert [each.value for each in model.all_parameters] == before
