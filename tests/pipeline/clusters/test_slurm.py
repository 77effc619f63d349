"""On a real Slurm, started by the script that we ship for trying things out."""

import json
import os
import random
import signal
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.pipeline import interpolating
from tests.pipeline.clusters.example import assert_losses
from tests.pipeline.clusters.harness import (
    BUILD,
    CLUSTER,
    HOLD,
    built_nodes,
    has_begun,
    loopback_only,
    namespace,
    need,
    until,
)
from tests.pipeline.studies import growing

# Prints what became of clients with no credentials, with other ones, and with the cluster's own.
VISITORS = """
import sys
from distributed import Client, Security

address, certificate, key = sys.argv[1:]
def security(own, key):
    return Security(tls_ca_file=certificate, tls_client_cert=own, tls_client_key=key)

other = Security.temporary()
for address, credentials in [
    (address.replace("tls:", "tcp:"), None),
    (address, security(other.tls_client_cert, other.tls_client_key)),
    (address, security(certificate, key)),
]:
    try:
        with Client(address, security=credentials, timeout=30):
            print("admitted")
    except OSError:
        print("refused")
"""

# The same for TLS that trusts anyone and shows no certificate, which Dask cannot be asked for.
ANONYMOUS = """
import socket, ssl, sys

context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
try:
    with context.wrap_socket(socket.create_connection(("127.0.0.1", int(sys.argv[1])), 30)) as tls:
        print("admitted" if tls.recv(1) else "refused")
except (ssl.SSLError, ConnectionError):
    print("refused")
"""

SURVIVOR = """
import os, subprocess, time
from pipeline.clusters import connect

with connect(cluster="slurm", workers=2) as client:
    job = lambda _: time.sleep(0.1) or os.environ["SLURM_JOB_ID"]
    client.wait_for_workers(2)
    (first,) = set(client.run(job, 0).values())
    futures = client.map(job, range(10))
    subprocess.run(["scancel", first], check=True)
    while first in set(client.run(job, 0, on_error="ignore").values()):
        pass
    client.wait_for_workers(2)
    print(first, *set(client.run(job, 0).values()), len(client.gather(futures)))
"""

# Runs a study's script, whose points after the first wait for the file "go".
GATED = """
import os, pathlib, runpy, sys, time
import romhom.cavity

folder, loss = pathlib.Path.cwd(), romhom.cavity.synthetic_loss

def gated(*arguments, **keywords):
    while (folder / "begun").exists() and not (folder / "go").exists():
        (folder / f"busy-{os.environ['SLURM_JOB_ID']}").touch()
        time.sleep(0.05)
    (folder / "begun").touch()
    return loss(*arguments, **keywords)

romhom.cavity.synthetic_loss = gated
del sys.argv[0]
runpy.run_path(sys.argv[0])
"""


@pytest.fixture(scope="module")
def throwaway():
    need("munged", "slurmctld", "slurmd", "sbatch")
    loopback_only()
    with namespace(CLUSTER / "slurm" / "throwaway.sh") as machine:
        yield machine.setting(DASK_CONFIG=str(CLUSTER / "slurm" / "site.yaml"))
    assert not Path(machine.environment["SLURM_CONF"]).exists()


@pytest.fixture
def slurm(throwaway, folder):
    yield throwaway.within(folder)
    throwaway.output("scancel", "--me")
    until(lambda: not queued(throwaway))


def queued(slurm, *filters):
    return slurm.output("squeue", "--noheader", "--format=%i", *filters).split()


def state(slurm, job):
    words = slurm.output("scontrol", "show", "job", job).split()
    return dict(word.split("=", 1) for word in words if "=" in word)


def submit(slurm, script, *arguments, options=()):
    return slurm.output("sbatch", "--parsable", *options, CLUSTER / script, *arguments).strip()


def finish(slurm, job):
    """Wait until every job has gone, and return the exit code and the log of `job`."""
    until(lambda: not queued(slurm), seconds=200)
    return state(slurm, job)["ExitCode"], (slurm.directory / f"romhom-{job}.log").read_text()


def requeue(slurm, folder, job):
    """Tell `job` that its wall time is near, see it leave nothing behind, and start it again."""
    slurm.output("scancel", "--batch", "--signal=USR1", job)
    until(lambda: queued(slurm) == queued(slurm, "--states=PD") == [job])
    assert not list(folder.glob(".romhom-*"))
    # slurmd refuses a launch whose credential dates from the second in which it revoked the last
    # one ("Job already killed"). Slurm's own delay of two minutes, which we cut short, avoids that.
    time.sleep(1)
    slurm.output("scontrol", "update", f"JobId={job}", "StartTime=now")


def test_the_shipped_script_survives_a_cancelled_worker_job(
    slurm, folder, own_pipeline, local_nodes
):
    job = submit(slurm.setting(**own_pipeline), "slurm/build.sbatch", *BUILD, "--workers", 2)
    until(lambda: has_begun(folder))
    slurm.output("scancel", queued(slurm, "--name=romhom-worker", "--states=R")[0])
    assert built_nodes(folder) is None
    code, log = finish(slurm, job)
    assert code == "0:0", log
    assert "Traceback" not in log
    assert built_nodes(folder) == local_nodes
    assert not list(folder.glob(".romhom-*"))


def test_the_shipped_script_requeues_before_its_wall_time_and_continues(slurm, folder, local_nodes):
    job = submit(slurm, "slurm/build.sbatch", *BUILD, "--workers", 1, "--json")
    until(lambda: has_begun(folder))
    requeue(slurm, folder, job)
    code, log = finish(slurm, job)
    assert code == "0:0", log
    assert "Stopped by SIGTERM" in log
    assert json.loads(log[log.index("{") :])["chunks_reused"] > 0
    assert built_nodes(folder) == local_nodes


def test_the_shipped_study_survives_a_requeue_and_a_cancelled_worker_job(slurm, folder):
    (folder / "gated.py").write_text(GATED)
    arguments = "gated.py", CLUSTER / "slurm/study.py", "--workers", 1, "--trials", 2
    job = submit(slurm, "slurm/study.sbatch", *arguments)
    until((folder / "losses.zarr/finished/c").exists)
    requeue(slurm, folder, job)
    (worker,) = until(lambda: [k for k in queued(slurm) if (folder / f"busy-{k}").exists()])
    slurm.output("scancel", worker)
    until(lambda: worker not in queued(slurm))
    (folder / "go").touch()
    code, log = finish(slurm, job)
    assert code == "0:0", log
    assert "of 6 points are there already" in log
    assert "Warning" not in log
    assert_losses(folder)
    assert not list(folder.glob(".romhom-*"))


def kill(slurm, job):
    """End `job` without warning, and wait until the jobs of its workers have left too."""
    # `scancel` would send SIGTERM first, even if asked for SIGKILL.
    for line in slurm.output("scontrol", "listpids", job).splitlines()[1:]:
        with suppress(psutil.NoSuchProcess):
            if "python" in (process := psutil.Process(int(line.split()[0]))).exe():
                process.kill()
    until(lambda: job not in queued(slurm), seconds=200)
    slurm.output("scancel", "--me")
    until(lambda: not queued(slurm), seconds=200)


@pytest.mark.timeout(600)
def test_a_growing_study_whose_job_is_killed_keeps_its_points(slurm, folder, client):
    (folder / "script.py").write_text(growing.SCRIPT)
    growing.begin(folder, client)
    job = submit(slurm, "slurm/study.sbatch", "script.py", "cluster", "slurm")
    calls, due = folder / "calls", random.Random(3).randrange(20, 100)
    until(lambda: calls.read_text().count("\n") >= due, seconds=200)
    kill(slurm, job)
    stored = growing.stored_points(folder)
    assert growing.FIRST_POINTS < stored < growing.ALL_POINTS
    calls.write_text("")
    job = submit(slurm, "slurm/study.sbatch", "script.py", "cluster", "slurm")
    code, log = finish(slurm, job)
    assert code == "0:0", log
    growing.assert_grown(folder, stored)


@pytest.mark.timeout(600)
def test_an_interpolation_whose_job_is_killed_continues_from_its_last_pass(slurm, folder):
    interpolating.write_rows(folder)
    arguments = "slurm/build.sbatch", *interpolating.COMMAND, "--workers", 1
    job = submit(slurm, *arguments)
    until(lambda: interpolating.passes(folder), seconds=200)
    kill(slurm, job)
    done = interpolating.passes(folder)
    assert not (folder / "out.h5").exists()
    code, log = finish(slurm, submit(slurm, *arguments))
    assert code == "0:0", log
    assert json.loads(log[log.index("{") :])["passes_reused"] == done
    interpolating.assert_finished(folder)


def test_the_shipped_script_fails_when_the_build_does(slurm):
    code, log = finish(slurm, submit(slurm, "slurm/build.sbatch", "absent.toml", "-o", "out.h5"))
    assert code == "1:0"
    assert log.startswith("error: ")


def test_a_job_that_ends_is_replaced(slurm):
    result = slurm.setting(DASK_JOBQUEUE__SLURM__CORES="2").run(sys.executable, "-c", SURVIVOR)
    assert (result.returncode, result.stderr) == (0, "")
    first, second, results = result.stdout.split()
    assert (int(second), results) == (int(first) + 1, "10")


def test_only_a_client_with_the_credentials_can_connect(slurm, folder):
    with slurm.hold(cluster="slurm", workers=1) as (process, cluster):
        (private,) = folder.glob(".romhom-*")
        files = [private / "certificate.pem", private / "key.pem"]
        modes = [stat.S_IMODE(path.stat().st_mode) for path in (private, *files)]
        assert modes == [0o700, 0o600, 0o600]
        visits = slurm.output(sys.executable, "-c", VISITORS, cluster["address"], *files)
        assert visits.split() == ["refused", "refused", "admitted"]
        port = cluster["address"].rpartition(":")[2]
        assert slurm.output(sys.executable, "-c", ANONYMOUS, port) == "refused\n"
        assert {a.rpartition(":")[0] for a in slurm.listening(cluster["pids"])} == {"127.0.0.1"}
        assert process.communicate(timeout=60) == ("", "")
    assert not private.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_client_leaves_no_pending_job_and_no_key(slurm, folder, number):
    held = slurm.setting(DASK_JOBQUEUE__SLURM__JOB_EXTRA_DIRECTIVES='["--hold"]')
    with held.start(sys.executable, "-c", HOLD, '{"cluster": "slurm", "workers": 3}') as process:
        until(lambda: len(queued(slurm)) == 3)
        # The client learns an id a moment after the queue shows it.
        time.sleep(0.5)
        os.killpg(process.pid, number)
        assert process.communicate(timeout=60) == ("", "")
    assert process.returncode == (130 if number == signal.SIGINT else -number)
    until(lambda: not queued(slurm) and not list(folder.glob(".romhom-*")))


@pytest.mark.parametrize(
    ("setting", "value", "reason"),
    [
        ("QUEUE", "absent", "sbatch did not take a worker job: sbatch: error: invalid partition"),
        ("JOB_SCRIPT_PROLOGUE", '["echo no such module; exit 1"]', "ends:\nno such module"),
        ("INTERFACE", "ib9", "jobqueue.slurm.interface cannot be used"),
    ],
)
def test_jobs_that_cannot_start_are_one_error(slurm, folder, setting, value, reason):
    broken = slurm.setting(**{f"DASK_JOBQUEUE__SLURM__{setting}": value})
    result = broken.run("romhom", "build", *BUILD, "--cluster", "slurm", "--workers", 1)
    assert result.returncode == 1
    assert reason in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(folder.glob(".romhom-*"))


def test_a_build_fails_with_the_reason_once_its_jobs_stop_coming_up(slurm, folder):
    prologue = '["test -e broken && echo the node is broken && exit 1"]'
    fragile = slurm.setting(DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE=prologue)
    with fragile.start("romhom", "build", *BUILD, "--cluster", "slurm", "--workers", 1) as build:
        until(lambda: has_begun(folder))
        (folder / "broken").touch()
        slurm.output("scancel", "--me")
        _, errors = build.communicate(timeout=120)
    assert build.returncode == 1
    assert errors.endswith("the node is broken\n")
    assert "Traceback" not in errors


def test_a_build_says_that_it_waits_for_the_queue_and_gives_up(slurm, folder):
    held = slurm.setting(
        DASK_JOBQUEUE__SLURM__JOB_EXTRA_DIRECTIVES='["--hold"]', DASK_ROMHOM__WORKER_TIMEOUT="2s"
    )
    result = held.run("romhom", "build", *BUILD, "--cluster", "slurm", "--workers", 1)
    notice, error = result.stderr.splitlines()[-2:]
    assert notice.startswith("Waiting for a worker from the slurm queue")
    assert error.startswith("error: Waited in vain for a worker from the slurm queue")
    assert result.returncode == 1
    until(lambda: not queued(slurm))
