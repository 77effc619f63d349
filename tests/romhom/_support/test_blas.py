"""The limit on threads that a user has set."""

import os

import pytest
from threadpoolctl import threadpool_limits

from romhom._support.blas import allowed_threads, one_blas_thread

VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    with threadpool_limits(6):
        yield


def test_there_is_a_thread_for_each_core():
    assert allowed_threads() == 4


@pytest.mark.parametrize("name", VARIABLES)
@pytest.mark.parametrize(("value", "threads"), [("1", 1), ("2,1", 2), ("64", 4), ("many", 4)])
def test_the_environment_sets_a_limit(monkeypatch, name, value, threads):
    monkeypatch.setenv(name, value)
    assert allowed_threads() == threads


def test_threadpoolctl_sets_a_limit_and_our_own_hold_on_blas_does_not():
    with threadpool_limits(3):
        assert allowed_threads() == 3
        with one_blas_thread():
            assert allowed_threads() == 3
