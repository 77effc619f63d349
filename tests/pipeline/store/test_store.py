"""The store: what Zarr reads from it, what a rerun reuses, and what is never trusted or touched."""

import json
import re
import resource
import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import dask.array
import numpy as np
import pytest
import zarr

import pipeline
from pipeline import BuildSpec, Grid
from pipeline.store.array import Store
from pipeline.store.chunks import through_store
from pipeline.store.claim import claimed_store
from pipeline.store.folder import Folder
from pipeline.store.memory import Capacity, require_memory
from pipeline.training.array import Rows
from pipeline.training.space import TrainingSpace
from romhom import RomhomError
from tests.pipeline.building import (
    CHUNKS,
    MATCHED,
    MISMATCHED,
    assert_same,
    contents,
    etm_beams,
    outcome,
)

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture(scope="module")
def undisturbed(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    return outcome(client, MATCHED, folder / "out.h5", folder / "rows").interpolant, folder / "rows"


@pytest.fixture
def store(undisturbed, tmp_path):
    return Path(shutil.copytree(undisturbed[1], tmp_path / "rows"))


def generated_rows(spec):
    return pipeline.training_space(spec).compute(scheduler="synchronous")


@pytest.mark.parametrize("spec", [MATCHED, MISMATCHED], ids=["matched", "mismatched"])
def test_zarr_and_dask_read_every_row_and_nan_for_a_lost_chunk(spec, client, tmp_path):
    built = outcome(client, spec, tmp_path / "out.h5", tmp_path / "rows")
    stored = dask.array.from_zarr(tmp_path / "rows")
    assert stored.chunks == pipeline.training_space(spec).chunks
    np.testing.assert_array_equal(stored.compute(scheduler="synchronous"), generated_rows(spec))
    assert built.store_bytes == sum(map(len, contents(tmp_path / "rows" / "c").values()))
    (tmp_path / "rows/c/0/0").unlink()
    assert np.isnan(zarr.open_array(tmp_path / "rows")[0]).all()


def test_a_store_of_format_version_1_is_read_whole_and_reused(client, tmp_path):
    store = shutil.copytree(FIXTURES / "store-v1", tmp_path / "rows")
    spec = BuildSpec.load(FIXTURES / "specification-v1.toml")
    assert Store.open(Folder.at(store)).spec == spec
    np.testing.assert_allclose(zarr.open_array(store)[:], generated_rows(spec), atol=1e-14)
    again = outcome(client, spec, tmp_path / "out.h5", store)
    assert (again.chunks_generated, again.chunks_reused) == (0, 8)


def test_a_rerun_reuses_every_chunk_and_pass(undisturbed, store, client, tmp_path):
    again = outcome(client, MATCHED, tmp_path / "out.h5", store)
    assert (again.chunks_generated, again.chunks_reused, again.passes_reused) == (0, CHUNKS, 1)
    assert_same(again.interpolant, undisturbed[0])


def test_a_tighter_tolerance_reuses_the_chunks_but_not_the_pass(store, client, tmp_path):
    tighter = replace(MATCHED, tolerance=1e-10)
    again = outcome(client, tighter, tmp_path / "out.h5", store)
    assert (again.chunks_generated, again.chunks_reused, again.passes_reused) == (0, CHUNKS, 0)
    assert_same(again.interpolant, outcome(client, tighter, tmp_path / "out.h5").interpolant)


def flip_a_bit(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at:][1:]


DAMAGE = {
    "deleted": lambda content, other: None,
    "emptied": lambda content, other: b"",
    "truncated": lambda content, other: content[: len(content) // 2],
    "lengthened": lambda content, other: content + b"\0",
    "last bit of a number": lambda content, other: flip_a_bit(content, 8000),
    "last number": lambda content, other: flip_a_bit(content, -12),
    "checksum": lambda content, other: flip_a_bit(content, -1),
    "zeroed": lambda content, other: bytes(len(content)),
    "NaN": lambda content, other: content[:8000] + b"\xff" * 8 + content[8008:],
    "another chunk": lambda content, other: other,
}


@pytest.mark.parametrize("keep_passes", [True, False])
@pytest.mark.parametrize("damage", DAMAGE)
def test_only_damaged_chunks_are_made_again(damage, keep_passes, undisturbed, store, client):
    sound = contents(store / "c")
    for index in (5, CHUNKS - 1):
        chunk = store / f"c/{index}/0"
        chunk.unlink()
        if (content := DAMAGE[damage](sound[chunk], sound[store / "c/4/0"])) is not None:
            chunk.write_bytes(content)
    if not keep_passes:
        shutil.rmtree(store / "passes")
    again = outcome(client, MATCHED, store.parent / "out.h5", store)
    assert (again.chunks_generated, again.chunks_reused) == (2, CHUNKS - 2)
    assert contents(store / "c") == sound
    assert_same(again.interpolant, undisturbed[0])


def test_an_altered_record_of_a_pass_is_not_believed(undisturbed, store, client, tmp_path):
    (record,) = (store / "passes").iterdir()
    record.write_text(json.dumps(json.loads(record.read_text()) | {"worst": [[1e-30, 0]]}))
    again = outcome(client, MATCHED, tmp_path / "out.h5", store)
    assert again.passes_reused == 0
    assert_same(again.interpolant, undisturbed[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_order": 3}, "max_order is 4 there and 3 here"),
        ({"wavelength": 1.55e-6}, "wavelength is 1.064e-06 there and 1.55e-06 here"),
        ({"grid": Grid(0.16, 301)}, "grid.samples is 241 there and 301 here"),
        ({"beam": etm_beams(11, 13)}, "beam.w0.samples is 13 there and 11 here; beam.z.samples"),
        ({"beam_out": etm_beams(2, 2)}, "beam_out is absent there"),
    ],
)
def test_a_store_of_another_space_is_refused_with_the_difference(change, message, store):
    before = contents(store)
    with pytest.raises(RomhomError, match=message):
        outcome(None, replace(MATCHED, **change), store.parent / "out.h5", store)
    assert contents(store) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "format version 2"),
        ('"NaN"', "0", "has been altered"),
        ("{", "", "zarr.json is damaged"),
    ],
)
def test_changed_metadata_is_refused(old, new, message, store):
    (store / "zarr.json").write_text((store / "zarr.json").read_text().replace(old, new))
    with pytest.raises(RomhomError, match=message):
        outcome(None, MATCHED, store.parent / "out.h5", store)


def test_attributes_are_anybodys_to_add(store, client):
    zarr.open_array(store, mode="r+").attrs["note"] = "for the O5 study"
    assert outcome(client, MATCHED, store.parent / "out.h5", store).chunks_reused == CHUNKS
    assert zarr.open_array(store).attrs["note"] == "for the O5 study"


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("kind", ["file", "folder", "other zarr"])
def test_what_is_not_our_store_is_left_alone(kind, named, tmp_path):
    place = tmp_path / "out.h5.zarr"
    if kind == "other zarr":
        zarr.create_array(place, data=np.arange(5))
    elif kind == "folder":
        place.mkdir()
        (place / "thesis.tex").write_text("precious")
    else:
        place.write_text("precious")
    before = contents(tmp_path)
    with pytest.raises(RomhomError, match="is not a romhom store"):
        outcome(None, MATCHED, tmp_path / "out.h5", place if named else None)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("named", [False, True])
def test_chunks_that_outlived_a_temporary_store_are_cleared_there_alone(named, client, tmp_path):
    for name in ("c/3/0", "c/4/0.0f3a.partial"):
        (late := tmp_path / "out.h5.zarr" / name).parent.mkdir(parents=True)
        late.write_bytes(b"late")
    if named:
        with pytest.raises(RomhomError, match="is not a romhom store"):
            outcome(client, MATCHED, tmp_path / "out.h5", tmp_path / "out.h5.zarr")
    else:
        assert outcome(client, MATCHED, tmp_path / "out.h5").chunks_generated == CHUNKS
    assert late.exists() == named


def test_a_task_that_outlives_its_temporary_store_does_not_make_it_again(tmp_path):
    space = TrainingSpace(MATCHED)
    with claimed_store(Folder.at(tmp_path / "rows"), space, temporary=True) as (store, _):
        chunk = next(through_store(Rows(space, space.chunk(0), store.chunk_rows), store))
    with pytest.raises(RomhomError, match="has been removed"):
        list(chunk.blocks)
    assert not list(tmp_path.iterdir())


def test_of_builds_that_start_together_on_a_new_store_one_gets_it(tmp_path, monkeypatch):
    def claim(folder):
        together.wait()
        try:
            with claimed_store(folder, TrainingSpace(MATCHED), temporary=False):
                together.wait()
            return "holds"
        except RomhomError as refusal:
            together.wait()
            return "refused" if "in use by another build" in str(refusal) else refusal

    monkeypatch.setattr("pipeline.store.lock.BEAT_SECONDS", 0.05)
    together = threading.Barrier(4, timeout=60)
    with ThreadPoolExecutor(4) as threads:
        for trial in range(10):
            fates = threads.map(claim, [Folder.at(tmp_path / str(trial))] * 4)
            assert Counter(fates) == {"holds": 1, "refused": 3}


def test_a_store_that_was_once_named_is_kept(store, client, tmp_path):
    store = store.rename(tmp_path / "out.h5.zarr")
    assert outcome(client, MATCHED, tmp_path / "out.h5").chunks_reused == CHUNKS
    assert len(contents(store / "c")) == CHUNKS


def test_a_store_too_large_for_the_disk_is_refused_at_once(tmp_path):
    spec = replace(MATCHED, beam=etm_beams(10**5, 5 * 10**5))
    with pytest.raises(RomhomError, match=r"needs [\d.]+ TB.*B free.*--no-store"):
        outcome(None, spec, tmp_path / "out.h5")
    assert not list(tmp_path.iterdir())


def test_a_small_store_on_a_smaller_disk_is_refused_with_both_sizes(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=40_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(RomhomError, match=r"needs 2\.091 MB, .* has 40 kB free"):
        outcome(None, MATCHED, tmp_path / "out.h5")


@pytest.mark.parametrize(("mebibytes", "threads"), [(256, 1), (512, 4)])
def test_chunks_too_large_for_a_worker_are_refused_with_a_limit_that_does(
    mebibytes, threads, tmp_path
):
    space, worker = TrainingSpace(BuildSpec.load("aligo-etm")), Capacity(mebibytes << 20, threads)
    store = Store.create(Folder.at(tmp_path), space, space.chunk_rows, False)
    with pytest.raises(RomhomError, match=rf"may use {mebibytes}MiB, and needs") as refusal:
        require_memory(store.folder, store.chunk_bytes, worker)
    needed = int(re.search(r"needs (\d+)", str(refusal.value))[1]) << 20
    require_memory(store.folder, store.chunk_bytes, Capacity(needed, threads))
    require_memory(store.folder, store.fitted([Capacity(None), worker]).chunk_bytes, worker)


def test_a_full_disk_gives_one_message_and_a_store_that_resumes(undisturbed, store, client):
    out = store.parent / "out.h5"
    out.write_text("the old output")
    shutil.rmtree(store / "passes")
    (store / "c/20/0").unlink()
    client.run(resource.setrlimit, resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
    try:
        with pytest.raises(RomhomError, match=r"File too large.*same command again"):
            outcome(client, MATCHED, out, store)
    finally:
        client.run(resource.setrlimit, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert out.read_text() == "the old output"
    again = outcome(client, MATCHED, out, store)
    assert again.chunks_generated == 1
    assert_same(again.interpolant, undisturbed[0])


@pytest.mark.parametrize("name", ["a b", 'it\'s "quoted"', "Spiegel-µ-鏡", "[a]*?::$x %20#"])
def test_any_name_serves_for_a_path(name, undisturbed, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for store in (None, f"{name}.rows", f"{name}.rows"):
        built = outcome(client, MATCHED, f"{name}.h5", store)
    assert built.chunks_reused == CHUNKS
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{name}.h5", f"{name}.rows"]
    assert_same(built.interpolant, undisturbed[0])


@pytest.mark.parametrize("url", ["file://{}", "dir://rows::file://{0.parent}"])
def test_the_store_may_be_a_url(url, undisturbed, client, tmp_path):
    url = url.format(tmp_path / "rows")
    outcome(client, MATCHED, tmp_path / "out.h5", url)
    (tmp_path / "rows/c/7/0").unlink()
    again = outcome(client, MATCHED, tmp_path / "out.h5", url)
    assert (again.chunks_generated, again.passes_reused) == (1, 1)
    assert contents(tmp_path / "rows/c").keys() == {tmp_path / f"rows/c/{k}/0" for k in range(36)}
    assert_same(again.interpolant, undisturbed[0])


def test_workers_that_cannot_see_the_store_fail_the_build(client, tmp_path):
    with pytest.raises(RomhomError, match="A worker cannot see the store memory://"):
        outcome(client, MATCHED, tmp_path / "out.h5", f"memory://{tmp_path.name}")
