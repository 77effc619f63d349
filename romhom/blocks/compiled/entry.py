"""The replay as one function of integers, which can be called without Numba."""

from inspect import getmembers, isfunction
from typing import Any

import romhom.blocks.compiled.entrywise
import romhom.blocks.compiled.products  # noqa: F401  These take the place of NumPy's functions.
from romhom._support.compiling.jit import subroutine
from romhom.blocks.compiled.memory import flat, machine_at
from romhom.blocks.replay import factors, flow, loops, tasks

for _module in (factors, flow, loops, tasks):
    for _name, _function in getmembers(_module, isfunction):
        if _function.__module__ == _module.__name__:
            subroutine(_function)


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
    machine = machine_at(table)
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
