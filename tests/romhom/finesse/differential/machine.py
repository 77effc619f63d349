"""Hypothesis's state machine, whose every example is a session with another model."""

import gc
import itertools

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.romhom.finesse.differential.session import Session
from tests.romhom.finesse.differential.trial import Disagreement

# Bytes are drawn evenly, where whole numbers would crowd at zero and repeat the same models.
SEEDS = st.binary(min_size=8, max_size=8)


def first_disagreement(shard, size):
    """Judge up to `size` sequences. Return the first `Disagreement`, or None if all pass."""
    verdicts = []

    def judge(trial):
        try:
            verdicts.append(trial.judge())
        except Disagreement as failure:
            verdicts.append(failure)
            return True

    trials(shard, size, judge)
    if isinstance(verdicts[-1], Disagreement):
        return verdicts[-1]
    assert len(verdicts) == size
    assert sum(map(bool, verdicts)) > size / 2, "Most sequences compared nothing."
    return None


def trials(shard, size, visit):
    """Call `visit` with each of `size` trials, until it returns True."""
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
            nonlocal begun
            if self.session:
                self.session.trial.close()
                if visit(self.session.trial):
                    begun = size
            gc.collect()
            gc.freeze()  # Finesse never frees a model that it has run.

    limits = settings(
        max_examples=size,
        stateful_step_count=4,
        phases=[Phase.generate],  # Dropping lines of the script is quicker, and leaves less.
        suppress_health_check=list(HealthCheck),
    )
    gc.disable()  # Copies of models would set it off all the time, for a quarter of the cost.
    try:
        for again in itertools.takewhile(lambda _: begun < size, range(5)):  # It may stop early.
            run_state_machine_as_test(seed(shard + 1000 * again)(Sequence), settings=limits)
    finally:
        gc.unfreeze()
        gc.enable()
