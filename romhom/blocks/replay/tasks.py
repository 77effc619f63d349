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
from romhom.blocks.replay.loops import settle
from romhom.blocks.tables import Machine

# A task, with the flags that may be added to it.
LOAD, SOLVE, APPLY, TRANSPOSED = 1, 2, 4, 8
# How it ends, unless it is LOAD.
DONE, UNSOLVED, OUT_OF_RANGE = range(3)
_ARRIVING, _DEPARTING = range(2)
_IN, _OUT = range(2)


def run(
    machine: Machine,
    task: int,
    count: int,
    given: Complexes,
    at: Indices,
    found: Complexes,
    read: Indices,
) -> int:
    """LOAD the values, or add to `found` what comes of `given`: A⁻¹·b to SOLVE, or G·x to APPLY.

    Both are flat, and hold `count` rows. Their columns are the unknowns numbered `at` and `read`,
    or all unknowns if none are numbered.
    """
    if task == LOAD:
        return load(machine)
    if not (_in_range(machine, at) and _in_range(machine, read)):
        return OUT_OF_RANGE
    job, nodes, stages = Job(count, task & TRANSPOSED != 0), len(machine.nodes), len(machine.stages)
    links, solving = machine.stages[stages - 1]["end_link"], task & SOLVE != 0
    _find_needed(machine, job, read, links)
    darken(machine, SOLUTION, 0, nodes)
    _exchange(machine, job, SOLUTION, given, at, _ARRIVING if solving else _DEPARTING, _IN)
    if solving:
        for turn in range(stages):
            stage = machine.stages[stages - 1 - turn if job.transposed else turn]
            if not stage["cuts"]:
                first, end = stage["first_link"], stage["end_link"]
                flow(machine, job, SOLUTION, SOLUTION, first, end, 0, nodes)
            elif not settle(machine, job, stage):
                return UNSOLVED
    else:
        darken(machine, GIVEN, 0, nodes)
        flow(machine, job, GIVEN, SOLUTION, 0, links, 0, nodes)
    layer, side = (SOLUTION, _DEPARTING) if solving else (GIVEN, _ARRIVING)
    _exchange(machine, job, layer, found, read, side, _OUT)
    total = algebra.magnitude(algebra.window(found, 0, 1, len(found), 0, 1))
    return DONE if total < math.inf else UNSOLVED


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


def _exchange(
    machine: Machine, job: Job, layer: int, rows: Complexes, unknowns: Indices, side: int, way: int
) -> None:
    """Add the caller's `rows` to the vectors at the nodes, or the other `way` round."""
    numbered = len(unknowns) > 0
    width = len(unknowns) if numbered else len(machine.owners)
    for index in range(len(unknowns) if numbered else len(machine.ports)):
        port = machine.ports[machine.owners[unknowns[index]] if numbered else index]
        column, entry, size = port["first"], 0, port["size"]
        if numbered:
            column, entry, size = index, unknowns[index] - port["first"], 1
        node = port["arrival"] if (side == _ARRIVING) != job.transposed else port["departure"]
        held = vectors(machine, job, layer, node)
        ours = algebra.part(held, 0, job.count, entry, size)
        theirs = algebra.window(rows, column, job.count, size, width, 1)
        if way == _OUT:
            if is_lit(machine, layer, node):
                algebra.add_entries(theirs, ours)
        elif not algebra.is_zero(theirs):
            if not light(machine, layer, node):
                algebra.clear(held)
            algebra.add_entries(ours, theirs)
