"""The points of a sweep, shared out among threads."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from romhom.blocks import BlockSystem, points
from tests.romhom.blocks.networks import RandomNetwork, Ring, complexes, relative_error

INPUTS, OUTPUTS, COUNT = np.arange(3), np.arange(25, 30), 24


@pytest.fixture
def solvers(monkeypatch):
    """Allow three threads, however quick a solve is. Return the set of those that have solved."""
    seen, response = set(), BlockSystem.response

    def watched(*arguments):
        seen.add(threading.get_ident())
        return response(*arguments)

    monkeypatch.setattr(BlockSystem, "response", watched)
    monkeypatch.setattr(points, "allowed_threads", lambda: 3)
    monkeypatch.setattr(points, "_LEAST_SECONDS", 1e-12)
    return seen


def sweep(disturb=lambda ring, point: None):
    """Return the responses of a ring, LAPACK's, and the ring. A mirror is renewed at times."""
    ring, expected, caller = Ring(5, 0.1), [], threading.get_ident()

    def fill(point):
        assert (point, threading.get_ident()) == (len(expected), caller)
        ring.put(2, ring.gouy * np.exp(0.1j * point))
        if point % 5 == 4:
            ring.share(0, complexes(ring.rng, 5, 5) / 5)
        expected.append(np.linalg.inv(ring.dense())[np.ix_(OUTPUTS, INPUTS)])
        disturb(ring, point)

    return ring.system.responses(fill, COUNT, INPUTS, OUTPUTS), np.array(expected), ring


def test_each_point_has_its_own_response_and_the_system_ends_at_the_last(form, solvers):
    threads = threading.active_count()
    found, expected, ring = sweep()
    assert relative_error(found, expected) < 1e-13
    assert ring.error(np.ones((1, 30))) < 1e-13
    assert (len(solvers) > 1) == (form == "compiled")
    assert threading.active_count() == threads


def test_a_limit_of_one_thread_is_obeyed(monkeypatch):
    monkeypatch.setattr(points, "_LEAST_SECONDS", 1e-12)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    threads, counts = threading.active_count(), set()
    sweep(lambda *_: counts.add(threading.active_count()))
    assert counts == {threads}


def test_a_caller_that_is_one_of_a_pool_gets_no_more_threads(solvers):
    with ThreadPoolExecutor(1) as pool:
        found, expected, _ = pool.submit(sweep).result()
    assert relative_error(found, expected) < 1e-13
    assert len(solvers) == 1


def test_a_point_that_cannot_be_solved_is_nan_and_spoils_no_other(form, solvers):
    found, expected, _ = sweep(lambda ring, point: point in (1, 11) and ring.put(2, np.nan))
    assert np.isnan(found[[1, 11]]).all()
    assert relative_error(*(np.delete(each, [1, 11], axis=0) for each in (found, expected))) < 1e-13


def test_an_error_in_filling_reaches_the_caller_and_leaves_no_thread(solvers):
    threads = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        sweep(lambda _, point: 1 / (point - 12))
    assert threading.active_count() == threads


def test_separate_systems_can_be_used_by_threads_at_once():
    def worst(seed):
        network, errors = RandomNetwork(seed % 2, nodes=16), []
        for _ in range(10):
            network.renew([0], [0])
            errors.append(network.error(complexes(network.rng, 30, network.starts[-1])))
        return max(errors)

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(worst, range(4))) < 1e-11


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_can_use_its_parents_system_and_threads_of_its_own(solvers):
    *_, ring = sweep()
    if not (child := os.fork()):
        status = 1
        try:
            found, expected, _ = sweep()
            status = int(max(relative_error(found, expected), ring.error(np.ones((1, 30)))) > 1e-13)
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
