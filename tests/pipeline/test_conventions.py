"""What a user of Dask expects: their own clusters, clients and settings."""

import asyncio
import os
import subprocess
import sys
from dataclasses import replace

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, SpecCluster
from distributed.deploy import Cluster

import pipeline
from pipeline.clusters.dispatch import dispatching
from pipeline.patience import Wait
from pipeline.store.array import Store
from pipeline.store.folder import Folder
from pipeline.store.memory import worker_bytes
from romhom import RomhomError
from tests.pipeline.building import LOOPBACK, MATCHED
from tests.pipeline.clusters.harness import until

QUERY_PLANNING = f"""
import dask.array, distributed, numpy as np, pipeline

assert dask.array.array_expr_enabled()
rows = pipeline.training_space("spec.toml")
alone = pipeline.empirical_interpolant(rows.compute(), 1e-6)
with distributed.Client(n_workers=1, processes=False, **{LOOPBACK}) as client:
    print(*pipeline.build("spec.toml", "out.h5", client=client).node_indices)
    found = pipeline.empirical_interpolant(rows.rechunk((500, 50)), 1e-6)
assert np.array_equal(found.nodes, alone.nodes)
"""

CALLS = {
    "build": lambda out, client: pipeline.build(MATCHED, out, client=client),
    "study": lambda out, client: pipeline.study(dict, {"k": [1]}, store=out, client=client),
    "empirical_interpolant": lambda _, client: pipeline.empirical_interpolant([[1]], client=client),
}


def test_a_cluster_object_serves_and_is_left_running(tmp_path):
    with LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster:
        built = pipeline.build(MATCHED, tmp_path / "out.h5", client=cluster, progress=False)
        assert built.record.training_error <= MATCHED.tolerance
        with Client(cluster) as client:
            assert client.submit(abs, -1).result() == 1
    for closed in (cluster, client):
        with pytest.raises(RomhomError, match="has closed"):
            pipeline.build(MATCHED, tmp_path / "out.h5", client=closed)


@pytest.mark.parametrize("call", CALLS)
def test_an_asynchronous_client_or_cluster_is_refused_in_words(call, tmp_path):
    async def attempt():
        async with Client(n_workers=0, asynchronous=True, **LOOPBACK) as client:
            for given in (client, client.cluster, *[None][: call != "build"]):
                with pytest.raises(RomhomError, match="is asynchronous"):
                    CALLS[call](tmp_path / "out", given)

    asyncio.run(attempt())
    assert not list(tmp_path.iterdir())


def test_a_call_that_ends_while_it_gathers_leaves_the_client_usable(client, monkeypatch):
    # Dask merges gathers that wait for this. One that is cancelled there fails all later ones.
    monkeypatch.setattr(client, "_gather_semaphore", turn := asyncio.Semaphore(0))
    with dispatching(client, "pipeline.versions", Wait.for_a_task(60)) as dispatch:
        dispatch.follow(0, client.submit(abs, -2))
        until(lambda: client._gather_future)
    client.loop.add_callback(turn.release)
    assert client.submit(abs, -1).result() == 1
    until(lambda: not client.cluster.scheduler.tasks)


def test_chunks_are_cut_for_all_threads_of_a_worker(tmp_path):
    spec = replace(MATCHED, beam=MATCHED.beam.resampled(60, 60))
    options = {"threads_per_worker": 8, "memory_limit": "235MiB"}
    unpaused = {"distributed.worker.memory.pause": False}  # The limit is not this process's.
    with (
        dask.config.set(unpaused),
        LocalCluster(n_workers=1, processes=False, **options, **LOOPBACK) as cluster,
    ):
        pipeline.build(spec, tmp_path / "out.h5", store=tmp_path / "rows", client=cluster)
    store = Store.open(Folder.at(tmp_path / "rows"))
    assert store.chunk_rows < store.space.chunk_rows
    assert worker_bytes(store.folder, store.chunk_bytes, threads=8) < 0.95 * 235 * 2**20


def test_query_planning_gives_the_same_nodes(client, tmp_path):
    MATCHED.save(tmp_path / "spec.toml")
    planning = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    command = [sys.executable, "-c", QUERY_PLANNING]
    done = subprocess.run(command, cwd=tmp_path, env=planning, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    usual = pipeline.build(MATCHED, tmp_path / "usual.h5", client=client, progress=False)
    np.testing.assert_array_equal(np.array(done.stdout.split(), int), usual.node_indices)


def test_a_dask_without_the_private_hook_still_starts_and_closes(monkeypatch):
    for kind in (SpecCluster, Cluster):
        monkeypatch.delattr(kind, "_update_worker_status")
    with pipeline.clusters.connect(workers=1) as client:
        assert client.submit(abs, -1).result() == 1


def test_a_presets_name_or_a_file_gives_its_training_space(tmp_path):
    MATCHED.save(tmp_path / "spec.toml")
    assert pipeline.training_space(tmp_path / "spec.toml").shape == (MATCHED.rows, 121)
    assert pipeline.training_space("aligo-etm").shape == (1_200_000, 600)
    with pytest.raises(RomhomError, match="is no specification"):
        pipeline.training_space(14)
