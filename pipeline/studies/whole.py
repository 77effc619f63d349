"""A whole study: from a function and its parameters to a dataset."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.clusters.choice import ClientLike, active_client, chosen_workers
from pipeline.clusters.core import Workers
from pipeline.progress import Stages
from pipeline.store.folder import Folder
from pipeline.studies.backlog import Backlog
from pipeline.studies.feeding import TASKS, feed
from pipeline.studies.functions import Functions
from pipeline.studies.points import FAILURE, Parameters, Points
from pipeline.studies.results import Results
from romhom._support.files import PathLike
from romhom.errors import RomhomError, RomhomWarning

if TYPE_CHECKING:
    import xarray


def study(
    evaluate: Callable[..., Mapping[str, Any]],
    parameters: Parameters,
    *,
    setup: Callable[[], Any] | None = None,
    store: PathLike | None = None,
    client: ClientLike | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    progress: bool = True,
) -> "xarray.Dataset":
    """Run `evaluate` at every point of `parameters` on Dask workers, and return all results.

    `parameters` is a dict of axes, whose grid is run, or a list of dicts, which lie along the
    dimension "point". Values are numbers or strings. `evaluate(context, **point)` returns a dict of
    numbers or arrays. The context is what `setup()` gave, once on each worker, and serves one point
    at a time. Without `setup`, `evaluate` takes none.

    `store` is a folder or an fsspec URL, which takes the results as they come. The same call then
    evaluates only the points that are missing, even if `evaluate` has been changed.

    A point that raises, or kills its workers, becomes NaN. Its message is in the coordinate
    `failure`, and there is one warning at the end. If `setup` or every point raises, the study
    stops with that traceback.

    `client` is a Dask client, a cluster object or a scheduler's address. `workers`, `memory_limit`
    and `cluster` start new workers instead, as `pipeline.clusters.connect` does. With none of
    these, the study takes the active client, or else starts a process for each core.
    """
    points = Points.checked(parameters)
    functions = Functions(evaluate, setup, points.at(0))
    if not isinstance(store, str | os.PathLike | None) or store == "":
        raise RomhomError(f"store is {store!r:.80}; give a folder or a URL, or None for no store.")
    if all(each is None for each in (client, workers, memory_limit, cluster)):
        client = active_client()
    connection = chosen_workers(client, workers, memory_limit, cluster, tasks=TASKS)
    results, stages = Results(points), Stages(progress)
    with ExitStack() as held:
        if cluster == "mpi":  # Every rank runs this call, and only the client's goes on.
            connection = nullcontext(held.enter_context(connection))
        keep_up: Callable[[], object] = results.changed.clear
        if store is not None:
            from pipeline.studies.storage import opened_store  # Zarr is slow to load.

            keep_up = held.enter_context(opened_store(Folder.at(store), results)).keep_up
        backlog = Backlog(results)
        if stored := points.count - backlog.remaining:
            stages.note(f"store: {stored:,} of {points.count:,} points are there already")
        if backlog.remaining:
            with connection as started:
                _evaluate(started, functions, backlog, stages, keep_up)
    _warn(backlog, results)
    return results.dataset()


def _evaluate(
    workers: Workers,
    functions: Functions,
    backlog: Backlog,
    stages: Stages,
    keep_up: Callable[[], object],
) -> None:
    with stages.stage("workers"):
        client = workers()
    with stages.stage("points", shown := backlog.remaining) as advance:

        def step() -> None:
            nonlocal shown
            keep_up()
            advance(shown - backlog.remaining, f"{backlog.failed} failed" if backlog.failed else "")
            shown = backlog.remaining

        feed(client, functions, backlog, step)


def _warn(backlog: Backlog, results: Results) -> None:
    for kind, count in backlog.warned.items():
        others = f" This is the first of {count:,} such warnings." if count > 1 else ""
        warnings.warn(backlog.first_warnings[kind] + others, kind, stacklevel=3)
    if len(failed := np.flatnonzero(~results.finished)):
        warnings.warn(
            f"{len(failed):,} of {results.points.count:,} points failed, and are NaN. The "
            f"coordinate {FAILURE!r} has their messages, and the same call tries them again. At "
            f"{results.points.describe(failed[0])}: {results.failure[failed[0]]}",
            RomhomWarning,
            stacklevel=3,
        )
