"""Seeded sequences of edits and runs. `make differential` sets SEQUENCES to 2,000."""

import gc
import os

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.romhom.finesse.differential.session import Session
from tests.romhom.finesse.differential.trial import Disagreement, shortened

SEQUENCES = int(os.environ.get("SEQUENCES", 20))
FIRST_SHARD = int(os.environ.get("FIRST_SHARD", 0))
SHARD = min(SEQUENCES, 50)
# Bytes are drawn evenly, where whole numbers would crowd at zero and repeat the same models.
SEEDS = st.binary(min_size=8, max_size=8)


def trials(shard, size, visit):
    """Call `visit` with each of `size` trials, every one on another model."""
    begun = 0

    class Sequence(RuleBasedStateMachine):
        session = None

        @initialize(chance=SEEDS)
        def begin(self, chance):
            nonlocal begun
            if (begun := begun + 1) > size:
                return  # Hypothesis does not count the sequences that it cuts short, and we do.
            # Hypothesis likes to vary an example, and would come back to the same model.
            self.session = Session(f"{shard} {begun}".encode() + chance)
            self.session.run()

        @rule(chance=SEEDS)
        def edit_and_run(self, chance):
            if self.session:
                self.session.step(chance)

        def teardown(self):
            if self.session:
                self.session.trial.close()
                visit(self.session.trial)

    limits = settings(
        max_examples=size,
        stateful_step_count=4,
        phases=[Phase.generate],  # Dropping lines of the script is quicker, and leaves less.
        suppress_health_check=list(HealthCheck),
    )
    gc.freeze()  # Copies of models set the collector off all the time.
    run_state_machine_as_test(seed(shard)(Sequence), settings=limits)
    gc.unfreeze()


@pytest.mark.parametrize("shard", range(FIRST_SHARD, FIRST_SHARD + SEQUENCES // SHARD))
def test_every_point_is_that_of_a_new_stock_model(shard):
    verdicts = []

    def judge(trial):
        try:
            verdicts.append(trial.judge())
        except Disagreement as failure:
            verdicts.append(failure)

    trials(shard, SHARD, judge)
    assert len(verdicts) == SHARD
    for failure in (each for each in verdicts if isinstance(each, Disagreement)):
        raise shortened(failure)
