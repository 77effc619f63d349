"""Solves that lose digits are noticed and refined. The right values come from mpmath."""

import mpmath
import numpy as np
import pytest

from romhom.blocks import DENSE, Unsolved, laws
from romhom.blocks.batch import Ahead
from romhom.blocks.refinement import Entries, residual
from tests.romhom.blocks.networks import Network, complexes, relative_error


def exactly(matrix, b):
    with mpmath.workdps(60):
        return np.array([complex(x) for x in mpmath.lu_solve(mpmath.matrix(matrix), list(b))])


def entries_of(matrix):
    columns, rows = np.nonzero(matrix.T)
    return Entries(matrix[rows, columns], rows, columns)


def spring(gain):
    """Two sidebands push a mirror with forces that cancel, and the mirror makes both."""
    links = [(1, 0), (2, 0), (3, 1), (3, 2), (0, 3), (1, 1), (2, 2)]
    network, turn = Network([1] * 4, [(*ends, DENSE) for ends in links]), np.exp(0.3j)
    for link, value in enumerate((0.7j * turn, -0.7j, 1.3, 1.3 * turn, gain, 0.9, 0.9)):
        network.put(link, -value)
    network.system.update()
    return network


def cavity():
    """A round trip of two modes that loses 1e-11."""
    network = Network([2, 2], [(1, 0, DENSE), (0, 1, DENSE)])
    turn = complexes(np.random.default_rng(2), 2, 2)
    network.put(0, -turn)
    network.put(1, -(1 - 1e-11) * np.linalg.inv(turn))
    network.system.update()
    return network


def test_residual_of_a_good_solution_has_digits_of_its_own():
    rng = np.random.default_rng(0)
    matrix, x = complexes(rng, 9, 9) * 10.0 ** rng.integers(-9, 9, (9, 1)), complexes(rng, 9)
    b = matrix @ x
    with mpmath.workdps(60):
        exact = mpmath.matrix(b.tolist()) - mpmath.matrix(matrix) * mpmath.matrix(x.tolist())
    exact = np.array([complex(each) for each in exact])
    assert np.allclose(residual(entries_of(matrix), b, x), exact, rtol=1e-4, atol=0)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("network", [cavity, lambda: spring(1e11)])
def test_digits_that_lapack_loses_are_kept(form, network, transposed):
    network = network()
    matrix = network.dense().T if transposed else network.dense()
    b = complexes(np.random.default_rng(1), len(matrix))
    exact = exactly(matrix, b)
    assert relative_error(np.linalg.solve(matrix, b), exact) > 1e-7
    assert relative_error(network.system.solve([b], transposed=transposed)[0], exact) < 1e-10
    inverse = exactly(matrix, np.eye(len(b))[3])
    found = network.system.solve([[1]], at=[3], read=[2, 3], transposed=transposed)
    assert relative_error(found[0], inverse[2:4]) < 1e-10


def test_solve_with_no_digit_left_is_refused(form):
    with pytest.raises(Unsolved):
        spring(1e18).system.solve([[0, 1, 0, 0]])


def swept(matrix, place, frequencies, wrong=0.0):
    """Return a sweep in which one entry falls as 1/f, and whether it fits its filling."""
    entries = entries_of(matrix)
    first = entries.values[place]

    def fill(frequency):
        entries.values[place] = first / frequency ** (1 + wrong)

    blocks = np.arange(len(entries.values))
    sweep = laws.Sweep([entries.values], blocks, blocks >= 0, frequencies)
    return entries, sweep, sweep.fit(fill, lambda: {(laws.integral,): [place]})


def test_law_that_the_filling_does_not_follow_is_refused():
    matrix, frequencies = spring(1).dense(), np.linspace(1, 2, 9)
    assert swept(matrix, 1, frequencies)[2]
    assert not swept(matrix, 1, frequencies, wrong=1e-9)[2]


@pytest.mark.parametrize(("inputs", "outputs"), [([1], [0, 2]), ([1, 3], [2])])
def test_batch_is_exact_or_says_that_it_is_not(inputs, outputs):
    matrix, frequencies = spring(1e18).dense(), np.geomspace(1, 1e20, 1500)
    place = np.flatnonzero(abs(entries_of(matrix).values) > 1e17).item()
    entries, sweep, _ = swept(matrix, place, frequencies)
    found = Ahead(entries, sweep).responses(np.array(inputs), np.array(outputs))
    assert np.isnan(found[0]).all()
    assert np.isfinite(found[frequencies > 1e6]).all()
    for point in np.flatnonzero(np.isfinite(found).all(axis=(1, 2)))[::150]:
        sweep.write(point)
        matrix[entries.rows, entries.columns] = entries.values
        exact = np.transpose([exactly(matrix, np.eye(4)[each])[outputs] for each in inputs])
        assert relative_error(found[point], exact) < 1e-8
