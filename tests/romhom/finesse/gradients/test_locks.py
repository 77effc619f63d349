import pytest
from finesse.analysis.actions import RunLocks
from finesse.knm import Map

import romhom
from tests.romhom.finesse.gradients import oracle
from tests.romhom.finesse.models import surface

LOCKS = """
pd1 error ITM.p1.o f=20M phase=0
pd transmitted ETM.p2.o
pd reflected ITM.p1.o
ad upper ITM.p2.o f=20M
lock servo error ETM.phi 2 1e-14 offset=0.02
lock power transmitted L.P -1.5 1e-14 offset=0.6
"""
RELOCK = RunLocks(max_iterations=300)


def locked():
    model = oracle.cavity(LOCKS)
    model.ETM.surface_map = Map(*surface(1))
    model.run(RELOCK)
    return model


def test_two_locks_agree_with_relocked_runs_of_stock_finesse():
    model = locked()
    steps = {"ITM.T": 1e-4, "ETM.Rcx": 5e-3, "EOM.midx": 1e-3, "servo.offset": 1e-4}
    of, pixels = ["reflected", "upper"], "ETM.surface_map"
    found = romhom.finesse.gradient(model, of, [*steps, pixels], locks=True)
    for name, step in steps.items():
        oracle.assert_agrees(found, model, name, step, action=RELOCK)
    along = oracle.direction(model.ETM.surface_map, 1)
    oracle.assert_agrees(found, model, pixels, 2e-11, along, RELOCK)


def test_a_lock_holds_its_signal_and_undoes_its_feedback():
    model, of, wrt = locked(), ["error", "reflected"], ["ITM.phi", "ETM.phi"]
    free, held = (romhom.finesse.gradient(model, of, wrt, locks=flag) for flag in (False, True))
    assert abs(free.jacobian).min() > 0.01
    assert held.jacobian == pytest.approx(0, abs=1e-10)
    feedback = romhom.finesse.gradient(model, "ETM.phi", wrt, locks=True)
    assert feedback.jacobian[0] == pytest.approx([1, 0], abs=1e-6)


def test_a_disabled_lock_does_nothing():
    model = locked()
    model.power.enabled = False
    found = romhom.finesse.gradient(model, "error", ["L.P"], locks=True)
    assert found["error", "L.P"] == pytest.approx(0, abs=1e-12)
    model.servo.enabled = False
    with pytest.warns(romhom.RomhomWarning, match="no enabled lock"):
        found = romhom.finesse.gradient(model, "error", ["L.P"], locks=True)
    assert found["error", "L.P"] == pytest.approx(0.02 / model.L.P.value)


def test_locks_far_from_their_set_points_draw_a_warning():
    model = locked()
    model.servo.offset = 0.03
    with pytest.warns(romhom.RomhomWarning, match="set points: servo is off by -0.01, ") as seen:
        romhom.finesse.gradient(model, "reflected", "ITM.T", locks=True)
    assert "power" not in str(seen[0].message)
    assert seen[0].filename == __file__


@pytest.mark.parametrize(
    ("locks", "culprits"),
    [
        ("lock peak circulating ETM.phi 1 1e9", r"peak \(from circulating to ETM.phi\)\."),
        ("lock a error ETM.phi 1 1e9\nlock b error ITM.phi 1 1e9", "a .* and b "),
        ("lock a error ETM.phi 1 1e9\nlock b circulating ETM.phi 1 1e9", "b "),
        ("variable idle 0\nlock a error ETM.phi 1 1e9\nlock b circulating idle 1 1e9", "b "),
    ],
)
def test_a_singular_sensing_matrix_is_refused(locks, culprits):
    model = oracle.cavity("pd1 error ITM.p1.o f=20M phase=0\n" + locks)
    model.modes("off")
    with pytest.raises(romhom.RomhomError, match=f"singular, through .*{culprits}"):
        romhom.finesse.gradient(model, "circulating", "ITM.T", locks=True)


def test_a_complex_error_signal_is_refused():
    model = oracle.cavity("pd1 error ITM.p1.o f=20M\nlock servo error ETM.phi 1 1")
    with pytest.raises(romhom.RomhomError, match="error, the error signal of servo, is not one"):
        romhom.finesse.gradient(model, "circulating", "ITM.T", locks=True)
