"""Studies on real workers: what they return, what fails, and what is refused."""

import os
import re
import sys
import threading
import time
import types
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pint
import pytest
from distributed import LocalCluster, get_worker

import pipeline
from romhom import RomhomError, RomhomWarning
from romhom.errors import OutOfRangeWarning
from tests.pipeline.building import LOOPBACK
from tests.pipeline.clusters.harness import until
from tests.pipeline.studies.studying import study


def test_a_grid_has_a_dimension_for_each_axis(client):
    buffer = np.empty(3)

    def evaluate(a, b, word):
        buffer[:] = a, b, len(word)  # Reused by the next point.
        return {"sum": a + b, "phase": np.exp(1j * a), "row": buffer, "flag": word == "é"}

    a, b = np.linspace(0, 1, 50), range(7)
    found = study(evaluate, {"a": a, "b": b, "word": ["é", "two"]}, client=client)
    assert list(found) == ["sum", "phase", "row", "flag"]
    assert found.row.dims == ("a", "b", "word", "row_0")
    np.testing.assert_array_equal(found["sum"].sel(word="two"), np.add.outer(a, b))
    np.testing.assert_array_equal(found.phase.isel(b=0, word=0), np.exp(1j * a))
    np.testing.assert_array_equal(found.row.sel(b=4, word="two").T, [a, 4 + 0 * a, 3 + 0 * a])
    assert found.flag.sum() == 350
    assert found.finished.all()


def test_scattered_points_lie_along_one_dimension_and_arrive_as_given():
    points = [{"n": 1, "x": 0.5}, {"x": np.float32(2), "n": 2.5}, {"n": 1, "x": 0.5}]
    with LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster:
        found = study(lambda n, x: {"y": n * x, "int": type(n) is int}, points, client=cluster)
    assert found.y.dims == found.x.dims == ("point",)
    assert (found.y.values.tolist(), found.int.values.tolist()) == ([0.5, 5, 0.5], [1, 0, 1])


def test_setup_runs_once_on_each_worker_of_the_active_client_and_is_then_dropped(client, log):
    def setup():
        log.note("setup", os.getpid())
        context = threading.Event()  # Which cannot be pickled.
        weakref.finalize(context, log.note, "dropped", os.getpid())
        return context

    found = study(
        lambda _, k: time.sleep(0.02) or {"pid": os.getpid()}, {"k": range(60)}, setup=setup
    )
    pids = set(client.run(os.getpid).values())
    assert set(found.pid.values) == pids
    until(lambda: log.path.read_text().count("dropped") == 2)
    assert log.take() == {(event, pid): 1 for event in ("setup", "dropped") for pid in pids}
    scheduler = client.cluster.scheduler
    until(lambda: "study" not in str([*scheduler.tasks, *scheduler.task_metadata]))


def test_threads_of_a_worker_take_turns_at_its_context(log):
    def evaluate(model, k):
        model.k = k
        time.sleep(0.005)
        return {"again": model.k}

    def setup():
        log.note(get_worker().address)
        return types.SimpleNamespace()

    with LocalCluster(n_workers=2, threads_per_worker=3, processes=False, **LOOPBACK) as cluster:
        found = study(evaluate, {"k": range(80)}, setup=setup, client=cluster)
    np.testing.assert_array_equal(found["again"], found.k)
    assert set(log.take().values()) == {1}


def test_slow_points_after_quick_ones_are_handed_back_and_done_once(client, log):
    def evaluate(k):
        log.note(k)
        time.sleep(0.4 * (600 <= k < 606))
        return {"y": k}

    found = study(evaluate, {"k": range(2000)}, client=client)
    np.testing.assert_array_equal(found.y, found.k)
    assert log.take() == {(k,): 1 for k in range(2000)}


def test_the_scheduler_holds_a_few_tasks_however_many_points_there_are(client):
    tasks, counts = client.cluster.scheduler.tasks, []
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(study, lambda k: {"y": k}, {"k": range(20_000)}, client=client)
        until(lambda: counts.append(len(tasks)) or running.done())
    np.testing.assert_array_equal(running.result().y, range(20_000))
    assert 0 < max(counts) < 20


class UnpicklableError(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} \udc80 {b}")


FAULTS = {
    "ZeroDivisionError: division by zero": lambda: 1 / 0,
    "SystemExit: 3": lambda: sys.exit(3),
    r"UnpicklableError: 1 \udc80 2": lambda: (_ for _ in ()).throw(UnpicklableError(1, 2)),
    "return a dict of numbers": lambda: 1.0,
    "return plain numbers": lambda: {"y": "one"},
    "would be rounded": lambda: {"y": 2**53 + 1},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_point_that_fails_is_nan_with_its_message_and_one_warning(message, client):
    with pytest.warns(RomhomWarning, match=r"2 of 6 points failed.*k=1: ") as caught:
        found = study(
            lambda k: FAULTS[message]() if k in (1, 4) else {"y": k}, {"k": range(6)}, client=client
        )
    assert [each.filename for each in caught] == [__file__]
    np.testing.assert_array_equal(found.y, [0, np.nan, 2, 3, np.nan, 5])
    assert [message in text for text in found.failure.values] == (~found.finished).values.tolist()


def test_a_result_of_another_shape_is_never_broadcast(client):
    with pytest.warns(RomhomWarning, match="names and shapes"):
        found = study(lambda k: {"y": np.ones(3 if k else 1)}, {"k": range(4)}, client=client)
    assert found.finished.values.tolist() == [0, 1, 1, 1]


def test_results_beyond_the_machines_memory_are_refused_before_they_fill_it(client):
    with pytest.raises(RomhomError, match=r"results of 4,000,000 points take .*Return less"):
        study(lambda k: {"y": np.ones(2**18)}, {"k": np.arange(4_000_000)}, client=client)


def test_a_grid_that_begins_with_many_failures_is_not_stopped(client):
    with pytest.warns(RomhomWarning, match="100 of 200"):
        found = study(lambda a, b: {"y": b / a}, {"a": [0, 1], "b": range(100)}, client=client)
    np.testing.assert_array_equal(found.y.sel(a=1), found.b)


def test_an_error_in_every_point_stops_at_once_with_the_users_traceback(client, log):
    def mistyped(k):
        log.note(k)
        return {"y": k.reel}

    with pytest.raises(RomhomError, match=r"(?s)in mistyped.*k\.reel.*AttributeError") as refusal:
        study(mistyped, {"k": range(100_000)}, client=client)
    assert "evaluation.py" not in str(refusal.value)
    assert len(log.take()) < 100


def test_an_error_in_setup_stops_at_once_with_the_users_traceback(client):
    def make_model():
        raise FileNotFoundError("aligo.kat")

    with pytest.raises(RomhomError, match=r"(?s)setup.*in make_model.*FileNotFoundError: aligo"):
        study(lambda model, k: {"y": k}, {"k": range(100)}, setup=make_model, client=client)


def test_warnings_of_romhom_reach_the_user_once(client):
    def evaluate(k):
        if k >= 7:
            warnings.warn("The beam is too wide.", OutOfRangeWarning, stacklevel=1)
        return {"y": k}

    with pytest.warns(OutOfRangeWarning, match=r"In k=[789]: The beam.*first of 3") as caught:
        study(evaluate, {"k": range(10)}, client=client)
    assert len(caught) == 1


def test_a_module_that_the_workers_lack_travels_with_the_functions(client, tmp_path, monkeypatch):
    (tmp_path / "own_optics.py").write_text("def twice(k):\n    return {'y': 2 * k}\n")
    monkeypatch.syspath_prepend(tmp_path)
    import own_optics

    assert study(own_optics.twice, {"k": [1, 2]}, client=client).y.values.tolist() == [2, 4]


def test_progress_goes_to_stderr(client, capsys):
    pipeline.study(lambda k: {"y": k}, {"k": range(3)}, client=client)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert re.search(r"points: [\d.]+ s", printed.err)


@pytest.mark.parametrize(
    ("parameters", "keywords", "message"),
    [
        ({}, {}, "no parameters"),
        ([], {}, "no parameters"),
        ([1, 2], {}, "a dict of axes, or a list of dicts"),
        ([{"k": 1}, {"j": 2}], {}, "Point 1 has the parameters"),
        ({"k": []}, {}, "k has no values"),
        ({"k": 3}, {}, "give a list"),
        ({"k": "abc"}, {}, "give a list"),
        ({"k": {1, 2}}, {}, "give a list"),
        ({"k": [1, "a"]}, {}, "only numbers, or only strings"),
        ({"k": np.ones((2, 2))}, {}, "only numbers, or only strings"),
        ({"k": [0.5, 2**60 + 1]}, {}, "64 bits"),
        ({"k": pint.Quantity([1, 2], "mm")}, {}, "has a unit"),
        ({"../k": [1]}, {}, "no space or slash"),
        ({"failure": [1]}, {}, "is taken"),
        (dict.fromkeys("abc", range(1000)), {}, "1,000,000,000 points"),
        ({"k": range(10**30)}, {}, "a study has at most"),
        (range(10**9), {}, "a study has at most"),
        ({"k": np.ma.array([1, 2], mask=[0, 1])}, {}, "has a mask"),
        ({"k": [1]}, {"seed": -1}, "seed is -1"),
        ({"k": [1]}, {"seed": 1}, r"calls evaluate\(k=…, rng=…\)"),
        ({"rng": [1]}, {"seed": 1}, "which seed= takes"),
        ({"j": [1]}, {}, r"calls evaluate\(j=…\)"),
        ({"k": [1]}, {"setup": dict}, r"calls evaluate\(context, k=…\)"),
        ({"k": [1]}, {"setup": 3}, "setup is 3"),
        ({"k": [1]}, {"store": True}, "store is True"),
        ({"k": [1]}, {"client": 8786}, "client is 8786"),
        ({"k": [1]}, {"workers": 0}, "workers is 0"),
        ({"k": [1]}, {"cluster": "cloud"}, "cluster is 'cloud'"),
    ],
)
def test_bad_arguments_are_refused_and_leave_nothing(parameters, keywords, message, tmp_path):
    with pytest.raises(RomhomError, match=message):
        study(lambda k: {"y": k}, parameters, **{"store": tmp_path / "scan.zarr"} | keywords)
    assert not list(tmp_path.iterdir())


def test_a_function_that_cannot_travel_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(RomhomError, match="inside setup"):
        study(lambda k: {"y": lock.locked()}, {"k": [1]}, store=tmp_path / "scan.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["k", "finished", "a/b", "lock.json", 3])
def test_a_result_needs_a_name_of_its_own(name, client):
    with pytest.raises(RomhomError, match="A result is named"):
        study(lambda k: {name: k}, {"k": [1]}, client=client)
