from contextlib import ExitStack

import numpy as np
import pytest
from finesse.analysis.actions import RunLocks

import romhom
from benchmarks import aligo
from benchmarks.gradients import MAPS, OUTPUTS, STEPS, interferometer, lock
from tests.romhom.finesse.gradients import oracle

pytestmark = pytest.mark.skipif(
    not any(aligo.DOWNLOADS.glob("*.whl")), reason="`make benchmarks` downloads aligo.kat"
)


def test_the_locked_detector_agrees_with_stock_finesse_along_a_step_in_everything():
    model, rng = interferometer(2, maps=True), np.random.default_rng(0)
    for each in model.locks:
        each.accuracy = 1e-10
    lock(model)
    found = romhom.finesse.gradient(model, OUTPUTS, [*STEPS, *MAPS], locks=True)
    steps = {name: rng.normal() * step for name, step in STEPS.items()}
    ours = found.jacobian @ list(steps.values())
    for seed, name in enumerate(MAPS):
        steps[name] = 2e-11 * oracle.direction(model.get(name), seed)
        ours += oracle.our_slope(found, name, steps[name])

    def relocked(size):
        with ExitStack() as stack:
            for name, step in steps.items():
                stack.enter_context(oracle.moved(model, name, size * step))
            return oracle.read(model, OUTPUTS, RunLocks(max_iterations=1000))

    assert ours == pytest.approx(oracle.differences(relocked, 1.0), rel=1e-6)
