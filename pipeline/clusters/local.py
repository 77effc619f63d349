"""The default cluster: worker processes on this machine, reachable on loopback only."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from pipeline.clusters.core import LEAST_MEMORY, Request, Workers, first_cause, log_level
from pipeline.clusters.interrupts import opened_whole
from pipeline.clusters.nanny import Nanny
from pipeline.clusters.roster import TolerantCluster
from pipeline.patience import Wait, waiting_for
from romhom.errors import RomhomError

# This long after a worker has died, Dask closes its nanny for good if it then has no worker, even
# if it has had a dozen since. That suits a batch job which has vanished, not a process of ours.
_NANNIES_STAY = {"distributed.deploy.lost-worker-timeout": "10000 days"}


@contextmanager
def launch(request: Request, tasks: str) -> Iterator[Workers]:
    """Start the workers that were asked for, or one a core as far as the memory goes."""
    settings = request.settings | _NANNIES_STAY | waiting_for("this machine", "2 minutes")
    with dask.config.set(settings), ExitStack() as stack:
        starting = stack.enter_context(opened_whole(lambda: _starting(request, tasks)))

        @cache
        def started() -> Client:
            cluster = starting.result()
            client: Client = stack.enter_context(opened_whole(lambda: Client(cluster)))
            return client

        yield started


@contextmanager
def _starting(request: Request, tasks: str) -> Iterator[Future[LocalCluster]]:
    with ThreadPoolExecutor(1, "romhom cluster start") as thread:
        starting = thread.submit(_cluster, request, tasks)
        try:
            yield starting
        finally:
            if starting.exception() is None:
                starting.result().close()


class _Cluster(LocalCluster, TolerantCluster):
    pass


def _cluster(request: Request, tasks: str) -> LocalCluster:
    fitting = MEMORY_LIMIT // (request.memory_limit or 2 * LEAST_MEMORY)
    workers = request.workers or max(1, min(CPU_COUNT, fitting))
    try:
        return _Cluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=request.memory_limit or max(LEAST_MEMORY, MEMORY_LIMIT // workers),
            worker_class=Nanny,
            tasks=tasks,
            death_timeout=Wait.for_workers().limit,
            host="127.0.0.1",
            silence_logs=log_level(),
            dashboard_address=None,
            scheduler_kwargs=request.scheduler_options,
        )
    except (RuntimeError, OSError) as error:
        raise RomhomError(
            f"The local workers did not start ({first_cause(error)}). "
            "Set DASK_LOGGING__DISTRIBUTED=info to see their log."
        ) from error
