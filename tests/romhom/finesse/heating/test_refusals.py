import math

import numpy as np
import pytest
from finesse.knm import Map

from romhom import RomhomError, RomhomWarning
from romhom.finesse import HeatedMirror, Speck, heated
from romhom.substrate import Heat, PointAbsorber
from tests.romhom.finesse.heating.arms import (
    ARM,
    MASS,
    MIRRORS,
    RING,
    X,
    parsed,
)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"absorption": -1e-6}, "absorption is -1e-06; give a share from 0 to 1"),
        ({"absorption": math.nan}, "finite"),
        ({"bulk_absorption": -1}, "from 0 to 5"),
        ({"substrate": 0.17}, "give a Substrate"),
        ({"specks": [Speck(0.2, 0, 1e-4)]}, r"speck at \(0.2, 0\) is off the face"),
        ({"specks": [PointAbsorber(0.01, 0, 0)]}, "fixed power"),
        ({"beam_at": (20, 0)}, "off the face"),
        ({"beam_at": 0.01}, r"give \(x, y\)"),
        ({"coating": 2}, "'p1' or 'p2'"),
        ({"name": "ETMX"}, "no mirror 'ETMX'. Name one of: AR, ITM, ETM"),
        ({"name": "ETM"}, "ETM is named twice"),
        ({"lens": "AR"}, "no lens 'AR'. Name one of: plate"),
        ({"lens": "plate", "coating": "p1"}, "not behind the coating of ITM"),
    ],
)
def test_a_bad_mirror_is_refused(arm, keywords, message):
    good = {"name": "ITM", "substrate": MASS}
    with (
        pytest.raises(RomhomError, match=message),
        heated(arm, [HeatedMirror(**good | keywords), MIRRORS[1]]),
    ):
        pass


@pytest.mark.parametrize("lock", [3, "run_lock()", ""])
def test_a_bad_lock_is_refused(arm, lock):
    with pytest.raises(RomhomError, match="give a Finesse action"), heated(arm, MIRRORS, lock=lock):
        pass


def test_a_map_that_is_a_function_and_plane_waves_are_refused(arm):
    arm.ETM.surface_map = Map(X, X, opd=lambda data, model, sim: 0 * data.opd)
    with pytest.raises(RomhomError, match="map is a function"), heated(arm, MIRRORS):
        pass
    arm.switch_off_homs()
    with pytest.raises(RomhomError, match="plane waves"), heated(arm, MIRRORS):
        pass


def test_a_bad_step_changes_nothing(arm):
    with heated(arm, MIRRORS) as hot:
        for seconds in (-1, math.inf, math.nan, "60"):
            with pytest.raises(RomhomError, match="seconds is"):
                hot.step(seconds)
        for actuators, message in (
            ({"ETMX": RING}, "'ETMX', which is no heated mirror .* one of: ITM, ETM"),
            ({"ETM": RING.ring}, "Give a Heat"),
            ({"ETM": Heat(face=np.ones((3, 3)))}, "shape"),
            ({"ETM": Heat(points=[PointAbsorber(0.01, 0.3, 0)])}, "face"),
        ):
            hot.actuators = actuators
            with pytest.raises(RomhomError, match=message):
                hot.step(1)
        assert (hot.time, hot.states["ITM"].time, float(arm.ITM.Rcx)) == (0, 0, -1934)


def test_a_lock_on_a_heated_radius_is_refused(arm):
    arm.parse("lock bend circulating ETM.Rcx 1e-6 1 offset=5e5")
    with pytest.raises(RomhomError, match=r"ETM\.Rcx takes the heat"), heated(arm, MIRRORS):
        pass


def test_a_lens_that_meets_another_beam_than_its_mirror_draws_a_warning():
    model = parsed(ARM.replace("plate, AR", "plate, 200, AR").replace("gauss", "# gauss"))
    with (
        pytest.warns(RomhomWarning, match="the wrong beam"),
        heated(model, MIRRORS, None),
    ):
        pass
