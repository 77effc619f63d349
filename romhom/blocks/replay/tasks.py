"""What can be asked of a machine."""

import math

from romhom._support.arrays import Complexes, Indices
from romhom.blocks.replay import algebra
from romhom.blocks.replay.factors import load
from romhom.blocks.replay.flow import (
    GIVEN,
    SOLUTION,
    Job,
    darken,
    ends,
    flow,
    is_lit,
    is_needed,
    light,
    need,
    vectors,
)
from romhom.blocks.replay.loops import DONE, UNSOLVED, settle
from romhom.blocks.tables import Machine

# A task, with the flags that may be added to it.
LOAD, SCALED_ONLY, SOLVE, APPLY, TRANSPOSED = 1, 2, 4, 8, 16
# It ends as `settle` does, or else so, unless it is LOAD.
OUT_OF_RANGE = UNSOLVED + 1


def run(
    machine: Machine,
    task: int,
    count: int,
    given: Complexes,
    at: Indices,
    found: Complexes,
    read: Indices,
) -> int:
    """LOAD the values, or write to `found` what comes of `given`: A⁻¹·b to SOLVE, or G·x to APPLY.

    Both are flat, and hold `count` rows. Their columns are the unknowns numbered `at` and `read`,
    or all unknowns if none are numbered.
    """
    if task & LOAD:
        return load(machine, task & SCALED_ONLY != 0)
    if not (_in_range(machine, at) and _in_range(machine, read)):
        return OUT_OF_RANGE
    job, nodes, stages = Job(count, task & TRANSPOSED != 0), len(machine.nodes), len(machine.stages)
    links, solving = machine.stages[stages - 1]["end_link"], task & SOLVE != 0
    _find_needed(machine, job, read, links)
    _take_in(machine, job, given, at, solving)
    outcome = DONE
    if solving:
        for turn in range(stages):
            stage = machine.stages[stages - 1 - turn if job.transposed else turn]
            if not stage["cuts"]:
                first, end = stage["first_link"], stage["end_link"]
                flow(machine, job, SOLUTION, SOLUTION, first, end, 0, nodes)
            else:
                outcome = max(outcome, settle(machine, job, stage))
            if outcome == UNSOLVED:
                return outcome
    else:
        darken(machine, GIVEN, 0, nodes)
        flow(machine, job, GIVEN, SOLUTION, 0, links, 0, nodes)
    layer = SOLUTION if solving else GIVEN
    return max(outcome, _give_out(machine, job, layer, found, read, not solving))


def _in_range(machine: Machine, unknowns: Indices) -> bool:
    inside = True
    for index in range(len(unknowns)):
        inside &= 0 <= unknowns[index] < len(machine.owners)
    return inside


def _find_needed(machine: Machine, job: Job, read: Indices, links: int) -> None:
    for node in range(len(machine.nodes)):
        machine.nodes[node]["needed"] = len(read) == 0
    for index in range(len(read)):
        need(machine, machine.ports[machine.owners[read[index]]]["arrival"])
    for turn in range(links if len(read) else 0):
        target, source = ends(job, machine.steps[turn if job.transposed else links - 1 - turn])
        if is_needed(machine, target):
            need(machine, source)


def _take_in(machine: Machine, job: Job, given: Complexes, at: Indices, arriving: bool) -> None:
    """Set the SOLUTION to the caller's rows. Nodes that are given only zeros stay dark."""
    darken(machine, SOLUTION, 0, len(machine.nodes))
    for index in range(len(at) or len(machine.ports)):
        node, entry, size, theirs = _segment(machine, job, given, at, index, arriving)
        if not algebra.is_zero(theirs):
            held = vectors(machine, job, SOLUTION, node)
            if not light(machine, SOLUTION, node):
                algebra.clear(held)
            algebra.copy(algebra.part(held, 0, job.rows, entry, size), theirs, True)


def _give_out(
    machine: Machine, job: Job, layer: int, found: Complexes, read: Indices, arriving: bool
) -> int:
    """Write a layer to the caller's rows. It is UNSOLVED unless they are finite."""
    total = 0.0
    for index in range(len(read) or len(machine.ports)):
        node, entry, size, theirs = _segment(machine, job, found, read, index, arriving)
        if is_lit(machine, layer, node):
            ours = algebra.part(vectors(machine, job, layer, node), 0, job.rows, entry, size)
            algebra.copy(theirs, ours, False)
            total += algebra.magnitude(ours)
        else:
            algebra.clear(theirs)
    return DONE if total < math.inf else UNSOLVED


def _segment(
    machine: Machine, job: Job, rows: Complexes, unknowns: Indices, index: int, arriving: bool
) -> tuple[int, int, int, Complexes]:
    """Return a node, the first and the count of some entries there, and their columns of `rows`.

    They are those of one of the `unknowns`, or of a whole port if none are numbered.
    """
    if len(unknowns):
        port, width = machine.ports[machine.owners[unknowns[index]]], len(unknowns)
        column, entry, size = index, unknowns[index] - port["first"], 1
    else:
        port, width = machine.ports[index], len(machine.owners)
        column, entry, size = port["first"], 0, port["size"]
    node = port["arrival"] if arriving != job.transposed else port["departure"]
    return node, entry, size, algebra.window(rows, column, job.rows, size, width, 1)
