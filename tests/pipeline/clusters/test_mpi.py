"""Under a real mpiexec."""

import json
import os
import signal
import sys

import pytest

from tests.pipeline.clusters.example import assert_losses
from tests.pipeline.clusters.harness import (
    BUILD,
    CLUSTER,
    built_nodes,
    ended,
    family,
    loopback_only,
    namespace,
    need,
    until,
)


@pytest.fixture(scope="module")
def isolated():
    need("mpiexec")
    with namespace(*loopback_only()) as machine:
        yield machine.setting(
            DASK_CONFIG=str(CLUSTER / "mpi" / "site.yaml"),
            DASK_JOBQUEUE__MPI__INTERFACE="lo",
            UCX_TLS="self,sm",
        )


@pytest.fixture
def mpi(isolated, folder):
    return isolated.within(folder)


def test_the_shipped_script_gives_the_nodes_of_a_local_build(
    mpi, folder, own_pipeline, local_nodes
):
    result = mpi.setting(RANKS="4", **own_pipeline).run(
        CLUSTER / "mpi" / "build.sh", *BUILD, "--json"
    )
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["size"] == len(local_nodes)
    assert "distributed" not in result.stderr
    assert built_nodes(folder) == local_nodes


def test_one_rank_returns_from_the_shipped_study(mpi, folder):
    script = CLUSTER / "slurm" / "study.py", "--cluster", "mpi", "--workers", 1, "--trials", 2
    assert mpi.output("mpiexec", "-n", 3, sys.executable, *script).count("radius") == 1
    assert_losses(folder)


def test_ranks_speak_tls_and_end_in_silence_on_ctrl_c(mpi):
    with mpi.hold("mpiexec", "-n", 3, cluster="mpi") as (process, cluster):
        assert cluster["address"].startswith("tls://127.0.0.1:")
        processes = family(process.pid)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read() == ""
    until(lambda: ended(processes))


def test_a_killed_client_takes_the_other_ranks_with_it(mpi):
    with mpi.hold("mpiexec", "-n", 3, cluster="mpi") as (process, cluster):
        processes = family(process.pid)
        os.kill(cluster["pids"][0], signal.SIGKILL)
        assert process.wait(60) != 0
    until(lambda: ended(processes))


@pytest.mark.parametrize(
    ("ranks", "options", "interface", "reason"),
    [
        (2, [], "lo", "has 2 of the 3 ranks"),
        (3, ["--workers", 2], "lo", "3 MPI ranks make 1"),
        (3, [], "ib9", "jobqueue.mpi.interface cannot be used"),
    ],
)
def test_a_job_that_cannot_form_a_cluster_is_one_error(mpi, ranks, options, interface, reason):
    result = mpi.setting(RANKS=str(ranks), DASK_JOBQUEUE__MPI__INTERFACE=interface).run(
        CLUSTER / "mpi" / "build.sh", *BUILD, *options
    )
    assert result.returncode != 0
    assert result.stderr.count("\n") == 1, result.stderr
    assert reason in result.stderr
