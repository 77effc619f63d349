"""Random numbers in a study: a stream for each point, and a warning where draws would repeat."""

import random
import time

import numpy as np
import pytest
import scipy.stats

from pipeline.studies.streams import stream
from romhom import RomhomWarning
from tests.pipeline.studies.studying import study


def test_a_points_stream_depends_on_the_seed_and_its_values_alone(client):
    def draw(rms, trial, rng):
        return {"y": rng.normal()}

    grid = study(draw, {"rms": [1, 2], "trial": range(500)}, seed=1, client=client)
    assert np.unique(grid.y).size == 1000
    assert scipy.stats.kstest(grid.y.values.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(grid.y)[0, 1]) < 0.15
    points = [{"trial": np.int8(7), "rms": 2.0}, {"trial": 0, "rms": 1.0}]
    same, other = (study(draw, points, seed=seed, client=client) for seed in (1, 2))
    assert same.y.values.tolist() == [grid.y[1, 7], grid.y[0, 0]]
    assert not np.isin(other.y, grid.y).any()


def test_values_that_differ_in_any_way_have_streams_of_their_own():
    values = 0, 1, -1, "1", 1j, 1 + 1e-15, 2**53, 2**53 + 1, np.nan, np.inf, ""
    assert len({stream(0, {"a": value}).random() for value in values}) == len(values)


def test_equal_points_draw_a_warning(client):
    with pytest.warns(RomhomWarning, match="rms=1, trial=0 twice"):
        study(lambda **_: {"y": 1}, [{"rms": 1, "trial": 0}] * 2, seed=1, client=client)


@pytest.mark.parametrize(
    "carried", [np.random.default_rng(0).random, random.Random(0).random, np.random.random]
)
def test_a_generator_that_travels_draws_one_warning_with_the_remedy(carried, client):
    with pytest.warns(RomhomWarning, match="carry a random generator.*seed=") as caught:
        study(lambda k: {"y": carried()}, {"k": range(20)}, client=client)
    assert len(caught) == 1


def test_a_distribution_of_scipy_draws_from_each_workers_own_generator(client):
    normal = scipy.stats.norm()
    found = study(
        lambda k: time.sleep(0.01) or {"y": normal.rvs()}, {"k": range(40)}, client=client
    )
    assert np.unique(found.y).size == 40


@pytest.mark.parametrize("seed", [None, 0])
def test_a_generator_that_setup_seeds_alike_on_each_worker_draws_a_warning(
    seed, client, log, recwarn
):
    def setup():
        log.note()
        while len(log.path.read_text().split()) < 2:  # So that both workers get points.
            time.sleep(0.01)
        return {"rng": np.random.default_rng(seed)}

    study(lambda made, k: {"y": made["rng"].random()}, {"k": range(20)}, setup=setup, client=client)
    said = [str(each.message) for each in recwarn if each.category is RomhomWarning]
    assert ["drew the same" in each for each in said] == [True] * (seed == 0)


def test_points_that_spawn_from_a_variable_of_the_script_draw_a_warning(client, log):
    script = {"np": np, "SEEDS": np.random.SeedSequence(0)}
    evaluate = eval("lambda _, k: {'y': np.random.default_rng(*SEEDS.spawn(1)).random()}", script)

    def setup():
        log.note()
        while len(log.path.read_text().split()) < 2:  # So that both workers get points.
            time.sleep(0.01)

    with pytest.warns(RomhomWarning, match="drew the same"):
        study(evaluate, {"k": range(20)}, setup=setup, client=client)
