"""Vectors at the nodes, and the steps that carry them along links."""

from typing import NamedTuple

from romhom._support.arrays import Complexes
from romhom.blocks.replay import algebra
from romhom.blocks.replay.factors import matrix
from romhom.blocks.tables import Machine, Record

# The layers of vectors.
SOLUTION, GIVEN, RESIDUAL, CORRECTION = range(4)


class Job(NamedTuple):
    """A solve, whose right-hand sides are the `rows` of each node's vectors."""

    rows: int
    transposed: bool


def vectors(machine: Machine, job: Job, layer: int, node: int) -> Complexes:
    """Return the vectors at a node, [right-hand side, entry]."""
    place, last = machine.nodes[node], machine.nodes[len(machine.nodes) - 1]
    start = (layer * (last["start"] + last["width"]) + place["start"]) * job.rows
    return algebra.window(machine.vectors, start, job.rows, place["width"], place["width"], 1)


def is_lit(machine: Machine, layer: int, node: int) -> bool:
    return bool(machine.lit[layer * len(machine.nodes) + node] != 0)


def light(machine: Machine, layer: int, node: int) -> bool:
    """Note that a node is about to be written. Tell whether it holds something to add to."""
    was_lit = is_lit(machine, layer, node)
    machine.lit[layer * len(machine.nodes) + node] = 1
    return was_lit


def darken(machine: Machine, layer: int, first: int, end: int) -> None:
    """Set a run of nodes to zero."""
    for node in range(first, end):
        machine.lit[layer * len(machine.nodes) + node] = 0


def add(machine: Machine, job: Job, into: int, layer: int, first: int, end: int) -> None:
    """Add a run of nodes in one `layer` to those in another."""
    for node in range(first, end):
        if is_lit(machine, layer, node):
            out, source = vectors(machine, job, into, node), vectors(machine, job, layer, node)
            algebra.scale(out, 1 + 0j, source, light(machine, into, node))


def ends(job: Job, step: Record) -> tuple[int, int]:
    """Return the target and the source of a step."""
    return (step["source"], step["target"]) if job.transposed else (step["target"], step["source"])


def flow(
    machine: Machine, job: Job, into: int, layer: int, first: int, end: int, low: int, high: int
) -> None:
    """Take a run of steps from one `layer` into the same or another.

    Only those are taken that start at a lit node, and end at a needed one from `low` to `high`.
    """
    for turn in range(first, end):
        step = machine.steps[first + end - 1 - turn if job.transposed else turn]
        target, source = ends(job, step)
        if not (is_lit(machine, layer, source) and low <= target < high):
            continue
        if is_needed(machine, target):
            carry(machine, job, into, layer, step, 1 + 0j)


def carry(machine: Machine, job: Job, into: int, layer: int, step: Record, share: complex) -> None:
    """Take one step, from a node that is lit. Only a `share` of what it carries arrives."""
    block = machine.blocks[step["block"]]
    if block["number"] == 0:
        return
    target, source = ends(job, step)
    body, number = machine.bodies[block["body"]], share * block["number"]
    out, given = vectors(machine, job, into, target), vectors(machine, job, layer, source)
    adding = light(machine, into, target)
    if not body["dense"]:
        algebra.scale_columns(out, number, given, matrix(machine, body), adding)
    elif job.transposed:
        algebra.multiply(out, number, given, matrix(machine, body), adding)
    else:
        algebra.multiply_transposed(out, number, given, matrix(machine, body), adding)


def is_needed(machine: Machine, node: int) -> bool:
    """Tell whether anything that is read depends on a node, as noted for its component."""
    return bool(machine.nodes[machine.nodes[node]["component"]]["needed"] != 0)


def need(machine: Machine, node: int) -> None:
    machine.nodes[machine.nodes[node]["component"]]["needed"] = 1
