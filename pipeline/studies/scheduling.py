"""The client's share of a study: it keeps a few batches with Dask, which decides where they run."""

import itertools
import pickle
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager, suppress

from distributed import Client, KilledWorker

from pipeline.clusters.dispatch import Dispatch, dispatching
from pipeline.patience import Wait
from pipeline.studies.backlog import Backlog
from pipeline.studies.evaluation import Batch, Failure, Report, evaluate_batch, forget
from pipeline.studies.functions import Functions
from romhom.errors import RomhomError

TASKS = evaluate_batch.__module__


def run_backlog(
    client: Client, functions: Functions, backlog: Backlog, step: Callable[[], None]
) -> None:
    """Evaluate the whole backlog. Call `step` after each batch, and now and then while waiting."""
    while failure := _attempt(client, functions, backlog, step):
        if not (failure.in_loading and functions.repack(failure.message, failure.missing_module)):
            raise RomhomError(
                "A worker failed in setup, or in loading your functions, so the study has stopped. "
                f"Correct that, and run the same call again.\n\n{failure.traceback}"
            )


def _attempt(
    client: Client, functions: Functions, backlog: Backlog, step: Callable[[], None]
) -> Failure | None:
    """Return when no point remains, or with what keeps a worker from evaluating any."""
    sent: dict[int, list[int]] = {}
    tasks = itertools.count()
    with (
        dispatching(client, TASKS, Wait.for_a_task("1 day")) as dispatch,
        _shared(client, dispatch, functions) as study,
    ):
        while backlog.remaining:
            # Two for each thread, and one more, so that a cluster that adapts sees a need to grow.
            threads = dispatch.threads
            while len(sent) <= 2 * threads and (numbers := backlog.next_batch(threads)):
                task = next(tasks)
                batch = Batch(study, f"{study}-{task}", pickle.dumps(backlog.points.at(numbers)))
                dispatch.follow(task, client.submit(evaluate_batch, batch, key=batch.key))
                sent[task] = numbers
            step()
            match dispatch.next_result():
                case task, Report() as report:
                    backlog.settle(sent.pop(task), report)
                case task, KilledWorker():  # It may only have waited on the workers that died.
                    backlog.put_back(sent.pop(task))
                case _, Failure() as failure:
                    for numbers in sent.values():
                        backlog.put_back(numbers)
                    return failure
                case _, BaseException() as error:
                    raise error
    step()
    return None


@contextmanager
def _shared(client: Client, dispatch: Dispatch, functions: Functions) -> Iterator[str]:
    """Leave the functions with the scheduler, and yield the name under which workers find them.

    As a task's argument, they would draw all batches to the first worker that has them. They are
    the metadata of a task, so the scheduler drops them with it, even if this process is killed.
    """
    study = f"study-{secrets.token_hex(8)}"

    async def share() -> None:
        await client.set_metadata(study, pickle.dumps(functions.parcel))

    async def withdraw() -> None:
        with suppress(OSError, AttributeError):  # The scheduler has gone.
            await client.run(forget, study, on_error="ignore")

    anchor = client.submit(int, key=study)
    try:
        dispatch.follow(-1, share())
        while not (answer := dispatch.next_result()):
            pass
        if isinstance(answer[1], BaseException):
            raise answer[1]
        yield study
    finally:
        anchor.release()
        with suppress(CancelledError):
            wait([dispatch.spawn(withdraw())], timeout=1)
