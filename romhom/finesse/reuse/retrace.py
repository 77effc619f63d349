"""Whether Finesse's retrace in a built simulation gives what a new trace would.

A new trace walks every tree of the model's forest, and a retrace only those that Finesse takes for
changing. We walk both with names in place of numbers. If each beam that can move is reached by the
same steps from beams that are up to date, the two agree for all values of the parameters.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from finesse.components import Cavity
from finesse.detectors import CavityPropertyDetector
from finesse.symbols import Symbol


class _Beam(NamedTuple):
    steps: int
    """Stands for the steps that led here. Its negative is the reversed beam, and 0 a wrong one."""
    causes: frozenset[int]
    """The ids of the changing parameters on the way."""


class Retrace:
    """The reach of the changing parameters, for a simulation whose first trace is done."""

    def __init__(self, simulation: Any) -> None:
        model, self._steps = simulation.model, dict[tuple[int, int], int]()
        self._symmetric = model.trace_forest.symmetric
        shaping = [each for each in simulation.changing_parameters if each.is_geometric]
        self._shaped = {id(each.owner) for each in shaping}
        self.cavities = {
            cavity: frozenset(id(each) for each in shaping if id(each.owner) in on_path)
            for cavity in (model.cavities if shaping else ())
            if self._shaped & (on_path := set(map(id, cavity.path.components)))
        }
        """Those whose shape can change, each with the ids of the parameters that change it."""
        self.causes: dict[Any, frozenset[int]] = {}
        """By node, the ids of the parameters that move its beam."""
        self.missed: set[int] = set()
        """The ids of the parameters that the simulation would not follow."""
        if simulation.is_modal and (shaping or any(g.is_changing for g in model.gausses.values())):
            self._compare(model.trace_forest, simulation.trace_forest)
        followed = {id(tree.dependency) for tree in simulation.trace_forest if tree.is_source}
        for each in model.detectors if self.cavities else ():
            if isinstance(each, CavityPropertyDetector) and id(each.cavity) not in followed:
                self.missed |= self.cavities.get(each.cavity, set())

    def _compare(self, whole: Any, changing: Any) -> None:
        new = self._walk(whole, {}, is_retrace=False)
        self.causes = {node: beam.causes for node, beam in new.items() if beam.causes}
        stale = {node: _Beam(0, causes) for node, causes in self.causes.items()}
        for node, beam in self._walk(changing, new | stale, is_retrace=True).items():
            if beam.steps != new[node].steps:
                self.missed |= beam.causes | new[node].causes or set().union(*self.causes.values())

    def _walk(self, forest: Any, beams: dict[Any, _Beam], is_retrace: bool) -> dict[Any, _Beam]:
        def put(tree: Any, before: int, causes: frozenset[int]) -> None:
            steps = before and self._steps.setdefault((id(tree), before), len(self._steps) + 1)
            beams[tree.node] = _Beam(steps, causes)
            if self._symmetric:
                beams[tree.node.opposite] = _Beam(-steps, causes)

        def propagate(tree: Any) -> None:
            before, causes = beams[tree.node]
            for side, branch in (("left", tree.left), ("right", tree.right)):
                if branch is not None:
                    put(branch, before, causes.union(self._in_ray_matrices(tree, side)))
                    propagate(branch)

        for tree in forest:
            if tree.is_source and isinstance(tree.dependency, Cavity):
                # A retrace leaves the refractive index out of an eigenmode.
                is_right = not is_retrace or tree.nr == 1
                put(tree, int(is_right), self.cavities.get(tree.dependency, frozenset()))
            elif tree.is_source:
                put(tree, 1, frozenset(id(p) for p in tree.dependency.parameters if p.is_changing))
            propagate(tree)
        return beams

    def _in_ray_matrices(self, tree: Any, side: str) -> Iterable[int]:
        ask = getattr(tree, f"{side}_abcd_x_target")
        if ask is None or id(ask.__self__) not in self._shaped:
            return ()
        matrices = [np.asarray(getattr(tree, f"sym_{side}_abcd_{axis}")) for axis in "xy"]
        symbols = (each for each in np.ravel(matrices) if isinstance(each, Symbol))
        return [id(r.parameter) for each in symbols for r in each.parameters() if r.is_changing]
