"""Computes the blocks of a pass's dask.array on a cluster, and sends lost ones again."""

import pickle
import secrets
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from dask.base import optimize
from distributed import Client, Future, KilledWorker

from pipeline.clusters.dispatch import Dispatch, Requirement, dispatching
from pipeline.patience import Outage, Wait
from pipeline.store.folder import StoreAccessError
from pipeline.store.lock import Confirm
from pipeline.versions import no_romhom

if TYPE_CHECKING:
    import dask.array

LazyPass: TypeAlias = Callable[["Future[Any]"], "dask.array.Array"]
"""Takes the job as the workers get it, and returns a column of blocks with one object in each."""

_RETRY_SECONDS = 1.0


def computed_blocks(
    client: Client,
    job: object,
    array: LazyPass,
    due: Sequence[int],
    *,
    chunks_a_task: int = 1,
    require: Requirement = lambda _: None,
    confirm: Confirm = lambda: None,
    remote_store: bool = False,
) -> Generator[tuple[int, Any], None, None]:
    """Yield the number and the object of each block that is `due`, as they come.

    The failures of a `remote_store` are waited out. A full disk stays full.
    """
    outage, remaining = Outage(), len(due)
    retries: list[int] = []
    stall = Wait.for_a_task(1800 + 10 * chunks_a_task)
    with dispatching(client, type(job).__module__, stall, require) as dispatch:
        shared, submitted = _submit(client, dispatch, job, array, due), time.monotonic()
        while remaining:
            # A transfer to a silent server hangs for many minutes. The lock's beat notices sooner.
            if (silence := confirm()) and remote_store:
                outage.note(silence)
            if retries and time.monotonic() - submitted > _RETRY_SECONDS:
                shared = _submit(client, dispatch, job, array, sorted(retries))
                retries, submitted = [], time.monotonic()
            match dispatch.next_result():
                case task, StoreAccessError() as error if remote_store:
                    outage.note(error)
                    retries.append(task)
                case task, KilledWorker():
                    retries.append(task)
                case _, ImportError() as error if shared.status == "error":
                    raise no_romhom(error) from error
                case _, BaseException() as error:
                    raise error
                case task, block:
                    outage.end()
                    remaining -= 1
                    yield task, block.item()


def _submit(
    client: Client, dispatch: Dispatch, job: object, lazy: LazyPass, tasks: Sequence[int]
) -> "Future[Any]":
    """Compute these blocks under new keys, since Dask remembers failures. Return the job."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # The job is a task's result, not scattered data, which would die with its workers.
        # It travels as bytes, since a worker dies without a word on a task that it cannot load.
        key = f"job-{secrets.token_hex(8)}"
        shared: Future[Any] = client.submit(pickle.loads, pickle.dumps(job), key=key)
        # With array.query-planning, an array has no `blocks`, and `dask.optimize` fails on some.
        array: Any = lazy(shared)
        array = array.optimize() if hasattr(array, "optimize") else optimize(array)[0]
        graph, keys = array.__dask_graph__(), array.__dask_keys__()
        futures = client.get(graph, [keys[task][0] for task in tasks], sync=False)
    for task, future in zip(tasks, futures, strict=True):
        dispatch.follow(task, future)
    return shared
