"""The steady state of a strongly connected component, to rounding at every node."""

import math

from romhom._support.arrays import Complexes
from romhom.blocks.replay import algebra
from romhom.blocks.replay.factors import factor, matrix
from romhom.blocks.replay.flow import (
    CORRECTION,
    GIVEN,
    RESIDUAL,
    SOLUTION,
    Job,
    add,
    darken,
    ends,
    flow,
    is_lit,
    is_needed,
    light,
    vectors,
)
from romhom.blocks.tables import Machine, Record

# The residual at each node, relative to the terms that meet there, that ends the refinement.
BACKWARD_ERROR = 1e-14
_REFINEMENTS = 5
# A node that should be dark holds only rounding, which each refinement shrinks, so no relative
# residual can be asked of it. It is measured against this share of what it held at first.
_DARK = 1e-9


def settle(machine: Machine, job: Job, stage: Record) -> bool:
    """Turn what has flowed into a component into its solution. Tell whether that succeeded."""
    first, end = stage["first_node"], stage["end_node"]
    reached = False
    for node in range(first, end):
        reached |= is_lit(machine, SOLUTION, node)
    if not (reached and is_needed(machine, first)):
        return True
    factor(machine, stage)
    darken(machine, GIVEN, first, end)
    add(machine, job, GIVEN, SOLUTION, first, end)
    _estimate(machine, job, stage, SOLUTION, GIVEN)
    # Every other node has just been computed from its own equation.
    low, high = _run(job, stage, False, False, True)
    if _is_solved(machine, job, stage, low, high, True):
        return True
    low, high = _run(job, stage, False, True, True)
    _is_solved(machine, job, stage, low, high, True)
    for _ in range(_REFINEMENTS):
        _estimate(machine, job, stage, CORRECTION, RESIDUAL)
        add(machine, job, SOLUTION, CORRECTION, first, end)
        if _is_solved(machine, job, stage, low, high, False):
            return True
    return False


def _run(job: Job, stage: Record, departures: bool, inner: bool, arrivals: bool) -> tuple[int, int]:
    """Return the run of nodes of these sorts. In the transpose, light departs from arrivals."""
    first, end, cuts = stage["first_node"], stage["end_node"], stage["cuts"]
    head, tail = (arrivals, departures) if job.transposed else (departures, arrivals)
    low = first if head else first + cuts if inner else end - cuts
    return low, end if tail else end - cuts if inner else first + cuts


def _estimate(machine: Machine, job: Job, stage: Record, into: int, given: int) -> None:
    """Solve once: go round to the cuts, apply the factors there, and go round from the cuts."""
    first, end = stage["first_node"], stage["end_node"]
    darken(machine, into, first, end)
    add(machine, job, into, given, first, end)
    flow(machine, job, into, into, stage["first_link"], stage["end_link"], first, end)
    low, high = _run(job, stage, False, True, False)
    darken(machine, into, low, high)
    flow(machine, job, into, into, stage["first_correction"], stage["end_correction"], first, end)
    darken(machine, into, low, high)
    add(machine, job, into, given, low, high)
    flow(machine, job, into, into, stage["first_link"], stage["end_link"], low, high)


def _is_solved(machine: Machine, job: Job, stage: Record, low: int, high: int, fresh: bool) -> bool:
    """Check the equations of a run of nodes, and leave the residuals that are more than rounding.

    To correct the others too would only bring new rounding to the nodes that are faint.
    """
    first, end, cuts = stage["first_node"], stage["end_node"], stage["cuts"]
    darken(machine, RESIDUAL, first, end)
    add(machine, job, RESIDUAL, GIVEN, low, high)
    flow(machine, job, RESIDUAL, SOLUTION, stage["first_link"], stage["end_link"], low, high)
    for place in range(low * job.rows, high * job.rows):
        machine.scales[place] = 0
    for index in range(stage["first_link"], stage["end_link"]):
        target, source = ends(job, machine.steps[index])
        if low <= target < high:
            weight = _gain(machine, machine.blocks[machine.steps[index]["block"]])
            _weigh(machine, job, target, weight, SOLUTION, source)
    solved, apart = True, end - cuts - first
    for node in range(low, high):
        # The solution at a cut is what departs from it.
        own = node + apart if node < first + cuts else node - apart if node >= end - cuts else node
        if is_lit(machine, SOLUTION, own):
            residual, found = (
                vectors(machine, job, RESIDUAL, node),
                vectors(machine, job, SOLUTION, own),
            )
            algebra.scale(residual, -1 + 0j, found, light(machine, RESIDUAL, node))
        _weigh(machine, job, node, 1.0, SOLUTION, own)
        _weigh(machine, job, node, 1.0, GIVEN, node)
        if _is_rounding(machine, job, node, fresh):
            darken(machine, RESIDUAL, node, node + 1)
        else:
            solved = False
    return solved


def _is_rounding(machine: Machine, job: Job, node: int, fresh: bool) -> bool:
    """Clear those of a node's residuals that are mere rounding. Tell whether all are."""
    small = True
    for row in range(job.rows):
        place = node * job.rows + row
        scale, at_first = machine.scales[place], len(machine.scales) // 2 + place
        if fresh:
            machine.scales[at_first] = scale
        if is_lit(machine, RESIDUAL, node):
            residual = _row(machine, job, RESIDUAL, node, row)
            allowed = BACKWARD_ERROR * (scale + _DARK * machine.scales[at_first])
            if algebra.magnitude(residual) <= allowed < math.inf:
                algebra.clear(residual)
            else:
                small = False
    return small


def _weigh(machine: Machine, job: Job, node: int, weight: float, layer: int, source: int) -> None:
    """Count a term, `weight` times the vector at `source`, in the scale of a node."""
    if is_lit(machine, layer, source):
        for row in range(job.rows):
            size = algebra.magnitude(_row(machine, job, layer, source, row))
            machine.scales[node * job.rows + row] += weight * size


def _row(machine: Machine, job: Job, layer: int, node: int, row: int) -> Complexes:
    return algebra.part(vectors(machine, job, layer, node), row, 1, 0, machine.nodes[node]["width"])


def _gain(machine: Machine, block: Record) -> float:
    body, number = machine.bodies[block["body"]], block["number"]
    if body["gain"] < 0:
        body["gain"] = algebra.gain(matrix(machine, body), body["dense"] != 0)
    return float(body["gain"] * (abs(number.real) + abs(number.imag)))
