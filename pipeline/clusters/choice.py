"""The workers that a call from Python means: the user's own, or new ones."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, TypeAlias

from distributed import Client
from distributed.deploy.cluster import Cluster

from pipeline.clusters import launch
from pipeline.clusters.core import Workers
from pipeline.clusters.interrupts import opened_whole
from romhom._support.progress import Stages
from romhom.errors import RomhomError

ClientLike: TypeAlias = Client | Cluster | str
"""A Dask client, a cluster object, or a scheduler's address."""


def active_client() -> Client | None:
    """Return the client that Dask itself would compute on, if there is one."""
    with suppress(ValueError):
        client: Client = Client.current()
        return client
    return None


def chosen_workers(
    client: ClientLike | None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    *,
    tasks: str,
) -> AbstractContextManager[Workers]:
    """Return `client`, or else a cluster to start for the module `tasks`. Nothing starts yet."""
    if client is None or isinstance(client, str):
        return launch(workers, memory_limit, client, cluster, tasks=tasks)
    # dask-gateway's clusters, for one, have no ancestor in common with Dask's.
    if not isinstance(client, Client) and not hasattr(type(client), "scheduler_address"):
        raise RomhomError(
            f"client is {client!r:.80}; give a distributed.Client, a cluster or an address."
        )
    if any(each is not None for each in (workers, memory_limit, cluster)):
        raise RomhomError(
            "workers, memory_limit and cluster shape a new cluster; with a client, give none."
        )
    status: Any = getattr(client, "status", None)
    if getattr(status, "name", status) in ("closing", "closed"):
        raise RomhomError(f"The {type(client).__name__} has closed; give one that is running.")
    if getattr(client, "asynchronous", False):
        raise RomhomError(
            f"The {type(client).__name__} is asynchronous, and this call blocks until it is done. "
            "Run it in a thread (asyncio.to_thread), with the scheduler's address as client=."
        )
    return nullcontext(lambda: client) if isinstance(client, Client) else _attached(client)


def awaited(workers: Workers, stages: Stages) -> Workers:
    """Return `workers`, with the wait for them shown as a stage."""

    @cache
    def client() -> Client:
        with stages.stage("workers"):
            return workers()

    return client


@contextmanager
def _attached(cluster: Cluster) -> Iterator[Workers]:
    with opened_whole(lambda: Client(cluster, set_as_default=False)) as client:
        yield lambda: client
