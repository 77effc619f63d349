"""Seeded sequences of edits and runs. `make differential` runs 40 shards of 50."""

import os

import pytest

from tests.romhom.finesse.differential.machine import first_disagreement
from tests.romhom.finesse.differential.trial import shortened

SEQUENCES = int(os.environ.get("SEQUENCES", 15))
FIRST_SHARD = int(os.environ.get("FIRST_SHARD", 0))
SHARD = min(SEQUENCES, 50)


@pytest.mark.parametrize("shard", range(FIRST_SHARD, FIRST_SHARD + SEQUENCES // SHARD))
def test_every_point_is_that_of_a_new_stock_model(shard):
    if failure := first_disagreement(shard, SHARD):
        raise shortened(failure)
