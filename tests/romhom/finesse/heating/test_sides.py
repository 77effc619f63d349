import math

import numpy as np
import pytest

from romhom.finesse import HeatedMirror, Speck, heated
from romhom.substrate import Heat, PointAbsorber, Substrate
from tests.romhom.finesse.heating.arms import (
    ARM,
    MASS,
    RING,
    X,
    fields,
    intensity,
    parsed,
)


def lone_mirror(front, lens_port, lit="front"):
    """A laser on a half-silvered mirror, whose coating faces `front`, with a lens behind it."""
    back, far = {"p1": "p2", "p2": "p1"}[front], {"p1": "p2", "p2": "p1"}[lens_port]
    model = parsed(
        f"""
        laser L P=1
        mirror M T=0.5 L=0
        lens plate f=inf
        link(L.p1, {f"M.{front}" if lit == "front" else f"plate.{far}"})
        link(M.{back}, plate.{lens_port})
        gauss beam L.p1.o w0=0.04 z=0
        modes(maxtem=8)
        """
    )
    return model, f"plate.{far}.o"


@pytest.mark.parametrize("beam_at", [(0.0, 0.0), (-0.0085, 0.017)])
@pytest.mark.parametrize(
    ("front", "lens_port"), [("p1", "p1"), ("p1", "p2"), ("p2", "p1"), ("p2", "p2")]
)
def test_an_off_centre_absorber_scatters_to_the_right_side(front, lens_port, beam_at):
    model, beyond = lone_mirror(front, lens_port)
    beam = fields(model, f"M.{front}.i")[0]
    with heated(model, [HeatedMirror("M", MASS, lens="plate", beam_at=beam_at)], lock=None) as hot:
        hot.actuators["M"] = Heat(points=[PointAbsorber(0.1, x=0.035, y=0.01, radius=0.03)])
        hot.step(600.0)
        state, k = hot.states["M"], 2 * math.pi / 1064e-9
        surface, lens = (
            each.with_beam_at(*beam_at).resampled(X, X).height
            for each in (state.surface, state.lens)
        )
        paths = (f"M.{front}.o", 2 * k * surface, -1), (beyond, -k * lens, 1)
        for node, phase, order in paths:
            found, expected = fields(model, node)[0][:, ::order], beam * np.exp(1j * phase)

            def mismatch(field, found=found):
                return 1 - abs(np.vdot(field, found)) / np.linalg.norm(field) / np.linalg.norm(
                    found
                )

            assert mismatch(expected) < 1e-3 * mismatch(expected[:, ::-1])


@pytest.mark.parametrize("lit", ["front", "back"])
@pytest.mark.parametrize("front", ["p1", "p2"])
def test_the_heat_lies_where_the_light_does(front, lit):
    model, _ = lone_mirror(front, "p1", lit)
    model.L.tem(1, 0, 0.2, 0)
    back = {"p1": "p2", "p2": "p1"}[front]
    speck = Speck(x=0.02, y=0.01, radius=1e-3, absorption=0.5)
    mirror = HeatedMirror("M", MASS, 0.1, bulk_absorption=0.3, specks=[speck], coating=front)

    def light(x, y):
        nodes = f"M.{front}.i", f"M.{back}.i", f"M.{back}.o"
        ahead, behind, leaving = (
            intensity(model, n, s * x, y) for n, s in zip(nodes, (1, -1, 1), strict=True)
        )
        return ahead + behind, behind + leaving

    x = np.linspace(-0.17, 0.17, 201)
    (face, bulk), (at_speck, _) = light(x, x), light(np.array([0.02]), np.array([0.01]))
    point = PointAbsorber(at_speck.item() * 0.5 * math.pi * 1e-6 / 2, 0.02, 0.01, 1e-3)
    expected = (
        MASS.cold(x, x).after(100.0, Heat(0.1 * face, 0.3 * bulk, points=[point])).lens.height
    )
    with heated(model, [mirror], lock=None) as hot:
        hot.step(100.0)
    assert abs(hot.states["M"].lens.height - expected).max() < 1e-9 * expected.max()
    assert abs(expected - expected[:, ::-1]).max() > 0.1 * expected.max()


def test_the_coating_of_a_mirror_in_vacuum_faces_its_cavity_even_off_resonance():
    model = parsed(ARM.replace("nr=1.45", ""))
    model.ETM.phi = 45
    with heated(model, [HeatedMirror("ITM", MASS, lens="plate")], lock=None) as hot:
        hot.actuators["ITM"] = RING
        hot.settle()
        # A ring heater makes the coated face more concave, and the lens weaker.
        assert 2 / 1934 + 2 / float(model.ITM.Rcx) == pytest.approx(-2 * 1.736e-6, rel=0.02)
        assert 1 / float(model.plate.f) - 1 / 50e3 == pytest.approx(-2 * 12.18e-6, rel=0.02)


def test_a_small_beam_in_a_small_mirror_makes_the_lens_of_the_closed_form():
    model = parsed(
        """
        laser L P=1
        mirror M T=0.5 L=0
        alens plate fx=inf fy=-1000
        link(L, M, plate)
        gauss beam L.p1.o w0=0.5m z=0
        modes(maxtem=2)
        """
    )
    with heated(model, [HeatedMirror("M", Substrate(0.0254, 0.01), 1e-3, "plate")], None) as hot:
        hot.settle()
        # Half the dioptres on the axis, since the fit is weighted by the beam.
        dioptres = 1e-3 * 8.6e-6 / (2 * math.pi * 1.38 * 0.5e-3**2)
        assert 1 / float(model.plate.fx) == pytest.approx(dioptres, rel=5e-3)
        assert 1 / float(model.plate.fy) == pytest.approx(dioptres - 1e-3, rel=5e-3)
