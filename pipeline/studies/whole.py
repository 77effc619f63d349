"""A whole study: from a function and its parameters to a dataset."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.clusters.choice import ClientLike, active_client, chosen_workers
from pipeline.clusters.core import Workers
from pipeline.store.folder import Folder
from pipeline.studies.backlog import Backlog
from pipeline.studies.functions import Functions
from pipeline.studies.points import FAILURE, Parameters, Points
from pipeline.studies.results import Results
from pipeline.studies.scheduling import TASKS, run_backlog
from pipeline.studies.streams import REMEDY
from romhom._support.checks import whole
from romhom._support.files import PathLike
from romhom._support.progress import Stages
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
    seed: int | None = None,
    labelled: bool = False,
) -> "xarray.Dataset":
    """Run `evaluate` at every point of `parameters` on Dask workers, and return all results.

    The workers get the functions with the script's variables and its own modules as they are now,
    and with the `romhom.finesse.enable` that is in force.

    Parameters
    ----------
    evaluate : callable
        Called as ``evaluate(context, **point)``, or without a context if there is no `setup`. It
        returns a dict of numbers or arrays, with the same names and shapes at every point. A scalar
        NaN stands for a value of any shape, and a masked entry becomes NaN.
    parameters : dict, list of dict or pandas.DataFrame
        A dict of axes, whose grid is run. Or scattered points, which lie along the dimension
        "point": a dict or a row for each. Values are numbers or strings, at most 10⁸ points.
    setup : callable, optional
        Makes the context, once on each worker. It serves one point at a time.
    store : str or path, optional
        A folder or an fsspec URL, which takes the results as they come. A later call evaluates only
        the points that are missing, have failed or are new: its axes may be longer.
    client : distributed.Client, cluster or str, optional
        The workers to use, or their scheduler's address. By default the active client, and without
        one, a new process for each core.
    workers : int, optional
        The number of workers to start instead.
    memory_limit : int or str, optional
        The memory of each new worker, in bytes or as "2GiB".
    cluster : str, optional
        The batch system for new workers, or "mpi", as in `pipeline.clusters.connect`.
    progress : bool
        Whether to show a bar on stderr.
    seed : int, optional
        With it, `evaluate` also gets ``rng=``, a `numpy.random.Generator` that depends on the seed
        and on the point's values alone.
    labelled : bool
        Whether a result that is an `xarray.DataArray` keeps its dimensions, coordinates and
        attributes. Otherwise the axes of a result are NAME_0, NAME_1 and so on.

    Returns
    -------
    xarray.Dataset
        Each result as float64 or complex128, indexed [the study's axes, its own axes]. The
        coordinate `finished` tells which points have values. A point that raises, or kills its
        workers, is NaN, with its message in the coordinate `failure`.

    Raises
    ------
    RomhomError
        If an argument is unfit, if `setup` or the first 16 points all raise, or if the store cannot
        be written, is in use, has another seed, or has points that `parameters` would drop.

    Warns
    -----
    RomhomWarning
        If points have failed, if workers would repeat each other's random numbers, if an own module
        cannot be copied, or if the store's results come from other code.
    """
    points = Points.checked(parameters)
    seed = None if seed is None else whole("seed", seed)
    if not isinstance(labelled, bool | np.bool_):
        raise RomhomError(f"labelled is {labelled!r:.80}; give True or False.")
    functions = Functions(evaluate, setup, points.at([0])[0], seed, bool(labelled))
    if not isinstance(store, str | os.PathLike | None) or store == "":
        raise RomhomError(f"store is {store!r:.80}; give a folder or a URL, or None for no store.")
    if all(each is None for each in (client, workers, memory_limit, cluster)):
        client = active_client()
    connection = chosen_workers(client, workers, memory_limit, cluster, tasks=TASKS)
    stages, due = Stages(progress), functions.warnings
    if seed is not None and (twice := points.repeated()):
        due.append(
            f"The parameters have {twice} twice, and equal points get the same random numbers. "
            "For independent draws, add a parameter that counts the trials."
        )
    with ExitStack() as held:
        if cluster == "mpi":  # Every rank runs this call, and only the client's goes on.
            connection = nullcontext(held.enter_context(connection))
        keep_up: Callable[[], object]
        if store is None:
            results = Results(points)
            keep_up = results.changed.clear
        else:
            from pipeline.studies.layout import Identity  # Zarr is slow to load.
            from pipeline.studies.storage import opened_store

            identity = Identity(points, seed, bool(labelled))
            opened = held.enter_context(opened_store(Folder.at(store), identity, functions.digest))
            results, keep_up = opened.results, opened.keep_up
            if opened.has_other_code:
                due.append(
                    f"The code of your functions has changed since {store} was last added to. Its "
                    "points are kept. If the change alters their numbers, name a new store."
                )
        _warn(due)
        backlog = Backlog(results)
        if stored := points.count - backlog.remaining:
            stages.note(f"store: {stored:,} of {points.count:,} points are there already")
        if backlog.remaining:
            with connection as started:
                _evaluate(started, functions, backlog, stages, keep_up)
    for kind, count in backlog.warned.items():
        others = f" This is the first of {count:,} such warnings." if count > 1 else ""
        warnings.warn(backlog.first_warnings[kind] + others, kind, stacklevel=2)
    _warn([*due, *_faults(backlog, results, functions)])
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

        run_backlog(client, functions, backlog, step)


def _faults(backlog: Backlog, results: Results, functions: Functions) -> Iterator[str]:
    if len(set(backlog.streams.values())) < len(backlog.streams) and not functions.has_generator:
        yield (
            "Several workers drew the same random numbers, from a generator that setup or an "
            f"import had seeded alike on each. {REMEDY}"
        )
    if len(failed := np.flatnonzero(~results.finished)):
        yield (
            f"{len(failed):,} of {results.points.count:,} points failed, and are NaN. The "
            f"coordinate {FAILURE!r} has their messages, and the same call tries them again. At "
            f"{results.points.describe(failed[0])}: {results.failure[failed[0]]}"
        )


def _warn(messages: list[str]) -> None:
    """Give each message at the line that called `study`, and take it off the list."""
    while messages:
        warnings.warn(messages.pop(0), RomhomWarning, stacklevel=3)
