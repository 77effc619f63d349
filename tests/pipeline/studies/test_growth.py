"""A store whose study gains points, or whose arrays change: no kill and no full disk costs any."""

import itertools
import json
import random
import shutil
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
import zarr

from pipeline.store.folder import Folder
from pipeline.studies.layout import Identity
from pipeline.studies.points import Points
from pipeline.studies.storage import opened_store
from romhom import RomhomError, RomhomWarning
from tests.pipeline.building import contents
from tests.pipeline.clusters.harness import Machine, until
from tests.pipeline.studies import growing
from tests.pipeline.studies.studying import FIXTURES, logging, opened, study


@pytest.mark.parametrize("url", ["{}", "dir://scan.zarr::file://{0.parent}"])
def test_a_store_of_format_version_1_grows(url, client, log, tmp_path):
    store = shutil.copytree(FIXTURES / "study-v1", tmp_path / "scan.zarr")
    longer = {"a": [np.nan, 0, 2, 1], "word": ["é", "a longer one", "two"]}
    found = study(logging(log), longer, store=url.format(store), client=client)
    new = {("0", "é"), ("0", "two"), ("2", "two")}
    assert set(log.take()) == new | {(str(a), "a longer one") for a in longer["a"]}
    xarray.testing.assert_identical(found, study(logging(log), longer, client=client))
    xarray.testing.assert_equal(opened(store), found)
    assert not list(store.glob(".*"))


def drawn(c, rng):
    noise = rng.normal(size=2)
    return {
        "noise": xarray.DataArray(
            noise, {"f": ("f", [10, 20], {"units": "Hz"})}, attrs={"units": "W"}
        )
    }


@pytest.mark.filterwarnings("ignore:The code of your functions")
def test_a_store_of_format_version_2_grows_with_the_same_streams_and_labels(client, tmp_path):
    store = shutil.copytree(FIXTURES / "study-v2", tmp_path / "scan.zarr")
    before, options = opened(store), {"seed": 5, "labelled": True, "client": client}
    found = study(drawn, {"c": [1, 1.5, 2]}, store=store, **options)
    xarray.testing.assert_identical(found, study(drawn, {"c": [1, 1.5, 2]}, **options))
    xarray.testing.assert_identical(found.noise, opened(store).noise)
    np.testing.assert_array_equal(found.noise.sel(c=[1, 2]), before.noise)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 6, "labelled": True}, "seed=5, and this has seed=6"),
        ({"labelled": True}, "seed=5, and this has seed=None"),
        ({"seed": 5}, "labelled=True, and this has labelled=False"),
    ],
)
def test_another_seed_is_refused_and_the_store_left_whole(options, message, tmp_path):
    store = shutil.copytree(FIXTURES / "study-v2", tmp_path / "scan.zarr")
    before = contents(store)
    with pytest.raises(RomhomError, match=message):
        study(lambda c, rng=None: {}, {"c": [1, 2]}, store=store, **options)
    assert contents(store) == before


def test_scattered_points_grow_in_any_order_and_may_be_a_data_frame(client, log, tmp_path):
    options = {"store": tmp_path / "scan.zarr", "client": client}
    (tmp_path / "scan.zarr").mkdir()
    (tmp_path / "scan.zarr" / "Thumbs.db").touch()
    study(logging(log), [{"a": 1, "word": "x"}, {"a": 2, "word": "yz"}], **options)
    log.take()
    frame = pandas.DataFrame({"word": ["yz", "yz", "x", "x"], "a": [2, 1, 1, 1]}, [9, 8, 7, 6])
    found = study(logging(log), frame, **options)
    assert log.take() == {("1", "yz"): 1, ("1", "x"): 1}
    assert found.y.values.tolist() == opened(options["store"]).y.values.tolist() == [4, 2, 1, 1]
    with pytest.raises(RomhomError, match="it has word='yz', a=2, which these would drop"):
        study(logging(log), frame[1:], **options)


def test_a_stored_nan_gives_way_to_an_array_and_mended_code_draws_one_warning(client, tmp_path):
    def mended(k):
        return {"scan": np.nan if k == 3 else [k, k]}

    options = {"store": tmp_path / "scan.zarr", "client": client}
    study(lambda k: {"scan": np.nan}, {"k": [0]}, **options)
    with pytest.warns(RomhomWarning, match="code of your functions has changed") as caught:
        study(mended, {"k": [0, 1]}, **options)
    assert [each.filename for each in caught] == [__file__]
    found = study(mended, {"k": range(4)}, **options)
    np.testing.assert_array_equal(found.scan.T, [[np.nan, 1, 2, np.nan]] * 2)
    xarray.testing.assert_equal(opened(options["store"]), found)


class Killed(BaseException):
    pass


def test_growth_that_is_cut_short_at_any_change_to_the_disk_loses_nothing(tmp_path, monkeypatch):
    """From some step on, nothing more reaches the disk: no handler can tidy up, as after a kill."""
    longer = Identity(Points.checked({"c": [0, 1, 1.5, 2]}), 5, True)
    before = opened(FIXTURES / "study-v2").noise.values

    def failing(change):
        def changed(*arguments, **keywords):
            if "lock.json" not in str(arguments[:2]) and next(steps) >= last:
                raise Killed
            return change(*arguments, **keywords)

        return changed

    for last in itertools.count(step=2):
        steps, store = (
            itertools.count(),
            shutil.copytree(FIXTURES / "study-v2", tmp_path / f"{last}"),
        )
        with monkeypatch.context() as patch:
            for name in ("write", "remove", "remove_folder"):
                patch.setattr(Folder, name, failing(getattr(Folder, name)))
            patch.setattr(Path, "replace", failing(Path.replace))
            try:
                with opened_store(Folder.at(store), longer, "code"):
                    break
            except Killed:
                pass
        with opened_store(Folder.at(store), longer, "code") as again:
            assert again.results.finished.tolist() == [0, 1, 0, 1]
        np.testing.assert_array_equal(opened(store).noise.sel(c=[1, 2]), before)
        assert not list(store.glob(".*"))
    assert last > 20


@pytest.mark.timeout(600)
def test_a_growing_study_that_is_killed_at_random_points_repeats_no_stored_one(client, tmp_path):
    (tmp_path / "script.py").write_text(growing.SCRIPT)
    growing.begin(tmp_path, client)
    command = sys.executable, "script.py", "client", client.scheduler.address
    machine, draw = Machine.here(tmp_path), random.Random(5)
    file = draw.choice(["rms/zarr.json", "trial/c/0", "y/c/0/0/0", "y/zarr.json"])
    trap = {
        "action": "rename",
        "path": f"mc.zarr/{file}",
        "victim": "client",
        "signal": 9,
        "mark": "",
    }
    trapped = {
        "PYTHONPATH": str(FIXTURES.parent / "pipeline/trap"),
        "ROMHOM_TRAP": json.dumps(trap),
    }
    assert machine.setting(**trapped).run(*command).returncode == -signal.SIGKILL
    count = draw.randrange(40, 120)
    with machine.start(*command) as process:
        until(lambda: len(growing.calls(tmp_path)) >= count or process.poll() is not None, 200)
        process.kill()
    until(lambda: not client.cluster.scheduler.tasks)
    until(lambda: not any(client.run(lambda dask_worker: dask_worker.active_keys).values()))
    assert not growing.FIRST_POINTS & set(growing.calls(tmp_path))
    stored = growing.stored_points(tmp_path)
    assert growing.FIRST_POINTS <= stored < growing.ALL_POINTS
    (tmp_path / "calls").write_text("")
    growing.run(tmp_path, client)
    growing.assert_grown(tmp_path, stored)


def test_a_store_with_an_array_of_the_users_does_not_grow_and_keeps_it(client, tmp_path):
    run = partial(study, lambda k: {"y": k}, store=tmp_path / "s", client=client)
    run({"k": [0, 1]})
    zarr.create_array(tmp_path / "s" / "mine", data=np.array([5.0, 6.0]))
    with pytest.raises(RomhomError, match=r"also holds.*mine"):
        run({"k": [0, 1, 2]})
    assert zarr.open_array(tmp_path / "s" / "mine")[1] == 6


def test_a_changed_default_counts_as_changed_code(client, tmp_path):
    study(lambda k, power=2: {"y": k**power}, {"k": [2]}, store=tmp_path, client=client)
    with pytest.warns(RomhomWarning, match="code of your functions has changed"):
        study(lambda k, power=3: {"y": k**power}, {"k": [2, 3]}, store=tmp_path, client=client)


def test_a_missing_complex_value_has_no_imaginary_part_either(client, tmp_path):
    def evaluate(k):
        masked = np.ma.array([1j, 1j], mask=True)
        return {"y": {0: np.nan, 1: [2j, 2j], 2: masked, 3: np.nan}[k]}

    for axis in ([0, 1, 2, 3, 4], [5, 0, 1, 2, 3, 4]):
        with pytest.warns(RomhomWarning, match="points failed"):
            found = study(evaluate, {"k": axis}, store=tmp_path, client=client)
        for each in (found, xarray.open_zarr(tmp_path)):
            assert each.y.imag.mean() == 2
