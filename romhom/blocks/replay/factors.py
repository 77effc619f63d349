"""Taking the caller's numbers, and redoing the operations that depend on those that changed."""

from romhom._support.arrays import Complexes
from romhom.blocks.layout import DENSE, SCALED
from romhom.blocks.replay import algebra
from romhom.blocks.tables import ABSENT, FULL, NARROW, PRODUCT, SPLIT, SUM, Machine, Record

# What `load` finds, from the least news to the most.
SAME, CHANGED, WIDER = range(3)


def load(machine: Machine, scaled_only: bool) -> int:
    """Read the links' values. If one has outgrown its form, note the new one, and return WIDER."""
    clock, outcome = machine.clock[0], SAME
    now = clock["now"] + 1
    for index in range(len(machine.links)):
        link, block = machine.links[index], machine.blocks[index]
        if scaled_only and link["kind"] != SCALED:
            continue
        body = machine.bodies[block["body"]]
        form = FULL if link["form"] == FULL else _form(machine, link)
        if form > link["form"]:
            link["form"], outcome = form, WIDER
        elif link["form"] != ABSENT:
            if link["kind"] == SCALED:
                number = -machine.values[link["offset"]]
                if number != block["number"]:
                    block["number"], block["changed"] = number, now
            elif _copy(machine, link, body):
                body["changed"], body["gain"] = now, -1.0
        if block["changed"] == now or body["changed"] == now:
            link["changes"] += 1
            outcome = max(outcome, CHANGED)
    if outcome != SAME:
        clock["now"] = now
    return outcome


def _form(machine: Machine, link: Record) -> int:
    """Return the form that a link's values need, or any that is no wider than the one it has."""
    if link["kind"] == SCALED:
        return ABSENT if machine.values[link["offset"]] == 0 else FULL
    if link["kind"] == DENSE:
        entries = _entries(machine, link, True)
        if link["rows"] != link["columns"]:
            return ABSENT if algebra.is_zero(entries) else FULL
        if not algebra.is_diagonal(entries):
            return FULL
    if link["form"] == ABSENT and algebra.is_zero(_entries(machine, link, False)):
        return ABSENT
    return NARROW


def _entries(machine: Machine, link: Record, whole: bool) -> Complexes:
    """Return the caller's block, or else its diagonal."""
    start, rows, down, across = link["offset"], link["rows"], link["down"], link["across"]
    if whole:
        return algebra.window(machine.values, start, rows, link["columns"], down, across)
    return algebra.window(machine.values, start, 1, rows, 0, down + across)


def _copy(machine: Machine, link: Record, body: Record) -> bool:
    kept = algebra.window(
        machine.store, body["start"], body["rows"], body["columns"], body["width"], 1
    )
    return algebra.copy_changes(kept, _entries(machine, link, body["dense"] != 0))


def matrix(machine: Machine, body: Record) -> Complexes:
    """Return the entries of a body, with their padding."""
    return algebra.window(
        machine.store, body["start"], body["rows"], body["width"], body["width"], 1
    )


def factor(machine: Machine, stage: Record) -> None:
    """Bring the results of a stage's operations up to date.

    Numbers multiply apart from bodies. So tuning a mirror, or changing the frequency in a space,
    costs no product of matrices until the round trip that it lies in is closed.
    """
    clock = machine.clock[0]
    since, now = stage["factored"], clock["now"]
    if since == now:
        return
    for index in range(stage["first_operation"], stage["end_operation"]):
        operation = machine.operations[index]
        kind, result = operation["kind"], machine.blocks[operation["result"]]
        left, right = machine.blocks[operation["left"]], machine.blocks[operation["right"]]
        a, b = machine.bodies[left["body"]], machine.bodies[right["body"]]
        new_bodies = max(a["changed"], b["changed"]) > since
        if not new_bodies and max(left["changed"], right["changed"]) <= since:
            continue
        body = machine.bodies[result["body"]]
        out, first, second = matrix(machine, body), matrix(machine, a), matrix(machine, b)
        work = body["rows"] * body["width"]
        if kind == PRODUCT:
            result["number"], result["changed"] = left["number"] * right["number"], now
            if not new_bodies:
                continue
            if not b["dense"]:
                algebra.scale_columns(out, 1 + 0j, first, second, False)
            elif not a["dense"]:
                algebra.scale_rows(out, first, second)
            else:
                algebra.multiply(out, 1 + 0j, first, second, False)
                work *= b["rows"]
        elif kind == SPLIT:
            ratio = algebra.proportion(first, out)
            result["number"], result["changed"] = left["number"] * (ratio if ratio != 0 else 1), now
            if ratio != 0:
                continue
            algebra.scale(out, 1 + 0j, first, False)
        elif kind == SUM:
            algebra.scale(out, left["number"], first, False)
            if a["dense"] == b["dense"]:
                algebra.scale(out, right["number"], second, True)
            else:
                algebra.add_to_diagonal(out, right["number"], second)
        elif a["dense"]:
            algebra.close(out, left["number"], first, machine.room, machine.pivots)
            work *= a["rows"]
        else:
            algebra.close_diagonal(out, left["number"], first)
        body["changed"] = now
        clock["work"] += work
    stage["factored"] = now
