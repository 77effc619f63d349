"""A whole build: from a specification to an interpolant on disk."""

import os
import tempfile
import warnings
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal, get_args

from distributed import Client

from pipeline.clusters.choice import ClientLike, chosen_workers
from pipeline.clusters.core import Workers
from pipeline.passes import Passes
from pipeline.progress import Stages
from pipeline.spec import BuildSpec
from pipeline.store.array import PASS_FOLDER
from pipeline.store.claim import claimed_store
from pipeline.store.folder import Folder
from pipeline.store.lock import Confirm
from pipeline.training.resolution import require_resolved
from pipeline.training.search import Search, Strategy, as_interpolant, select_basis
from pipeline.training.space import TrainingSpace
from romhom._support.blas import one_blas_thread
from romhom._support.files import PathLike, expanded
from romhom.errors import RomhomError, RomhomWarning
from romhom.interpolant import BuildRecord, Interpolant

TASKS = "pipeline.store.job"


@dataclass(frozen=True)
class Outcome:
    """An interpolant, and what this run had to do for it."""

    interpolant: Interpolant
    store_bytes: int
    chunks_generated: int
    chunks_reused: int
    passes_reused: int


def build(
    spec: BuildSpec | PathLike,
    out: PathLike,
    *,
    store: PathLike | Literal[False] | None = None,
    client: ClientLike | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    strategy: Strategy = "pooled",
    progress: bool = True,
) -> Interpolant:
    """Train an interpolant on `spec` (or a TOML file, or a preset), save it as `out`, return it.

    `store` is a folder or an fsspec URL for the training rows, and is kept. By default it lies
    beside `out` until the build succeeds; with False, the rows are generated in every pass.
    After an interruption, the same call continues.

    `client` is a Dask client, a cluster object or a scheduler's address. Without one, the build
    starts `workers` local processes of `memory_limit` each.

    The `strategy` "algorithm-1" is the paper's: one pass over the rows for each node. "svd" takes
    a little longer than "pooled", for a few nodes fewer.
    """
    connection = chosen_workers(client, workers, memory_limit, tasks=TASKS)
    spec = spec if isinstance(spec, BuildSpec) else BuildSpec.load(spec)
    return run_build(spec, out, store, connection, strategy, progress).interpolant


def run_build(
    spec: BuildSpec,
    out: PathLike,
    location: PathLike | Literal[False] | None,
    connection: AbstractContextManager[Workers],
    strategy: Strategy,
    progress: bool,
) -> Outcome:
    """Build as `build` does. Its workers start while the first basis is chosen."""
    if strategy not in get_args(Strategy):
        raise RomhomError(f"strategy is {strategy!r}; give one of {get_args(Strategy)}.")
    out, space, stages = _writable(out), TrainingSpace(spec), Stages(progress)
    folder = _store_folder(location, out)
    with one_blas_thread(), ExitStack() as held:
        with stages.stage("grid"):
            require_resolved(spec)
        confirm_lock: Confirm
        if folder is None:
            store, confirm_lock, records = None, lambda: None, Folder.at(f"{out}.passes")
        else:
            claim = claimed_store(folder, space, temporary=location is None)
            store, confirm_lock = held.enter_context(claim)
            records = Folder(f"{folder}/{PASS_FOLDER}")

        with connection as workers:
            client = _awaited(workers, stages)
            passes = Passes(space, store, records, client, stages, confirm_lock)
            search = select_basis(space, passes.scan, strategy, stages)
            interpolant = _recorded(search, passes)
            interpolant.save(out)

        if store is None:
            _remove_records(records, passes.record_names)
        elif location is None:
            store.discard()
    if interpolant.tolerance > spec.tolerance:
        warnings.warn(f"The build {interpolant.record.stop_reason}.", RomhomWarning, stacklevel=3)
    size = 0 if passes.store is None else passes.store.bytes
    counts = passes.chunks_generated, passes.chunks_reused, passes.passes_reused
    return Outcome(interpolant, size, *counts)


def _writable(out: PathLike) -> Path:
    """Refuse at the start an output that would fail at the end."""
    path = expanded(out)
    try:
        if path.exists() and not path.is_file():
            raise RomhomError(f"Cannot write {out}: it is not a regular file. Name a file.")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise RomhomError(
            f"Cannot write {out}: {error.strerror}. Name a file in a folder that you can write to."
        ) from error
    return path


def _store_folder(location: PathLike | Literal[False] | None, out: Path) -> Folder | None:
    if location is False:
        return None
    if not isinstance(location, str | os.PathLike | None) or location == "":
        raise RomhomError(f"store is {location!r:.80}; give a folder, a URL, or False for none.")
    folder = Folder.at(f"{out}.zarr" if location is None else location)
    if folder.path and folder.path.resolve() == out.resolve():
        raise RomhomError(f"{out} is both the store and the output; give each a name of its own.")
    return folder


def _awaited(workers: Workers, stages: Stages) -> Workers:
    """Return `workers`, with the wait for them shown as a stage."""

    @cache
    def client() -> Client:
        with stages.stage("workers"):
            return workers()

    return client


def _recorded(search: Search, passes: Passes) -> Interpolant:
    spec, reached = passes.space.spec, search.tolerance
    reason = f"reached the tolerance of {reached:g}"
    if reached > spec.tolerance:
        reason = (
            f"stopped at the rounding floor: it reached {reached:.1e}, not the tolerance of "
            f"{spec.tolerance:g}"
        )
    record = BuildRecord(
        specification=spec.to_toml(),
        training_rows=spec.rows,
        convergence=search.basis.convergence,
        pass_errors=tuple(passes.errors),
        training_error=passes.errors[-1],
        validation_error=search.validation_error,
        stop_reason=reason,
        seconds=dict(passes.stages.seconds),
    )
    return replace(as_interpolant(passes.space, search.basis, reached), record=record)


def _remove_records(records: Folder, names: list[str]) -> None:
    for name in names:
        records.remove(name)
    with suppress(OSError):
        Path(records.location).rmdir()
