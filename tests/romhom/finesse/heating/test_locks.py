import math
import warnings

import pytest
from finesse.analysis.actions import RunLocks
from finesse.analysis.actions.base import Action
from finesse.exceptions import LostLock

from romhom import RomhomError
from romhom.finesse import HeatedMirror, heated
from romhom.substrate import Heat, RingHeater
from tests.romhom.finesse.heating.arms import (
    ARM,
    MASS,
    MIRRORS,
    parsed,
    settings,
)


class Fragile(Action):
    """Locks, but only if the ETM's radius has moved less than `stride`, and is below `limit`."""

    def __init__(self, stride=math.inf, limit=math.inf, failure=LostLock):
        super().__init__("fragile")
        self.stride, self.limit, self.failure, self.radii = stride, limit, failure, [2245.0]

    def _requests(self, model, memo, first=True):
        RunLocks()._requests(model, memo)

    def _do(self, state):
        radius = float(state.model.ETM.Rcx)
        state.apply(RunLocks())
        if abs(radius - self.radii[-1]) > self.stride or radius > self.limit:
            raise self.failure("too far")
        self.radii.append(radius)


def test_a_lock_that_fails_divides_the_step_and_the_way_to_the_steady_state(arm):
    with heated(arm, MIRRORS[1:]) as hot:
        whole = [(hot.step(600), float(arm.ETM.Rcx))[1], (hot.settle(), float(arm.ETM.Rcx))[1]]
    with heated(arm, MIRRORS[1:], lock=(lock := Fragile(stride=2.0))) as hot:
        hot.step(600)
        assert hot.time == hot.states["ETM"].time == 600
        assert float(arm.ETM.Rcx) - 2245 == pytest.approx(whole[0] - 2245, rel=0.02)
        hot.settle()
        assert float(arm.ETM.Rcx) == pytest.approx(whole[1], abs=1e-3)
    assert whole[1] - whole[0] > 2 * lock.stride


def test_a_lost_lock_names_the_time_and_keeps_the_last_good_state(arm):
    with heated(arm, MIRRORS[1:], lock=(lock := Fragile(limit=2248.0))) as hot:
        with pytest.raises(RomhomError, match="lock is lost at t = ") as caught:
            hot.step(600)
        assert 0 < hot.time == hot.states["ETM"].time < 600
        assert f"t = {hot.time:.6g} s" in str(caught.value)
        assert 2247.95 < float(arm.ETM.Rcx) == lock.radii[-1] <= 2248
        assert abs(arm.run()["error"]) < arm.resonance.accuracy
        before, state = settings(arm), hot.states["ETM"]
        with pytest.raises(RomhomError, match="on the way to the steady state"):
            hot.settle()
        assert (settings(arm), hot.states["ETM"]) == (before, state)


def test_an_interrupted_step_leaves_the_last_state(arm):
    with heated(arm, MIRRORS, lock=Fragile(limit=2250.0, failure=KeyboardInterrupt)) as hot:
        hot.step(10)
        before = settings(arm)
        with pytest.raises(KeyboardInterrupt):
            hot.step(1000)
        assert (settings(arm), hot.time) == (before, 10)


@pytest.mark.parametrize("quiet", [False, True])
def test_a_lock_that_fails_at_once_is_told_apart(arm, quiet):
    lock = RunLocks(max_iterations=20, exception_on_fail=not quiet, no_warning=True)
    with heated(arm, MIRRORS, lock=lock) as hot:
        arm.L.P, arm.ETM.phi = 10_000, 0.01
        with pytest.raises(RomhomError, match="fails at t = 0 s, before any more heat"):
            hot.step(1)
        assert float(arm.ETM.phi) == 0.01


def test_a_cavity_that_heat_makes_unstable_is_a_lost_lock():
    model = parsed(ARM.replace("gauss", "# gauss").replace("Rc=2245", "Rc=2075"))
    with heated(model, [HeatedMirror("ETM", MASS)], lock=None) as hot:
        hot.actuators["ETM"] = Heat(ring=RingHeater(power=8.0, from_back=(0.02, 0.04)))
        with warnings.catch_warnings(action="ignore"), pytest.raises(RomhomError, match="lost"):
            hot.step(1e5)
        assert model.arm.is_stable
