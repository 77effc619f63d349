"""Compiled code checks no address, so whatever could lead it astray is refused first."""

from dataclasses import replace

import numpy as np
import pytest

from romhom import RomhomError
from romhom.blocks import DENSE, DIAGONAL, SCALED, BlockSystem, Layout
from tests.romhom.blocks.networks import Network, Ring, complexes, relative_error


@pytest.mark.parametrize(
    ("field", "values", "message"),
    [
        ("sizes", [2, 0], "each node an unknown"),
        ("targets", [1, 2, 1], "Link 1 ends at no node"),
        ("sources", [-1, 0, 1], "Link 0 ends at no node"),
        ("kinds", [DENSE, 3, SCALED], "Link 1 is of no known kind"),
        ("kinds", [DIAGONAL, SCALED, SCALED], "Link 0 is DIAGONAL but not square"),
        ("offsets", [3, 0, 99], "Link 2 leaves the"),
        ("row_strides", [-2, 0, 0], "Link 0 leaves the"),
        ("column_strides", [50, 0, 0], "Link 0 leaves the"),
        ("matrices", [-1, 0, 0], "Link 2 shares its matrix"),
    ],
)
def test_a_faulty_layout_is_refused(field, values, message):
    network = Network([2, 3], [(1, 0, DENSE), (0, 0, SCALED, 0, 0), (1, 1, SCALED, 1, 0)])
    with pytest.raises(RomhomError, match=message):
        BlockSystem(replace(network.layout, **{field: np.array(values)}), network.values)


@pytest.mark.parametrize("values", [np.zeros(99), np.zeros(198, complex)[::2]])
def test_values_that_cannot_be_read_in_place_are_refused(values):
    with pytest.raises(RomhomError, match="flat, contiguous array of complex128"):
        BlockSystem(Ring(2, 0.1).layout, values)


def test_a_shared_matrix_of_the_wrong_shape_is_refused():
    with pytest.raises(RomhomError, match=r"Give it \(2, 2\)"):
        Ring(2, 0.1).system.set_matrix(0, np.eye(3))


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ({"at": [12]}, "from 0 to 11"),
        ({"at": [0], "read": [-1]}, "from 0 to 11"),
        ({"at": [0.5]}, "with integers"),
        ({"at": [0], "read": np.ones(12, bool)}, "with integers"),
        ({"at": [0, 1]}, "rows of 2"),
        ({}, "rows of 12"),
    ],
)
def test_unknowns_that_do_not_exist_are_refused(form, places, message):
    with pytest.raises(RomhomError, match=message):
        Ring(2, 0.1).system.solve([[1]], **places)


def test_strides_may_run_backwards(form):
    values = complexes(np.random.default_rng(0), 25) / 9
    link = np.array([[0, 0, DENSE, 24, -1, -5, -1, 0]], dtype=np.int32).T
    system = BlockSystem(Layout(np.array([5]), *link), values)
    expected = np.linalg.inv(np.eye(5) + values[::-1].reshape(5, 5).T)
    assert relative_error(system.solve(np.eye(5)).T, expected) < 1e-14
