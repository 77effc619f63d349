"""The steady state of a strongly connected component, to rounding at every node."""

import math

from romhom._support.arrays import LANES, Complexes
from romhom.blocks.refinement import ERROR
from romhom.blocks.replay import algebra
from romhom.blocks.replay.factors import factor, matrix
from romhom.blocks.replay.flow import (
    CORRECTION,
    GIVEN,
    RESIDUAL,
    SOLUTION,
    Job,
    add,
    carry,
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
# The error at a node is measured against its own terms, and this share of the brightest node.
_FAINT = 1e-3
_ROUNDING = 1e-16

# How a solve ends, from the best. One that is DOUBTFUL has a small residual, and has lost digits.
DONE, DOUBTFUL, UNSOLVED = range(3)


def settle(machine: Machine, job: Job, stage: Record) -> int:
    """Turn what has flowed into a component into its solution. Tell how that ended."""
    first, end = stage["first_node"], stage["end_node"]
    reached = False
    for node in range(first, end):
        reached |= is_lit(machine, SOLUTION, node)
    if not (reached and is_needed(machine, first)):
        return DONE
    factor(machine, stage)
    darken(machine, GIVEN, first, end)
    add(machine, job, GIVEN, SOLUTION, first, end)
    _estimate(machine, job, stage, SOLUTION, GIVEN)
    # Every other node has just been computed from its own equation.
    low, high = _run(job, stage, False, False, True)
    solved = _is_solved(machine, job, stage, low, high, True)
    outcome = DONE if _is_accurate(machine, job, stage) else DOUBTFUL
    if solved:
        return outcome
    low, high = _run(job, stage, False, True, True)
    _is_solved(machine, job, stage, low, high, True)
    for _ in range(_REFINEMENTS):
        _drop_rounding(machine, job, low, high)
        _estimate(machine, job, stage, CORRECTION, RESIDUAL)
        add(machine, job, SOLUTION, CORRECTION, first, end)
        if _is_solved(machine, job, stage, low, high, False):
            return outcome
    return UNSOLVED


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
    _reach_cuts(machine, job, stage, into)
    low, high = _run(job, stage, False, True, False)
    darken(machine, into, low, high)
    add(machine, job, into, given, low, high)
    flow(machine, job, into, into, stage["first_link"], stage["end_link"], low, high)


def _reach_cuts(machine: Machine, job: Job, stage: Record, layer: int) -> None:
    """Turn the sources in a layer into the solution at the cuts."""
    first, end = stage["first_node"], stage["end_node"]
    flow(machine, job, layer, layer, stage["first_link"], stage["end_link"], first, end)
    low, high = _run(job, stage, False, True, False)
    darken(machine, layer, low, high)
    flow(machine, job, layer, layer, stage["first_correction"], stage["end_correction"], first, end)


def _is_accurate(machine: Machine, job: Job, stage: Record) -> bool:
    """Judge the error by the correction that the residuals at the cuts would bring."""
    low, high = _run(job, stage, True, False, False)
    _disturb(machine, job, stage)
    _reach_cuts(machine, job, stage, CORRECTION)
    accurate = True
    for node in range(low, high):
        for row in range(job.rows):
            allowed = ERROR * _size(machine, job, SOLUTION, node, row)
            accurate &= _size(machine, job, CORRECTION, node, row) <= allowed
    if accurate:
        return True
    # The terms at a cut may just cancel. What counts then is the effect on all other nodes.
    low, high = _run(job, stage, False, True, True)
    darken(machine, CORRECTION, low, high)
    flow(machine, job, CORRECTION, CORRECTION, stage["first_link"], stage["end_link"], low, high)
    _is_solved(machine, job, stage, low, high, True)
    accurate = True
    for row in range(job.rows):
        brightest = 0.0
        for node in range(stage["first_node"], stage["end_node"]):
            brightest = max(brightest, _size(machine, job, SOLUTION, node, row))
        for node in range(low, high):
            allowed = ERROR * (machine.scales[node * job.rows + row] + _FAINT * brightest)
            accurate &= _size(machine, job, CORRECTION, node, row) <= allowed
    return accurate


def _disturb(machine: Machine, job: Job, stage: Record) -> None:
    """Set the sources of a correction: the residuals at the cuts, and rounding.

    A residual can round to zero and hide an error. So the rounding of the solution at the cuts is
    added, and that of each term at the nodes of few unknowns, which is where gains can be large.
    """
    low, high = _run(job, stage, False, False, True)
    back = _run(job, stage, True, False, False)[0] - low
    darken(machine, CORRECTION, stage["first_node"], stage["end_node"])
    add(machine, job, CORRECTION, RESIDUAL, low, high)
    for node in range(low, high):
        if is_lit(machine, SOLUTION, node + back):
            out = vectors(machine, job, CORRECTION, node)
            found = vectors(machine, job, SOLUTION, node + back)
            algebra.scale(out, _ROUNDING + 0j, found, light(machine, CORRECTION, node))
    for index in range(stage["first_link"], stage["end_link"]):
        target, source = ends(job, machine.steps[index])
        if machine.nodes[target]["width"] == LANES and is_lit(machine, SOLUTION, source):
            share = _ROUNDING * complex(index * 7 % 11 / 5 - 0.9, index * 5 % 13 / 6 - 0.9)
            carry(machine, job, CORRECTION, SOLUTION, machine.steps[index], share)


def _is_solved(machine: Machine, job: Job, stage: Record, low: int, high: int, fresh: bool) -> bool:
    """Check the equations of a run of nodes, and leave their residuals."""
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
        for row in range(job.rows):
            if fresh:
                place = node * job.rows + row
                machine.scales[len(machine.scales) // 2 + place] = machine.scales[place]
            solved &= _is_rounding(machine, job, node, row)
    return solved


def _is_rounding(machine: Machine, job: Job, node: int, row: int) -> bool:
    place = node * job.rows + row
    at_first = machine.scales[len(machine.scales) // 2 + place]
    allowed = BACKWARD_ERROR * (machine.scales[place] + _DARK * at_first)
    return bool(_size(machine, job, RESIDUAL, node, row) <= allowed < math.inf)


def _drop_rounding(machine: Machine, job: Job, low: int, high: int) -> None:
    """Clear residuals that are mere rounding: their correction would only disturb faint nodes."""
    for node in range(low, high):
        kept = False
        for row in range(job.rows):
            if _is_rounding(machine, job, node, row):
                algebra.clear(_row(machine, job, RESIDUAL, node, row))
            else:
                kept = True
        if not kept:
            darken(machine, RESIDUAL, node, node + 1)


def _weigh(machine: Machine, job: Job, node: int, weight: float, layer: int, source: int) -> None:
    """Count a term, `weight` times the vector at `source`, in the scale of a node."""
    if is_lit(machine, layer, source):
        for row in range(job.rows):
            size = _size(machine, job, layer, source, row)
            machine.scales[node * job.rows + row] += weight * size


def _size(machine: Machine, job: Job, layer: int, node: int, row: int) -> float:
    if not is_lit(machine, layer, node):
        return 0.0
    return algebra.magnitude(_row(machine, job, layer, node, row))


def _row(machine: Machine, job: Job, layer: int, node: int, row: int) -> Complexes:
    return algebra.part(vectors(machine, job, layer, node), row, 1, 0, machine.nodes[node]["width"])


def _gain(machine: Machine, block: Record) -> float:
    body, number = machine.bodies[block["body"]], block["number"]
    if body["gain"] < 0:
        body["gain"] = algebra.gain(matrix(machine, body), body["dense"] != 0)
    return float(body["gain"] * (abs(number.real) + abs(number.imag)))
