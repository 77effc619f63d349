"""Work that is not done: counted in multiplications and in plans, never in seconds."""

import numpy as np
import pytest

from romhom.blocks import DENSE, DIAGONAL, SCALED, Unsolved, system
from romhom.blocks.planning.elimination import eliminate
from romhom.blocks.planning.plan import plan
from tests.romhom.blocks.networks import Network, Ring, complexes

pytestmark = pytest.mark.usefixtures("form")
MODES = 8


def products(network, *arguments, **keywords):
    """Update and solve. Return the work of factoring, in products of two full matrices."""
    network.system.update()
    before = network.system._player.work
    network.system.solve(*arguments, **keywords)
    return (network.system._player.work - before) / MODES**3


def filled(sizes, links):
    network, rng = Network(sizes, links), np.random.default_rng(0)
    for link, place in enumerate(network.places):
        network.put(link, complexes(rng, *place.shape) / 10)
    for index in {link[3] for link in links if link[2] == SCALED}:
        network.share(index, complexes(rng, MODES, MODES))
    return network


def test_an_unchanged_system_is_not_factored_again():
    ring, sources = Ring(MODES, 0.1), np.ones((1, 6 * MODES))
    assert products(ring, sources) >= 2
    assert products(ring, sources) == products(ring, sources, transposed=True) == 0


@pytest.mark.parametrize("link", [1, 2])
def test_tuning_a_mirror_or_a_space_costs_one_inverse_and_no_product(link):
    ring, sources = Ring(MODES, 0.1), np.ones((1, 6 * MODES))
    products(ring, sources)
    ring.values[ring.places[link]] *= np.exp(0.3j)
    assert 1 <= products(ring, sources) < 1.2
    assert ring.error(sources) < 1e-13


def test_only_loops_between_the_sources_and_what_is_read_are_factored():
    loops = [(node, node, DENSE) for node in range(4)]
    network = filled([MODES] * 4, loops + [(node + 1, node, DIAGONAL) for node in range(3)])
    assert products(network, [[1]], at=[MODES], read=[2 * MODES]) == 2
    assert products(network, [[1]], at=[MODES], read=[0], transposed=True) == 1
    assert products(network, [[1]], at=[0]) == 1


def test_a_singular_loop_matters_only_if_light_passes_it_on_the_way_to_what_is_read():
    network = Network([1, 1, 1], [(1, 1, DIAGONAL), (1, 0, DIAGONAL), (2, 1, DIAGONAL)])
    network.values[:] = -1
    assert network.system.solve([[3]], at=[2]).tolist() == [[0, 0, 3]]
    assert network.system.solve([[3]], at=[0], read=[0]).tolist() == [[3]]
    with pytest.raises(Unsolved):
        network.system.solve([[3]], at=[0], read=[2])


def test_a_response_takes_the_direction_with_fewer_right_hand_sides(monkeypatch):
    ring, calls = Ring(MODES, 0.1), []
    solve = ring.system.solve

    def counted(sources, **keywords):
        calls.append(len(sources))
        return solve(sources, **keywords)

    monkeypatch.setattr(ring.system, "solve", counted)
    ring.system.response(np.arange(7), np.arange(2))
    ring.system.response(np.arange(3), np.arange(7))
    assert calls == [2, 3]


def test_sidebands_that_a_mirror_joins_share_one_elimination_and_systems_share_one_plan():
    def sidebands():
        links = []
        for first in (1, 3, 5, 7):
            links += [(first, first + 1, DENSE), (first + 1, first, SCALED, 0, first % 4 // 2)]
            links += [(0, first, DENSE), (first + 1, 0, DENSE)]
        return filled([1] + [MODES] * 8, links)

    plan.cache_clear()
    eliminate.cache_clear()
    assert sidebands().error(np.ones((1, 1 + 8 * MODES))) < 1e-13
    assert eliminate.cache_info().hits == 3
    plans = plan.cache_info().misses
    sidebands().system.update()
    assert plan.cache_info().misses == plans


def test_a_sweep_is_planned_again_so_that_little_depends_on_what_changes(monkeypatch):
    monkeypatch.setattr(system, "_REVIEW_AFTER", 60 * MODES**3)
    links = [(node, node + 1, DENSE) for node in range(9)]
    links += [(node + 1, node, DENSE) for node in range(9)] + [(0, 0, SCALED, 0, 0)]
    network, sources, work = filled([MODES] * 10, links), np.ones((1, 10 * MODES)), []
    for point in range(8):
        network.put(len(links) - 1, 0.01j * (1 + point))
        work.append(products(network, sources))
        assert network.error(sources) < 1e-12
    assert work[-1] < work[1] / 4
