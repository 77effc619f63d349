"""Where the workers are: on this machine, a running scheduler, a batch queue or MPI ranks."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from distributed import Client

from pipeline.clusters import jobqueue, local, mpi, running
from pipeline.clusters.core import Request, Workers, quiet
from pipeline.clusters.jobs import KINDS
from romhom.errors import RomhomError

__all__ = ["connect", "job_script"]


@contextmanager
def connect(
    *,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    scheduler: str | None = None,
    cluster: str | None = None,
    dashboard: str | None = None,
) -> Iterator[Client]:
    """Yield a Dask client, and afterwards close whatever was started for it.

    Parameters
    ----------
    workers : int, optional
        The number of workers, each of one thread. By default one for each core of this machine, or
        4 on a batch system.
    memory_limit : int or str, optional
        The memory of each, in bytes or as "2GiB". At least 256 MiB.
    scheduler : str, optional
        The address of a running scheduler, to use in place of new workers.
    cluster : str, optional
        A batch system ("slurm", "htcondor", "pbs", "sge", "lsf", "moab", "oar"), or "mpi", under
        which only rank 1 enters the block and the others raise SystemExit when it ends. By default
        the workers are processes on this machine.
    dashboard : str, optional
        The PORT on loopback, or the HOST:PORT, of Dask's dashboard. By default there is none.

    Yields
    ------
    distributed.Client

    Raises
    ------
    RomhomError
        If the options are unfit or exclude each other, or the cluster does not start or answer.
    """
    with launch(workers, memory_limit, scheduler, cluster, dashboard) as started:
        yield started()


def launch(
    workers: int | None = None,
    memory_limit: int | str | None = None,
    scheduler: str | None = None,
    cluster: str | None = None,
    dashboard: str | None = None,
    *,
    tasks: str = "pipeline",
) -> AbstractContextManager[Workers]:
    """Act as `connect`, but enter the block while the workers are still starting.

    The arguments are checked at once. Local workers import the module `tasks` as they start.
    """
    request = Request.checked(workers, memory_limit, dashboard)
    if scheduler is not None and cluster is not None:
        raise RomhomError(
            f"Both a scheduler ({scheduler}) and a cluster to start ({cluster}) are named; "
            "give one."
        )
    if scheduler is not None:
        opening = running.launch(scheduler, request)
    elif cluster is None:
        opening = local.launch(request, tasks)
    elif cluster == "mpi":
        opening = mpi.launch(request)
    else:
        opening = jobqueue.launch(_checked_kind(cluster), request)
    return _quietly(opening)


@contextmanager
def _quietly(opening: AbstractContextManager[Workers]) -> Iterator[Workers]:
    with quiet(), opening as started:
        yield started


def job_script(
    cluster: str, *, workers: int | None = None, memory_limit: int | str | None = None
) -> str:
    """Return the script that `connect` submits for each job of the batch system `cluster`.

    Parameters
    ----------
    cluster : str
        The batch system, such as "slurm".
    workers : int, optional
        The number of workers in all jobs together.
    memory_limit : int or str, optional
        The memory of each worker, in bytes or as "2GiB".

    Raises
    ------
    RomhomError
        If `cluster` is no batch system, or its settings in Dask's configuration are unfit.
    """
    if cluster in (None, "mpi"):
        raise RomhomError(
            f"{'An MPI' if cluster else 'A local'} cluster submits no jobs, so it has no job "
            f"script. Name a batch system: {', '.join(KINDS)}."
        )
    return jobqueue.job_script(_checked_kind(cluster), Request.checked(workers, memory_limit, None))


def _checked_kind(cluster: object) -> str:
    if not isinstance(cluster, str) or cluster not in KINDS:
        raise RomhomError(f"cluster is {cluster!r}; give one of {', '.join(KINDS)} or mpi.")
    return cluster
