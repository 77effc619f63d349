import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from romhom import MirrorMap, RomhomError, RomhomWarning
from romhom.substrate import FUSED_SILICA, AcousticMode, Heat, PointAbsorber, RingHeater, Substrate

SHAPE = MirrorMap([0, 1], [0, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(FUSED_SILICA, density=0), "density is 0"),
        (lambda: replace(FUSED_SILICA, conductivity=math.nan), "conductivity is nan"),
        (lambda: replace(FUSED_SILICA, poisson=0.5), "poisson is 0.5.*below 0.5"),
        (lambda: replace(FUSED_SILICA, emissivity=91), "emissivity is 91.*0 to 1"),
        (lambda: Substrate(170, 200), "radius is 170 m.*in metres"),
        (lambda: Substrate(0.17, 200), "thickness is 200 m"),
        (lambda: Substrate(0.17, 0.2, "silica"), "give a Material"),
        (lambda: Substrate(0.17, 0.2, surroundings=-20), "surroundings is -20"),
        (lambda: RingHeater(-1, (0.02, 0.04)), "power is -1 W"),
        (lambda: RingHeater(1, (0.04, 0.02)), "two ascending distances"),
        (lambda: RingHeater(1, 0.02), "two ascending distances"),
        (lambda: PointAbsorber(math.inf, 0, 0), "power is inf"),
        (lambda: PointAbsorber(1, 0, 0, 0), "radius is 0"),
        (lambda: Heat(face=1.0), r"face has shape \(\)"),
        (lambda: Heat(face=[[1, math.nan]]), r"face\[0, 1\] is nan"),
        (lambda: Heat(face=[[1j]]), "not an array of real numbers"),
        (lambda: Heat(bulk=[[1, -2]]), "bulk goes down to -2"),
        (lambda: Heat(ring=2.0), "give a RingHeater"),
        (lambda: Heat(points=[(0.01, 0, 0)]), "give a PointAbsorber"),
        (lambda: Heat(np.ones((2, 3))) + Heat(np.ones((1, 3))), r"\(2, 3\).*\(1, 3\)"),
        (lambda: AcousticMode(0, SHAPE, 40), "frequency is 0"),
        (lambda: AcousticMode(1e4, SHAPE, -40), "modal_mass is -40"),
        (lambda: AcousticMode(1e4, SHAPE.height, 40), "give MirrorMap"),
    ],
)
def test_an_impossible_value_is_refused(make, message):
    with pytest.raises(RomhomError, match=message):
        make()


@pytest.mark.parametrize(
    ("seconds", "load", "message"),
    [
        (-1, Heat(), "seconds is -1"),
        (math.nan, Heat(), "seconds is nan"),
        (-math.inf, Heat(), "seconds is -inf"),
        (1, np.ones((171, 171)), "give a Heat"),
        (1, Heat(np.ones((171, 3))), r"\(171, 3\).*\(171, 171\)"),
        (1, Heat(points=PointAbsorber(1, 0.13, 0.13)), "off the face"),
        (1, Heat(ring=RingHeater(1, (20, 40))), "0.2 m thick"),
    ],
)
def test_an_impossible_step_is_refused(cold, seconds, load, message):
    with pytest.raises(RomhomError, match=message):
        cold.after(seconds, load)


def test_what_has_no_answer_is_refused(mass, axis):
    with pytest.raises(RomhomError, match="No pixel lies within"):
        mass.cold(axis + 1, axis)
    with pytest.raises(RomhomError, match="never reaches a steady state"):
        replace(mass, material=replace(FUSED_SILICA, emissivity=0)).cold(axis, axis).after(math.inf)
    for frequency, message in (0, "above zero"), (1e6, "Give a lower one"):
        with pytest.raises(RomhomError, match=message):
            mass.acoustic_modes(axis, axis, frequency)


def test_quantities_are_converted(mass, cold, beam):
    units = pytest.importorskip("astropy.units")
    assert Substrate(17 * units.cm, 200 * units.mm) == mass
    given = cold.after(2 * units.min, Heat(beam() / 10 * units.mW / units.cm**2))
    assert given.lens.height == pytest.approx(cold.after(120, Heat(beam())).lens.height, 1e-9, 0)


def test_too_hot_a_mirror_warns_once_its_radiation_matters(cold, beam):
    cold.after(math.inf, Heat(5 * beam()))
    cold.after(1.0, Heat(30 * beam()))
    for load in Heat(30 * beam()), Heat(ring=RingHeater(100, (0.02, 0.04))):
        with pytest.warns(RomhomWarning, match="too hot for the linearised") as caught:
            cold.after(math.inf, load)
        assert caught[0].filename == __file__


def test_one_hot_pixel_warns_yet_keeps_its_power(mass):
    x = np.linspace(-0.17, 0.17, 401)
    face = np.zeros((401, 401))
    face[200, 300] = 0.01 / (x[1] - x[0]) ** 2
    with pytest.warns(RomhomWarning, match="finer than the mesh can follow"):
        lens = mass.cold(x, x).after(10.0, Heat(face)).lens.height
    joules = 2202 * 772 / 8.6e-6 * lens.sum() * (x[1] - x[0]) ** 2
    assert joules == pytest.approx(0.1, rel=0.02)


def test_an_absorber_at_the_barrel_warns(cold):
    with pytest.warns(RomhomWarning) as caught:
        cold.after(1.0, Heat(points=PointAbsorber(0.01, 0.165, 0)))
    assert "closer to the barrel" in str(caught[0].message)


def test_a_load_that_the_pixels_cut_off_warns(mass, beam):
    x = np.linspace(-0.05, 0.05, 51)
    with pytest.warns(RomhomWarning, match="No heat is counted beyond them"):
        mass.cold(x, x).after(1.0, Heat(beam(x=x, y=x)))


def test_without_the_extra_only_the_solving_is_refused():
    script = """
import sys
sys.modules["skfem"] = None
from romhom.substrate import Substrate
Substrate(0.17, 0.2).cold([0, 0.1], [0, 0.1])
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "RomhomError" in result.stderr
    assert "pip install 'romhom[substrate]'" in result.stderr
