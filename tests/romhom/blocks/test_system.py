"""Solutions of systems of blocks, against LAPACK's of the same matrix written out."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from romhom.blocks import DENSE, DIAGONAL, SCALED
from tests.romhom.blocks.networks import Network, RandomNetwork, Ring, complexes, relative_error

pytestmark = pytest.mark.usefixtures("form")
CLOSE = 1e-11


@pytest.mark.parametrize("seed", range(18))
def test_a_network_is_solved_again_and_again_as_parts_of_it_change(seed):
    network = RandomNetwork(seed, modes=(1, 2, 4, 5, 7, 9)[seed % 6], copies=1 + seed % 3, nodes=16)
    rng = network.rng
    for turn in range(4):
        sources = complexes(rng, 1 + turn, network.starts[-1])
        assert network.error(sources, transposed=turn % 2) < CLOSE
        assert network.error(sources, transposed=not turn % 2) < CLOSE
        network.renew(rng.integers(len(network.links), size=3), rng.integers(3, size=turn % 2))


@pytest.mark.parametrize("modes", [3, 12, 16, 17, 35, 50])
def test_a_block_of_any_size_is_inverted_with_pivoting(modes):
    network, rng = Network([modes], [(0, 0, DENSE)]), np.random.default_rng(modes)
    block = np.roll(np.eye(modes), 1 + modes // 2, axis=0) + complexes(rng, modes, modes) / modes
    np.fill_diagonal(block, 0)
    network.put(0, block - np.eye(modes))
    assert network.error(complexes(rng, 5, modes)) < CLOSE
    assert network.error(complexes(rng, 5, modes), transposed=True) < CLOSE


def test_many_right_hand_sides_give_the_whole_inverse():
    network = RandomNetwork(4, copies=2, nodes=16)
    assert network.starts[-1] > 100
    assert network.error(np.eye(network.starts[-1])) < CLOSE
    assert network.error(np.eye(network.starts[-1]), transposed=True) < CLOSE


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("counts", [(2, 7), (7, 2)])
def test_a_response_is_part_of_the_inverse(seed, counts):
    network = RandomNetwork(seed, modes=3, nodes=12)
    inputs, outputs = (network.rng.integers(network.starts[-1], size=count) for count in counts)
    for _ in range(2):
        expected = np.linalg.inv(network.dense())[np.ix_(outputs, inputs)]
        assert network.system.response(inputs, outputs) == pytest.approx(expected, abs=CLOSE)
        network.renew(range(0, len(network.links), 2))
    # What the responses had no need of is brought up to date when it is wanted.
    assert network.error(complexes(network.rng, 1, network.starts[-1])) < CLOSE


def test_arrays_may_be_read_only_or_scattered_in_memory():
    ring, sources, at = Ring(3, 0.1), np.ones((2, 4), complex), np.arange(4)
    expected = np.linalg.inv(ring.dense())[::2, :4].sum(axis=1)
    sources.flags.writeable = at.flags.writeable = False
    found = ring.system.solve(sources, at=at, read=np.arange(18)[::2])
    assert relative_error(found, expected) < CLOSE


def test_sources_at_one_unknown_add():
    system = Ring(3, 0.1).system
    twice = system.solve([[1, 2j]], at=[1, 1])
    assert twice == pytest.approx((1 + 2j) * system.solve([[1]], at=[1]))


def test_nothing_in_gives_nothing_out():
    system = Ring(3, 0.1).system
    assert not system.solve(np.zeros((2, 18))).any()
    assert np.array_equal(system.solve(np.zeros((2, 0)), at=[]), np.zeros((2, 18)))
    assert system.solve(np.ones((2, 18)), read=[]).shape == (2, 0)
    assert system.solve(np.ones((0, 18))).shape == (0, 18)


def test_a_system_without_links_is_the_identity():
    assert Network([2, 1], []).system.solve([[1, 2, 3]]).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("seed", range(4))
def test_the_matrix_can_be_applied_and_written_out(seed):
    network = RandomNetwork(seed, copies=2, nodes=12)
    system, matrix = network.system, network.dense()
    vectors = complexes(network.rng, 3, len(matrix))
    assert relative_error(system.to_sparse().toarray(), matrix) < 1e-15
    assert relative_error(system.multiply(vectors), vectors @ matrix.T) < 1e-14
    assert relative_error(system.multiply(vectors, transposed=True), vectors @ matrix) < 1e-14


@pytest.mark.parametrize("kind", [DENSE, SCALED])
def test_a_link_may_grow_from_zero_to_diagonal_to_full_and_shrink_again(kind):
    network = Network([5, 5], [(0, 1, DIAGONAL), (1, 0, kind, *(0, 1)[: 2 * (kind == SCALED)])])
    rng = np.random.default_rng(0)
    network.put(0, 0.3)
    corner = np.eye(5, dtype=complex)
    corner[4, 0] = 0.5j
    for block in np.zeros(5), complexes(rng, 5), corner, complexes(rng, 5), np.zeros(5):
        network.share(0, block)
        network.put(1, 1 if kind == SCALED else block if block.ndim == 2 else np.diag(block))
        assert network.system.update()
        assert network.error(complexes(rng, 2, 10)) < CLOSE


def test_an_update_tells_whether_anything_changed():
    ring = Ring(5, 0.1)
    assert not ring.system.update()
    for place in ring.places[1], ring.places[2][-1]:
        ring.values[place] *= 1 + 1e-15
        assert ring.system.update()
        assert not ring.system.update()
    ring.share(0, ring.shared[1])
    assert ring.system.update()
    assert not ring.system.update()


def test_a_solve_uses_the_values_of_the_last_update():
    ring, sources = Ring(5, 0.1), np.ones((1, 30))
    expected = np.linalg.solve(ring.dense(), sources[0])
    ring.values *= 0.5
    ring.share(0, np.ones(5))
    assert relative_error(ring.system.solve(sources), expected) < CLOSE


def test_an_update_can_be_told_to_read_scaled_links_alone():
    ring, sources = Ring(5, 0.1), np.ones((1, 30))
    ring.put(1, 0.5j)
    ring.share(1, ring.shared[0])
    assert ring.system.update(scaled_only=True)
    assert ring.error(sources) < CLOSE
    ring.put(2, 0.5j)
    assert not ring.system.update(scaled_only=True)
    assert ring.system.update()
    assert ring.error(sources) < CLOSE


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda ring: pickle.loads(pickle.dumps(ring))])
def test_a_copy_is_independent(twin_of):
    ring = Ring(5, 0.1)
    twin = twin_of(ring)
    twin.put(1, 0.5j)
    twin.system.update()
    assert twin.error(np.ones((1, 30))) < CLOSE
    assert ring.error(np.ones((1, 30))) < CLOSE


def test_separate_systems_can_be_used_by_threads_at_once():
    def worst(seed):
        network = RandomNetwork(seed % 2, nodes=16)
        network.renew([0], [0])
        return network.error(complexes(network.rng, 30, network.starts[-1]))

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(worst, range(8))) < 1e-11
