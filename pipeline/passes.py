"""A build's passes over its rows: each is a dask.array, of which the client sees a few rows."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from distributed import Client, Future

from pipeline.clusters.admission import roll_call
from pipeline.clusters.blocks import computed_blocks
from pipeline.eim.greedy import Basis
from pipeline.eim.pool import Verdict
from pipeline.store.array import Store
from pipeline.store.folder import Folder, StoreAccessError
from pipeline.store.job import BuildPass, measured
from pipeline.store.ledger import PassRecord
from pipeline.store.lock import Confirm
from pipeline.store.memory import Capacity, require_memory
from pipeline.training.array import unread_rows
from pipeline.training.space import TrainingSpace
from romhom._support.progress import Stages

if TYPE_CHECKING:
    import dask.array

# A larger space gets longer tasks, not more of them, which bounds the scheduler's work.
MAX_TASKS = 4096

_RECORD_SECONDS = 10.0


def pass_array(job: BuildPass, shared: "Future[BuildPass] | BuildPass") -> "dask.array.Array":
    """Return the lazy `Findings` of each task. `shared` is the job, as the workers get it.

    A task generates, stores and measures its block in one step, so rows never travel.
    """
    rows = unread_rows(job.space, job.chunk_rows, task_shape(job)[1])
    findings: dask.array.Array = rows.map_blocks(
        measured, shared, chunks=(1, 1), meta=np.empty((0, 0), object)
    )
    return findings


def task_shape(job: BuildPass) -> tuple[int, int]:
    """Return the number of tasks in a pass, and the chunks in each but the last."""
    chunks = (job.store or job.space).chunk_count
    each = -(-chunks // MAX_TASKS)
    return -(-chunks // each), each


@dataclass
class Passes:
    """Runs the passes of one build, and counts what they did."""

    space: TrainingSpace
    store: Store | None
    records: Folder
    client: Callable[[], Client]
    """Waits for the workers, so it is called only when there is work for them."""
    stages: Stages
    confirm_lock: Confirm
    errors: list[float] = field(default_factory=list)
    record_names: list[str] = field(default_factory=list)
    passes_reused: int = 0
    chunks_generated: int = 0
    chunks_reused: int = 0

    def scan(self, basis: Basis) -> Verdict:
        """Return the worst rows of the whole space under `basis`, and complete the store."""
        # What an earlier run measured stands, but its chunks must be found intact once.
        verify = False
        if self.store is not None and not self.errors:
            workers = self.client().sync(roll_call, self.client())
            verify, self.store = True, self.store.fitted(workers.values())
        job = BuildPass(self.space, self.store, basis)
        record, tasks = PassRecord.load(self.records, job), range(task_shape(job)[0])
        self.record_names.append(record.name)
        self.passes_reused += len(record.done) == len(tasks)
        if due := [task for task in tasks if verify or task not in record.done]:
            self._run(job, due, record)
        worst = record.findings.worst
        self.errors.append(worst[0][0])
        rows = [self.space.generate(range(row, row + 1)) for _, row in worst]
        return Verdict(worst[0][0], np.concatenate(rows))

    def _require(self, worker: Capacity) -> None:
        if self.store is not None:
            require_memory(self.store.folder, self.store.chunk_bytes, worker)

    def _run(self, job: BuildPass, due: list[int], record: PassRecord) -> None:
        results = computed_blocks(
            self.client(),
            job,
            partial(pass_array, job),
            due,
            chunks_a_task=task_shape(job)[1],
            require=self._require,
            confirm=self.confirm_lock,
            remote_store=self.store is not None and self.store.folder.path is None,
        )
        name, saved = f"pass {len(self.errors) + 1}", time.monotonic()
        with self.stages.stage(name, len(due)) as advance, closing(results):
            try:
                for task, findings in results:
                    record.findings = record.findings.joined(findings, self.space)
                    record.done.add(task)
                    self.chunks_generated += findings.generated
                    self.chunks_reused += 0 if self.errors else findings.reused
                    error = record.findings.worst[0][0]
                    advance(1, f"{len(job.basis.nodes)} nodes, error {error:.1e}")
                    if time.monotonic() - saved > _RECORD_SECONDS:
                        with suppress(StoreAccessError):  # An outage that lasts fails the tasks.
                            record.save()
                        saved = time.monotonic()
            except BaseException:
                with suppress(StoreAccessError):
                    if record.done:
                        record.save()
                raise
            record.save()
