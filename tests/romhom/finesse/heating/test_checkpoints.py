import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import romhom
from romhom.finesse import Checkpoint, HeatedMirror, Speck, heated
from romhom.substrate import Heat, PointAbsorber
from tests.romhom.finesse.heating.arms import MASS, MIRRORS, RING, X, settings

FIXTURE = Path(__file__).parents[3] / "fixtures" / "checkpoint-v1.h5"


def test_a_rewound_or_reloaded_model_goes_on_as_the_first_did(arm, tmp_path):
    mirrors = [MIRRORS[0], replace(MIRRORS[1], specks=[Speck(0.01, 0.0, 1e-5)])]
    cold = settings(arm)
    with heated(arm, mirrors) as hot:
        hot.actuators["ITM"] = RING + Heat(face=np.ones((X.size, X.size)))
        there = hot.step(300)["circulating"]
        saved = hot.checkpoint()
        later = hot.step(300)["circulating"]
        hot.actuators.clear()
        hot.step(100)
        hot.restore(copy.deepcopy(saved))
        assert (hot.time, arm.run()["circulating"]) == (300, pytest.approx(there, rel=1e-10))
        assert hot.step(300)["circulating"] == pytest.approx(later, rel=1e-10)
    saved.save(tmp_path / "hot.h5")
    with heated(arm, mirrors[::-1], start=Checkpoint.load(tmp_path / "hot.h5")) as hot:
        assert hot.step(300)["circulating"] == pytest.approx(later, rel=1e-10)
        assert hot.time == 600
    assert abs(later / there - 1) > 1e-4
    assert settings(arm) == cold


def test_a_checkpoint_of_other_mirrors_or_pixels_is_refused(arm):
    with heated(arm, MIRRORS) as hot:
        saved = hot.checkpoint()
    thinner = replace(MIRRORS[1], substrate=replace(MASS, thickness=0.1))
    for mirrors, start, message in (
        (MIRRORS[:1], saved, "is of ITM, ETM, and the heated mirrors are ITM"),
        ([MIRRORS[0], thinner], saved, "checkpoint's ETM is .*thickness=0.2"),
        ([MIRRORS[0], HeatedMirror("ETM", MASS, beam_at=(0.01, 0))], saved, "ETM has the pixels"),
        (MIRRORS, "hot.h5", "Checkpoint.load"),
    ):
        with pytest.raises(romhom.RomhomError, match=message), heated(arm, mirrors, start=start):
            pass


def test_a_feedback_does_not_take_the_place_of_another_models_link(arm):
    with heated(arm, MIRRORS) as hot:
        saved = hot.checkpoint()
    arm.ETM.phi = arm.ITM.phi.ref
    with heated(arm, MIRRORS, None) as hot, pytest.raises(romhom.RomhomError, match="expression"):
        hot.restore(saved)


def test_a_file_of_the_first_version_holds_the_heat_that_made_it():
    saved = Checkpoint.load(FIXTURE)
    state, load = saved.states["ETM"], saved.actuators["ETM"]
    assert (saved.time, saved.feedbacks, load.ring) == (60.0, {"ETM.phi": 0.25}, RING.ring)
    assert load.points == (PointAbsorber(0.01, 0.0, 0.0, 1e-4),)
    anew = state.substrate.cold(state.x, state.y).after(60.0, load)
    for ours, theirs in ((state, anew), (state.after(60.0), anew.after(60.0))):
        assert ours.lens.height == pytest.approx(theirs.lens.height, rel=1e-6, abs=1e-15)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (path := tmp_path / "cut.h5").write_bytes(FIXTURE.read_bytes()[:-5000])
    with pytest.raises(romhom.RomhomError, match="damaged"):
        Checkpoint.load(path)


def test_a_file_with_one_wrong_bit_in_a_temperature_or_a_feedback_is_refused(tmp_path):
    saved = Checkpoint.load(FIXTURE)
    saved.save(path := tmp_path / "hot.h5")
    whole, amplitudes = path.read_bytes(), next(iter(saved.states["ETM"].patches.values()))
    for part in (amplitudes[0][0, 0, 0].tobytes(), b"0.25}"):
        damaged = bytearray(whole)
        damaged[whole.index(part) + 2] ^= 1
        path.write_bytes(damaged)
        with pytest.raises(romhom.RomhomError, match="damaged"):
            Checkpoint.load(path)
