import math

import numpy as np
import pytest

import romhom
from romhom import BeamParameter, RomhomError, compose, decompose

X, Y = np.linspace(-0.4, 0.38, 181), np.linspace(-0.36, 0.4, 161)
BEAMS = BeamParameter(12e-3, 2160.0), BeamParameter(13e-3, -1800.0)


def amplitudes(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("gouy", [False, True])
def test_a_field_is_the_sum_of_finesses_modes(gouy):
    from finesse import BeamParam
    from finesse.cymath.homs import HGModes

    modes = np.array([(0, 0), (3, 1), (0, 2), (1, 4)])
    beams = tuple(BeamParam(q=beam.q) for beam in BEAMS)
    shapes = HGModes(beams, modes, reverse_gouy=not gouy).compute_2d_modes(X, Y)
    expected = np.einsum("k,kyx->yx", amplitudes(4), shapes)
    found = compose(amplitudes(4), beams, X, Y, modes=modes, gouy=gouy)
    assert abs(found - expected).max() < 1e-12 * abs(expected).max()


@pytest.mark.parametrize("gouy", [False, True])
def test_decomposing_undoes_composing_for_a_stack(gouy):
    fields = compose(amplitudes(2, 3, 66), BEAMS, X, Y, max_order=10, gouy=gouy)
    assert fields.shape == (2, 3, Y.size, X.size)
    found = decompose(fields, BEAMS, X, Y, max_order=10, gouy=gouy)
    assert abs(found - amplitudes(2, 3, 66)).max() < 1e-12


def test_a_displaced_gaussian_has_poissons_amplitudes():
    spot, shift = 0.05, 0.03
    field = math.sqrt(2 / math.pi) / spot * np.exp(-((X - shift) ** 2 + Y[:, None] ** 2) / spot**2)
    found = decompose(field, BeamParameter(spot, 0.0), X, Y, modes=[(n, 0) for n in range(8)])
    a = shift / spot
    expected = [math.exp(-(a**2) / 2) * a**n / math.sqrt(math.factorial(n)) for n in range(8)]
    assert found == pytest.approx(expected, abs=1e-13)


def test_a_map_between_the_two_is_the_scattering_matrix():
    mirror = romhom.maps.roughness(X, Y, rms=1e-9, seed=1).with_aperture(0.15)
    reflection = mirror.amplitude * np.exp(4j * np.pi / 1064e-9 * mirror.height)
    fields = compose(np.eye(15), BEAMS, X, Y, max_order=4)
    found = decompose(reflection * fields, BEAMS, X, Y, max_order=4).T
    assert abs(found - romhom.DirectQuadrature(mirror).matrix(BEAMS, max_order=4)).max() < 1e-13


def test_uneven_pixels_count_by_their_widths():
    x = 0.1 * np.sinh(np.linspace(-2, 2, 801))
    field = compose(amplitudes(6), BEAMS, x, Y, max_order=2)
    assert decompose(field, BEAMS, x, Y, max_order=2) == pytest.approx(amplitudes(6), abs=1e-4)


def test_coarse_pixels_draw_a_warning():
    with pytest.warns(romhom.UndersampledWarning, match="along x cannot resolve"):
        decompose(np.ones((Y.size, 21)), BEAMS, X[::9], Y, max_order=10)


@pytest.mark.parametrize(
    ("function", "values", "message"),
    [
        (compose, np.ones(5), r"shape \(5,\); give \(6,\)"),
        (compose, 1.0, r"shape \(\)"),
        (compose, "field", "array of numbers"),
        (compose, [1, 0, np.nan, 0, 0, 0], r"amplitudes\[2\] is"),
        (decompose, np.ones((X.size, Y.size)), r"give \(161, 181\), indexed \[y, x\]"),
        (decompose, np.ma.masked_all((Y.size, X.size)), "masked"),
    ],
)
def test_bad_values_are_refused(function, values, message):
    with pytest.raises(RomhomError, match=message):
        function(values, BEAMS, X, Y, max_order=2)
