"""The sequences are able to fail: they find each of Finesse's faults when it is put back."""

import os

import pytest

from romhom.finesse.compat.coincidences import Coincidences
from romhom.finesse.reuse import safe
from romhom.finesse.solver.simulation import Simulation
from tests.romhom.finesse.differential.machine import first_disagreement
from tests.romhom.finesse.differential.trial import check


def signals_keep_their_first_carrier(patch):
    assemble = Simulation.assemble

    def forgetful(simulation, links):
        assemble(simulation, links)
        simulation._with_carrier = 0

    patch.setattr(Simulation, "assemble", forgetful)


def cameras_keep_their_first_beam(patch):
    patch.setattr(safe, "_HOLD_THE_BEAM", ())


def the_same_frequencies_interfere_for_ever(patch):
    patch.setattr(Coincidences, "have_changed", lambda _: False)
    patch.setattr(Coincidences, "merging", [])


@pytest.mark.skipif(
    "PUT_FAULTS_BACK" not in os.environ, reason="`make differential-faults` runs it"
)
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    "put_back",
    [
        signals_keep_their_first_carrier,
        cameras_keep_their_first_beam,
        the_same_frequencies_interfere_for_ever,
    ],
)
def test_the_sequences_find_a_fault(put_back):
    with pytest.MonkeyPatch.context() as patch:
        put_back(patch)
        failure = next(filter(None, (first_disagreement(shard, 50) for shard in range(10))), None)
    assert failure
    check(failure.lines)  # It was that fault, and no other.
