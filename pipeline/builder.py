"""A whole build: from a specification to an interpolant on disk."""

import os
import warnings
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

from pipeline.clusters.choice import ClientLike, awaited, chosen_workers
from pipeline.clusters.core import Workers
from pipeline.passes import Passes
from pipeline.spec import BuildSpec
from pipeline.store.array import PASS_FOLDER
from pipeline.store.claim import claimed_store
from pipeline.store.folder import Folder, writable_file
from pipeline.store.lock import Confirm
from pipeline.training.resolution import require_resolved
from pipeline.training.search import Search, Strategy, as_interpolant, select_basis
from pipeline.training.space import TrainingSpace
from romhom._support.blas import one_blas_thread
from romhom._support.files import PathLike
from romhom._support.progress import Stages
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

    After an interruption, the same call continues.

    Parameters
    ----------
    spec : BuildSpec, str or path
        What to train on: a specification, its TOML file, or the name of a preset.
    out : str or path
        The HDF5 file to write. It takes this name only when it is complete.
    store : str, path or False, optional
        A folder or an fsspec URL for the training rows, which is kept. By default they lie beside
        `out` until the build succeeds. With False, they are generated in every pass.
    client : distributed.Client, cluster or str, optional
        The workers to use, or their scheduler's address. By default the build starts its own.
    workers : int, optional
        The number of local processes to start. By default one for each core.
    memory_limit : int or str, optional
        The memory of each of those, in bytes or as "2GiB".
    strategy : {"pooled", "svd", "algorithm-1"}
        "svd" takes a little longer than "pooled", for a few nodes fewer. "algorithm-1" is the
        paper's: one pass over the rows for each node.
    progress : bool
        Whether to show a bar for each stage on stderr.

    Returns
    -------
    romhom.Interpolant

    Raises
    ------
    RomhomError
        If the grid does not resolve the modes; if `out` or the store cannot be written; if the
        store is in use or holds other rows; or if workers do not come, or are too small.

    Warns
    -----
    RomhomWarning
        If the tolerance lies below the rounding floor, at which the build then stops.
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
    out, space, stages = writable_file(out), TrainingSpace(spec), Stages(progress)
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
            client = awaited(workers, stages)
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


def _store_folder(location: PathLike | Literal[False] | None, out: Path) -> Folder | None:
    if location is False:
        return None
    if not isinstance(location, str | os.PathLike | None) or location == "":
        raise RomhomError(f"store is {location!r:.80}; give a folder, a URL, or False for none.")
    folder = Folder.at(f"{out}.zarr" if location is None else location)
    if folder.path and folder.path.resolve() == out.resolve():
        raise RomhomError(f"{out} is both the store and the output; give each a name of its own.")
    return folder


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
