"""A pass as a dask.array: what it finds, and the size of its graph."""

from dataclasses import replace
from functools import reduce

import dask
import numpy as np
import pytest

from pipeline import BuildSpec, passes, training_space
from pipeline.eim.greedy import greedy
from pipeline.store.array import Store, store_bytes
from pipeline.store.folder import Folder
from pipeline.store.job import BuildPass, Findings
from pipeline.training.space import TrainingSpace
from tests.pipeline.building import CHUNKS, MATCHED, etm_beams


def computed(job):
    blocks = passes.pass_array(job, job).compute(scheduler="synchronous").ravel()
    return reduce(lambda found, more: found.joined(more, job.space), blocks, Findings())


@pytest.mark.parametrize("most_tasks", [4096, 5])
def test_a_pass_finds_the_worst_row_of_the_public_array(most_tasks, monkeypatch):
    monkeypatch.setattr(passes, "MAX_TASKS", most_tasks)
    rows = training_space(MATCHED).compute(scheduler="synchronous")
    basis = greedy(rows[::50], 1e-3)
    errors = np.abs(rows - rows[:, basis.nodes] @ basis.functions).max(axis=1)

    job = BuildPass(TrainingSpace(MATCHED), None, basis)
    findings = computed(job)
    assert (passes.pass_array(job, job).npartitions, findings.generated) == (
        min(most_tasks, CHUNKS),
        CHUNKS,
    )
    assert findings.worst[0] == (pytest.approx(errors.max()), errors.argmax())


def test_the_worst_rows_do_not_depend_on_how_the_store_is_cut(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.training.space.BLOCK_BYTES", 5 * MATCHED.row_bytes)
    space = TrainingSpace(MATCHED)
    basis = greedy(space.generate(range(0, 200)), 1e-3)
    whole = computed(BuildPass(space, None, basis)).worst
    cut = computed(
        BuildPass(space, Store.create(Folder.at(tmp_path), space, 23, False), basis)
    ).worst
    assert len(whole) == 256
    assert [row for _, row in cut] == [row for _, row in whole]


def test_a_pass_over_100_terabytes_is_one_task_for_each_of_a_few_thousand_blocks():
    space = TrainingSpace(replace(BuildSpec.load("aligo-etm"), beam=etm_beams(13_200, 13_200)))
    assert store_bytes(space) > 1e14
    job = BuildPass(space, None, greedy(space.generate(range(4)), 1e-3))
    (array,) = dask.optimize(passes.pass_array(job, job))
    assert array.npartitions == passes.task_shape(job)[0] <= passes.MAX_TASKS
    # Fusing leaves an alias beside each task.
    assert len(array.dask) <= 2 * passes.MAX_TASKS
