"""KLU keeps the pivots of its first matrix. Where they fail on a later one, that is caught."""

import mpmath
import numpy as np
import pytest
from finesse.cymath.cmatrix import KLUMatrix

from romhom.finesse.solver.checked import CheckedMatrix

SIZE = 4


def matrices(smallness):
    """Return one that is pivoted on its diagonal, and a well-conditioned one with almost none."""
    rng = np.random.default_rng(0)
    full = rng.normal(size=(SIZE, SIZE)) + 1j * rng.normal(size=(SIZE, SIZE))
    hollow = full - np.diag(np.diag(full))
    return 10 * np.eye(SIZE) + hollow, smallness * np.eye(SIZE) + hollow


def error_after_refactoring(kind, first, second, transposed=False):
    matrix = kind("trial")
    block = matrix.declare_equations(SIZE, 0, "all", False, True)
    matrix.construct()
    block.view[:] = first
    matrix.factor()
    block.view[:] = second
    matrix.refactor()
    source = np.arange(1.0, SIZE + 1) / 7
    np.asarray(matrix.rhs_view)[0] = source
    found = np.array(matrix.solve(transposed))
    with mpmath.workdps(40):
        exact = mpmath.lu_solve(mpmath.matrix(second.T if transposed else second), list(source))
    exact = np.array([complex(each) for each in exact])
    return np.abs(found - exact).max() / np.abs(exact).max()


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("smallness", [1e-9, 1e-18])
def test_failed_pivots_are_refined_or_chosen_again(smallness, transposed):
    pair = matrices(smallness)
    assert not error_after_refactoring(KLUMatrix, *pair, transposed) < 1e-9
    assert error_after_refactoring(CheckedMatrix, *pair, transposed) < 1e-11


@pytest.mark.parametrize("transposed", [False, True])
def test_digits_lost_to_a_nearly_singular_matrix_are_won_back(transposed):
    first, _ = matrices(0)
    second = first - (np.linalg.eigvals(first)[0] + 1e-11) * np.eye(SIZE)
    assert error_after_refactoring(KLUMatrix, second, second, transposed) > 1e-7
    assert error_after_refactoring(CheckedMatrix, first, second, transposed) < 1e-11
