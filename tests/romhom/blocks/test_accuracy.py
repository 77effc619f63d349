"""Hard systems, against mpmath, and those that must be refused."""

import mpmath
import numpy as np
import pytest

from romhom.blocks import DENSE, DIAGONAL, Unsolved
from tests.romhom.blocks.networks import Network, Ring, complexes, relative_error

pytestmark = pytest.mark.usefixtures("form")


def worst_node(network, source, transposed=False):
    """Return the largest error at any node, relative to the exact solution at that node."""
    matrix = network.dense().T if transposed else network.dense()
    with mpmath.workdps(80):
        exact = np.array(list(mpmath.lu_solve(matrix.tolist(), source.tolist())), dtype=complex)
    (found,) = network.system.solve(source[None], transposed=transposed)
    nodes = map(network.unknowns, range(len(network.sizes)))
    return max(relative_error(found[node], exact[node]) for node in nodes)


def weak_pivots(smallness):
    """Return a well-conditioned pair of nodes, each of which is nearly singular on its own."""
    links = [(target, source, DENSE) for target in range(2) for source in range(2)]
    network, rng = Network([3, 3], links), np.random.default_rng(1)
    for link, (target, source, _) in enumerate(links):
        block = complexes(rng, 3, 3)
        network.put(link, smallness * block - np.eye(3) if target == source else block)
    assert np.linalg.cond(network.dense()) < 100
    return network


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("loss", [1e-2, 1e-6])
def test_a_resonant_cavity_loses_no_more_digits_than_its_finesse_must(loss, transposed):
    ring = Ring(3, loss)
    assert worst_node(ring, complexes(ring.rng, 18), transposed) < 2e-15 / loss


@pytest.mark.parametrize("transposed", [False, True])
def test_nodes_in_very_different_units_are_each_accurate(transposed):
    rng, sizes, units = np.random.default_rng(2), [3, 1, 3, 1], [1, 1e-19, 1e6, 1e12]
    links = [(target, source, DENSE) for target in range(4) for source in range(4)]
    network = Network(sizes, links)
    for link, (target, source, _) in enumerate(links):
        block = complexes(rng, sizes[target], sizes[source]) / 6
        network.put(link, block * units[target] / units[source])
    assert worst_node(network, np.eye(8)[0], transposed) < 1e-14


def test_a_faint_loop_beside_a_bright_one_is_accurate():
    links = [(0, 0, DENSE), (1, 1, DENSE), (1, 0, DIAGONAL), (0, 1, DIAGONAL)]
    network, rng = Network([3, 3], links), np.random.default_rng(3)
    for link, size in enumerate((0.2, 0.2, 1e-25, 1e-25)):
        network.put(link, size * complexes(rng, *network.places[link].shape))
    assert worst_node(network, np.eye(6)[0]) < 1e-14


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("smallness", [1e-4, 1e-8])
def test_refinement_wins_back_what_a_weak_pivot_loses(smallness, transposed):
    assert worst_node(weak_pivots(smallness), np.arange(1.0, 7), transposed) < 1e-13


@pytest.mark.parametrize("seed", range(6))
def test_a_recycled_port_where_two_beams_cancel_is_dark_and_is_not_refused(seed):
    rng, (bright, east, north, dark, mirror) = np.random.default_rng(seed), range(5)
    arm, recycler = (0.999 * np.linalg.qr(complexes(rng, 4, 4))[0] for _ in range(2))
    half = np.eye(4) / 2**0.5
    blocks = {(east, bright): half, (north, bright): half, (east, mirror): half}
    blocks |= {(bright, east): arm @ half, (bright, north): arm @ half, (dark, east): arm @ half}
    blocks |= {(north, mirror): -half, (dark, north): -arm @ half, (mirror, dark): recycler}
    network = Network([4] * 5, [(*ends, DENSE) for ends in blocks])
    for link, block in enumerate(blocks.values()):
        network.put(link, -block)
    found = network.system.solve(np.eye(20)[:1]).reshape(5, 4)
    assert relative_error(found[bright], np.linalg.inv(np.eye(4) - arm)[:, 0]) < 1e-13
    assert abs(found[dark]).max() < 1e-13 * abs(found[bright]).max()


def test_a_system_that_needs_pivoting_between_blocks_is_refused():
    with pytest.raises(Unsolved):
        weak_pivots(0).system.solve(np.ones((1, 6)))


@pytest.mark.parametrize("kind", [DIAGONAL, DENSE])
def test_a_singular_system_is_refused_and_serves_again_when_it_is_mended(kind):
    network = Network([3, 3], [(0, 1, kind), (1, 0, kind)])
    swap = np.eye(3)[::-1] if kind == DENSE else 1
    network.put(0, swap)
    network.put(1, swap)
    for transposed in (False, True):
        with pytest.raises(Unsolved):
            network.system.solve(np.eye(6)[:1], transposed=transposed)
    network.put(1, 0.5 * swap)
    network.system.update()
    assert network.error(np.eye(6)) < 1e-15


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("link", range(6))
def test_a_value_that_is_not_finite_is_refused_and_leaves_no_trace(link, bad):
    ring, sources = Ring(5, 0.1), np.ones((2, 30))
    place = ring.places[link].ravel()[-1]
    good, ring.values[place] = ring.values[place], bad
    assert ring.system.update()
    for transposed in (False, True):
        with pytest.raises(Unsolved):
            ring.system.solve(sources, transposed=transposed)
    ring.values[place] = good
    ring.system.update()
    assert ring.error(sources) < 1e-13


@pytest.mark.parametrize("unknown", [0, 7, 29])
def test_a_source_that_is_not_finite_is_refused(unknown):
    with pytest.raises(Unsolved):
        Ring(5, 0.1).system.solve([[np.nan]], at=[unknown])


def test_nan_off_the_diagonal_is_not_taken_for_zero():
    network = Network([5, 5], [(1, 0, DENSE)])
    network.put(0, np.eye(5))
    network.system.update()
    network.values[network.places[0][4, 1]] = np.nan
    network.system.update()
    with pytest.raises(Unsolved):
        network.system.solve(np.ones((1, 10)))


@pytest.mark.parametrize("size", [1e-250, 1e250])
def test_the_size_of_the_sources_does_not_matter(size):
    system, sources = weak_pivots(1e-8).system, np.ones((1, 6))
    assert relative_error(system.solve(size * sources) / size, system.solve(sources)) < 1e-13


def test_a_faint_right_hand_side_is_refined_beside_a_bright_one():
    network = weak_pivots(1e-8)
    sources = np.array([[1e20], [1e-20]]) * complexes(np.random.default_rng(0), 2, 6)
    expected = np.linalg.solve(network.dense(), sources[1])
    assert relative_error(network.system.solve(sources)[1], expected) < 1e-13


def test_a_diagonal_that_changes_by_nearly_a_common_factor_is_followed():
    ring, source = Ring(3, 1e-2), np.eye(18)[2]
    for stray in (0, 1e-15, 1e-12, 1e-6):
        ring.put(2, -ring.gouy * np.exp(0.01j + 1j * stray * np.arange(3)))
        ring.system.update()
        assert worst_node(ring, source) < 1e-13
