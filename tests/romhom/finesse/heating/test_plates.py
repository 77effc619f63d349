import math

import numpy as np
import pytest

import romhom
from romhom.finesse import HeatedMirror, HeatedPlate, heated
from romhom.substrate import Heat, Substrate
from tests.romhom.finesse.heating.arms import MASS, MIRRORS, intensity, settings

PLATE = Substrate(radius=0.17, thickness=0.1)


def spot(state, watts):
    squares = (state.x - 0.02) ** 2 + state.y[:, None] ** 2
    return Heat(face=watts * 2 / (math.pi * 0.05**2) * np.exp(-2 * squares / 0.05**2))


def test_a_plate_adds_to_the_lens_of_its_mirror_on_the_same_axes(arm):
    cold, mirrors = settings(arm), [HeatedPlate("plate", PLATE, "CP"), MIRRORS[0]]
    with heated(arm, mirrors) as hot:
        hot.actuators["CP"] = spot(hot.states["CP"], 0.01)
        hot.step(600)
        data, added = arm.plate.OPD_map, 1 / float(arm.plate.f) - 1 / 50e3
        lenses = (hot.states[name].lens.resampled(data.x, data.y).height for name in ("CP", "ITM"))
        expected = sum(lenses)[:, ::-1]  # The coating's light enters the lens by p2.
    path = data.opd - added / 2 * (data.x**2 + data.y[:, None] ** 2)
    assert np.ptp((path - expected)[data.amplitude > 0]) < 1e-6 * np.ptp(expected)
    assert settings(arm) == cold


def test_a_plate_alone_absorbs_the_light_that_passes_both_ways(arm):
    with heated(arm, [HeatedPlate("plate", PLATE, bulk_absorption=1e-5)]) as hot:
        state = hot.states["plate"]
        x, y = state.x.copy(), state.y.copy()
        passing = [intensity(arm, f"plate.{port}.i", x, y) for port in ("p1", "p2")]
        expected = state.after(60.0, Heat(bulk=1e-5 * (passing[0] + passing[1][:, ::-1])))
        hot.step(60.0)
        assert hot.states["plate"].lens.height == pytest.approx(expected.lens.height, rel=1e-5)
        assert float(arm.plate.f) < 50e3


def test_a_plate_needs_a_lens_and_a_name_of_its_own(arm):
    for mirrors, message in (
        ([HeatedPlate("ITM", PLATE)], "no lens 'ITM'"),
        ([HeatedMirror("ITM", MASS), HeatedPlate("plate", PLATE, "ITM")], "ITM is named twice"),
    ):
        with pytest.raises(romhom.RomhomError, match=message), heated(arm, mirrors):
            pass
