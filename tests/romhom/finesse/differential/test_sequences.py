"""Seeded sequences of edits and runs. `make differential` sets SEQUENCES to 2,000."""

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


class Sequence(RuleBasedStateMachine):
    session = None

    @initialize(chance=SEEDS)
    def begin(self, chance):
        self.session = Session(chance)
        self.session.run()

    @rule(chance=SEEDS)
    def edit_and_run(self, chance):
        self.session.step(chance)

    def teardown(self):
        if self.session:
            self.session.trial.judge()


@pytest.mark.parametrize("shard", range(FIRST_SHARD, FIRST_SHARD + SEQUENCES // SHARD))
def test_every_point_is_that_of_a_new_stock_model(shard):
    limits = settings(
        max_examples=SHARD,
        stateful_step_count=4,
        phases=[Phase.generate],  # Dropping lines of the script is quicker, and leaves less.
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    try:
        run_state_machine_as_test(seed(shard)(lambda: Sequence()), settings=limits)
    except Disagreement as failure:
        raise shortened(failure) from None
