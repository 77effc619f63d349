"""The numbers of a point, by name, read in the same way from our simulation and from stock's."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from finesse import detectors
from finesse.detectors.compute.gaussian import CavityProperty

from romhom._support.arrays import Complexes
from romhom.finesse.compat.private import simulated_as


class Reading(NamedTuple):
    """One output."""

    values: Complexes
    is_of_light: bool = True
    """False for a figure of the beam or of an optic, which no solve enters."""


Readings: TypeAlias = dict[str, Reading]


def of_detectors(simulation: Any, *, carrier: bool, signals: bool, noises: bool) -> Readings:
    """Read the detectors and readouts whose last step is one of those that are named."""
    found = {}
    for each in (*simulation.detector_workspaces, *simulation.readout_workspaces):
        is_due = noises if each.needs_noise else signals if each.needs_signal else carrier
        if is_due and each.oinfo.name not in found and _is_comparable(each):
            needs_solve = each.needs_carrier or each.needs_signal or each.needs_noise
            found[each.oinfo.name] = Reading(
                _numbers(each.get_output()), needs_solve and getattr(each.owner, "needs_fields", 1)
            )
    return found


def _numbers(output: Any) -> Complexes:
    values = np.array(output)
    if values.dtype == object:
        values = np.array([getattr(each, "q", each) for each in values.flat])
    return values.astype(np.complex128)


def _is_comparable(workspace: Any) -> bool:
    """Leave out what stock gets wrong, a search's result, and what may notice being read."""
    detector = workspace.owner
    return (
        simulated_as(detector) not in (None, detectors.OptimalQ)
        and getattr(detector, "detecting", None) is not CavityProperty.POLE
        and all(map(_is_comparable, getattr(workspace, "dws", ())))  # Those of a `mathd`.
    )
