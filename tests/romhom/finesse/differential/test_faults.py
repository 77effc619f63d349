"""The sequences are able to fail: they find each fault that we once had, when it is put back."""

import os
import warnings
from contextlib import ExitStack, nullcontext, suppress

import pytest
from finesse import Model
from finesse.symbols import LazySymbol

from romhom.finesse.compat.coincidences import Coincidences
from romhom.finesse.compat.expressions import Expressions
from romhom.finesse.optics import cameras
from romhom.finesse.optics.functions import MapFunction
from romhom.finesse.reuse.changes import Changes
from romhom.finesse.reuse.snapshot import Snapshot
from romhom.finesse.solver.effects import Staleness
from tests.romhom.finesse.differential.machine import first_disagreement
from tests.romhom.finesse.differential.oracle import names
from tests.romhom.finesse.differential.trial import check


def the_c_evaluator_reads_every_expression(patch):
    patch.setattr(Expressions, "compiling", lambda _: nullcontext())


def the_settings_of_the_build_are_watched_after_a_swap(patch):
    begin, difference = Snapshot.__init__, Snapshot.difference

    def holding_on(snapshot, model):
        begin(snapshot, model)
        snapshot.attributes = attributes = vars(model)
        snapshot.held = {
            name: attributes[name] for name in ("_Model__sim_trace_config", "_settings")
        }

    def of_the_old_objects(snapshot):
        present = {name: snapshot.attributes[name] for name in snapshot.held}
        snapshot.attributes.update(snapshot.held)
        try:
            return difference(snapshot)
        finally:
            snapshot.attributes.update(present)

    patch.setattr(Snapshot, "__init__", holding_on)
    patch.setattr(Snapshot, "difference", of_the_old_objects)


def a_map_is_trusted_after_one_trial(patch):
    begin, has_changed = MapFunction.__init__, MapFunction.has_changed

    def knowing_nothing(function, *arguments):
        begin(function, *arguments)
        function.reads, function.harmless = None, set()
        has_changed(function, [], None)  # What the first trial is compared with.

    def trusting(function, parameters, simulation):
        tried = set(map(id, parameters))
        if tried <= function.harmless:
            return False
        if not (answer := has_changed(function, parameters, simulation)):
            function.harmless |= tried
        return answer

    patch.setattr(MapFunction, "__init__", knowing_nothing)
    patch.setattr(MapFunction, "has_changed", trusting)


def a_lazy_symbol_is_taken_for_a_constant(patch):
    key = Changes._key

    def by_identity(changes, value, unknown):
        return (id(value),) if isinstance(value, LazySymbol) else key(changes, value, unknown)

    patch.setattr(Changes, "_key", by_identity)


def signals_keep_their_first_carrier(patch):
    patch.setattr(Staleness, "_with_carrier", property(lambda _: 0, lambda *_: None), raising=False)


def cameras_keep_their_first_beam(patch):
    draw = cameras._Camera._draw_modes

    def once(camera, *beam):
        if not hasattr(camera, "_screen"):
            draw(camera, *beam)

    patch.setattr(cameras._Camera, "_draw_modes", once)


def the_same_frequencies_interfere_for_ever(patch):
    patch.setattr(Coincidences, "have_changed", lambda _: False)
    patch.setattr(Coincidences, "merging", [])


def objections_of_a_check(lines):
    """Return the warnings that the script gets with `check=True` at each entry point."""
    namespace = names(Model()) | {"stack": ExitStack()}
    with warnings.catch_warnings(record=True) as caught, namespace["stack"]:
        warnings.simplefilter("always")
        for line in lines:
            with suppress(Exception):
                exec(line.replace("solver=", "check=True, solver="), namespace)
    return [text for each in caught if "disagrees with stock" in (text := str(each.message))]


FAULTS = [
    the_c_evaluator_reads_every_expression,
    the_settings_of_the_build_are_watched_after_a_swap,
    a_map_is_trusted_after_one_trial,
    a_lazy_symbol_is_taken_for_a_constant,
    signals_keep_their_first_carrier,
    cameras_keep_their_first_beam,
    the_same_frequencies_interfere_for_ever,
]


@pytest.mark.skipif(
    "PUT_FAULTS_BACK" not in os.environ, reason="`make differential-faults` runs it"
)
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("put_back", FAULTS)
def test_the_sequences_and_a_check_find_a_fault(put_back):
    with pytest.MonkeyPatch.context() as patch:
        put_back(patch)
        failures = filter(None, (first_disagreement(shard, 50) for shard in range(20)))
        # A check looks at numbers, and an error needs none.
        failure = next((each for each in failures if " is off by " in each.text), None)
        assert failure
        assert objections_of_a_check(failure.lines), failure
    check(failure.lines)  # It was that fault, and no other.
    assert not objections_of_a_check(failure.lines)
