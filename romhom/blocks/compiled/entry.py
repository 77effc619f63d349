"""The replay as one function of integers, which can be called without Numba."""

from inspect import getmembers, isfunction
from typing import Any

import romhom.blocks.compiled.kernels  # noqa: F401  They take the place of NumPy's.
from romhom._support.jit import part_of
from romhom._support.lanes import flat, unpacked
from romhom.blocks.replay import factors, flow, loops, tasks
from romhom.blocks.tables import EMPTY

# These are called from several places, and hold loops. All other functions leave no call.
_CALLED = {"add", "flow", "_estimate", "_is_solved", "settle", "factor", "load"}

for _module in (factors, flow, loops, tasks):
    for _name, _function in getmembers(_module, isfunction):
        if _function.__module__ == _module.__name__:
            part_of(inline=_name not in _CALLED)(_function)

_machine_at = unpacked(EMPTY)


def run(
    table: int,
    task: int,
    count: int,
    given: int,
    at: int,
    inputs: int,
    found: int,
    read: int,
    outputs: int,
) -> Any:
    """Call `tasks.run` with the arrays at these addresses. `table` holds those of the machine's."""
    machine = _machine_at(table)
    unknowns = len(machine.owners)
    return tasks.run(
        machine,
        task,
        count,
        flat(machine.values, given, count * (inputs if inputs else unknowns)),
        flat(machine.owners, at, inputs),
        flat(machine.values, found, count * (outputs if outputs else unknowns)),
        flat(machine.owners, read, outputs),
    )
