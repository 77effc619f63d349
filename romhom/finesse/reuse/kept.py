"""A simulation that outlives its run, and catches up with the model at the start of the next."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
from finesse.simulations.simulation import BaseSimulation
from finesse.simulations.sparse.KLU import KLUSolver

from romhom.finesse.compat.shortcuts import nodes_listed_once
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of
from romhom.finesse.reuse.fingerprint import fingerprint
from romhom.finesse.solver.simulation import Simulation, beam_parameters

# Two traces whose beam parameters agree to this share are the same.
_ROUNDING = 1e-11


class _KLUSolver(KLUSolver):  # type: ignore[misc]
    """Unlike Finesse's compiled class, this one takes attributes."""


class KeptSimulation(Simulation):
    """Built by `start` and freed by `unbuild`. Finesse enters and leaves it once for each run.

    Between runs the model is as after any other: unbuilt, and with no parameter locked.
    """

    scalar_solver = _KLUSolver

    def __init__(self, model: Any, options: dict[str, Any], free: Iterable[Any]) -> None:
        super().__init__(model, "sim", options)
        self._free = list(free)
        self._is_new = True

    def start(self) -> bool:
        """Build with the free parameters tunable. Return whether the beams can be followed."""
        held = [parameter for parameter in self._free if not parameter.is_tunable]
        force_refill, self.model.force_refill = self.model.force_refill, True
        _make_tunable(held, True)
        try:
            super().__enter__()
        finally:
            self.model.force_refill = force_refill
            self.model._toggle_param_locks(False)
            _make_tunable(held, False)
        self._fingerprint = self._present_fingerprint()
        return self._retraces_as_new()

    def serves(self, options: dict[str, Any], tuned: Iterable[Any]) -> bool:
        """Tell whether it would give what a new build gives, for an action with these needs."""
        return (
            {id(each) for each in tuned} <= {id(each) for each in self._free}
            and _extra_nodes(options) <= _extra_nodes(self.simulation_options)
            and self._fingerprint == self._present_fingerprint()
            and self._retraces_as_new()
        )

    def __enter__(self) -> None:
        _make_tunable(self._free, True)
        self.model._toggle_param_locks(True)
        if self._is_new:
            self._is_new = False
            return
        if self.is_modal:
            self.read_beams()
            self.load_maps()
        self.run_carrier(force=True)
        if self.signal:
            self.run_signal(solve_noises=False)

    def __exit__(self, *exception: object) -> None:
        _make_tunable(self._free, False)
        # Only unbuilding lets a parameter become an expression again, so unbuild all but these.
        with ExitStack() as spared:
            for solver in filter(None, (self.carrier, self.signal)):
                solver.destruct = lambda: None
                spared.callback(delattr, solver, "destruct")
            BaseSimulation.unbuild(self)

    def _present_fingerprint(self) -> list[Any]:
        # Which frequencies couple, and which one a detector reads, is settled on building.
        frequencies = [float(each.f) for each in self.carrier_frequencies_to_use.frequencies]
        return [frequencies, *fingerprint(self.model, self._free)]

    def _retraces_as_new(self) -> bool:
        """Trace the beams as a sweep does, and tell whether a new build would have the same."""
        for parameter in self.changing_parameters:
            parameter._sync_cvalue_with_value()
        self.update_all_parameter_values()
        if not self.is_modal:
            return True
        self.update_cavities()
        self.trace_beam()
        new = self.model.beam_trace(**self.model.sim_initial_trace_args)
        with nodes_listed_once(self.model):
            ours = [beam_parameters(self.get_q(node)) for node in self.trace_node_index]
        theirs = [beam_parameters(new[node]) for node in self.trace_node_index]
        return bool(np.allclose(ours, theirs, rtol=_ROUNDING, atol=0))


def can_be_kept(model: Any) -> bool:
    """Tell whether every cavity is stable, and every map one that we can exchange."""
    if model.is_modal:
        model._update_symbolic_abcds()
        if not all(cavity.is_stable for cavity in model.cavities):
            return False
    return not any(
        maps.obstacle(element) or maps.sets_a_lens(data)
        for element in model.elements.values()
        if (data := map_of(element)) is not None
    )


def _make_tunable(parameters: Iterable[Any], tunable: bool) -> None:
    for parameter in parameters:
        parameter.is_tunable = tunable


def _extra_nodes(options: dict[str, Any]) -> set[str]:
    return {
        str(getattr(node, "full_name", node))
        for key in ("extra_input_nodes", "extra_output_nodes")
        for node in options.get(key, ())
    }
