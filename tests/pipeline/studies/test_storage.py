"""A study's store: what xarray reads from it, what a rerun reuses, and what is never touched."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray
import zarr

from romhom import RomhomError, RomhomWarning
from tests.pipeline.building import contents
from tests.pipeline.clusters.harness import until
from tests.pipeline.studies.studying import FIXTURES, GRID, logging, opened, study


def never(**_):
    raise AssertionError


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("url", ["{}", "dir://scan.zarr::file://{0.parent}"])
@pytest.mark.parametrize("points", [GRID, [{"a": 1, "word": "x"}, {"a": 3, "word": "yz"}]])
def test_xarray_reads_the_same_and_a_rerun_needs_no_worker(points, url, client, log, tmp_path):
    store = url.format(tmp_path / "scan.zarr")
    found = study(logging(log), points, store=store, client=client)
    xarray.testing.assert_equal(opened(tmp_path / "scan.zarr"), found)
    xarray.testing.assert_allclose(opened(tmp_path / "scan.zarr"), found)
    again = study(logging(log), points, store=store, cluster="pbs")
    xarray.testing.assert_identical(again, found)


def test_a_store_of_format_version_1_is_read_whole_and_continued(client, log, tmp_path):
    store = shutil.copytree(FIXTURES / "study-v1", tmp_path / "scan.zarr")
    assert opened(store).failure.sel(a=2, word="two") == "ValueError: unstable"
    found = study(logging(log), GRID, store=store, client=client)
    assert log.take() == {("2.0", "two"): 1}
    xarray.testing.assert_identical(found, study(logging(log), GRID, client=client))
    xarray.testing.assert_equal(opened(store), found)


def test_only_failed_points_are_tried_again_however_often_they_fail(client, log, tmp_path):
    def run(broken):
        def evaluate(k):
            log.note(k)
            return {"y": k / (k not in broken)}

        return study(evaluate, {"k": range(40)}, store=tmp_path / "scan.zarr", client=client)

    for evaluated in (range(40), range(20)):
        with pytest.warns(RomhomWarning, match="20 of 40"):
            run(range(20))
        assert log.take() == {(k,): 1 for k in evaluated}
    assert "ZeroDivisionError" in opened(tmp_path / "scan.zarr").failure[0].item()
    np.testing.assert_array_equal(run(()).y, range(40))
    assert set(opened(tmp_path / "scan.zarr").failure.values) == {""}


def test_a_result_that_turns_complex_keeps_its_imaginary_part(client, tmp_path):
    options = {"store": tmp_path / "scan.zarr", "client": client}
    with pytest.warns(RomhomWarning):
        study(lambda k: {"root": [1, 2][k]}, {"k": [0, 1, 2]}, **options)
    with pytest.warns(RomhomWarning, match="code of your functions has changed"):
        found = study(lambda k: {"root": 3j}, {"k": [0, 1, 2]}, **options)
    assert found.root.values.tolist() == opened(options["store"]).root.values.tolist() == [1, 2, 3j]


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
}


@pytest.mark.parametrize(
    ("file", "damage", "lost"),
    [
        ("big/c/1/0", "deleted", {2, 3}),
        ("big/c/1/0", "emptied", {2, 3}),
        ("big/c/2/0", "truncated", {4}),
        ("finished/c/0", "deleted", ()),
        ("finished/c/0", "truncated", ()),
        ("big/zarr.json", "deleted", range(5)),
        ("big/zarr.json", "truncated", range(5)),
    ],
)
def test_only_the_points_of_a_damaged_file_are_run_again(file, lost, damage, client, log, tmp_path):
    def evaluate(k):
        log.note(k)
        return {"small": k, "big": np.full(2**16, k)}

    store = tmp_path / "scan.zarr"
    sound = study(evaluate, {"k": range(5)}, store=store, client=client)
    log.take()
    DAMAGE[damage](store / file)
    xarray.testing.assert_equal(study(evaluate, {"k": range(5)}, store=store, client=client), sound)
    assert log.take() == {(k,): 1 for k in lost}
    xarray.testing.assert_equal(opened(store), sound)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (GRID | {"a": [1.0, 2.5, np.nan]}, "it has a=2.0, which these would drop"),
        (GRID | {"a": [1.0, 2.0]}, "it has a=nan"),
        (GRID | {"word": [1, 2]}, "it has word='é'"),
        (dict(reversed(GRID.items())), r"its axes are \['a', 'word'\]"),
        ([{"a": 1.0, "word": "é"}], r"these are \['point'\]"),
    ],
)
def test_a_store_of_other_points_is_refused_and_left_whole(points, message, tmp_path):
    store = shutil.copytree(FIXTURES / "study-v1", tmp_path / "scan.zarr")
    before = contents(store)
    with pytest.raises(RomhomError, match=message):
        study(never, points, store=store)
    assert contents(store) == before


@pytest.mark.parametrize("kind", ["file", "folder", "group", "training store", "newer", "no axis"])
def test_what_is_not_this_studys_store_is_left_alone(kind, tmp_path):
    place = tmp_path / "scan.zarr"
    if kind == "file":
        place.write_text("precious")
    elif kind == "folder":
        place.mkdir()
        (place / "lock.json").write_text('{"precious": 1}')
    elif kind == "group":
        zarr.create_group(place).create_array("y", data=np.arange(3))
    else:
        shutil.copytree(FIXTURES / ("store-v1" if "store" in kind else "study-v1"), place)
    if kind == "newer":
        zarr.open_group(place).attrs["format_version"] = 3
    elif kind == "no axis":
        shutil.rmtree(place / "a")
    before = contents(tmp_path)
    with pytest.raises(RomhomError, match=r"not the store of|format version 3|of a are damaged"):
        study(never, GRID, store=place)
    assert contents(tmp_path) == before


def test_a_running_study_can_be_read_and_keeps_a_second_one_out(client, tmp_path):
    store, go = tmp_path / "scan.zarr", tmp_path / "go"

    def evaluate(k):
        while k == 1 and not go.exists():
            time.sleep(0.05)
        return {"y": k}

    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(study, evaluate, {"k": [0, 1]}, store=store, client=client)
        try:
            until((store / "finished/c/0").exists)
            until(lambda: opened(store).finished[0])
            np.testing.assert_array_equal(opened(store).y, [0, np.nan])
            with pytest.raises(RomhomError, match="in use by another study"):
                study(evaluate, {"k": [0, 1]}, store=store, client=client)
        finally:
            go.touch()
        assert first.result().finished.all()
