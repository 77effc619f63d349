"""A number that can be turned: how to shift it, and which others can share its simulation."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import networkx as nx
from finesse.components import Surface

from romhom.errors import RomhomError
from romhom.finesse.compat.coincidences import is_frequency
from romhom.finesse.reuse.links import moves_beams


@dataclass(frozen=True, eq=False)
class Knob:
    """`parameters` that move by the same amount: one, or the two radii of an `Rc`."""

    name: str
    parameters: tuple[Any, ...]
    followers: frozenset[Any]
    """The parameters whose expressions depend on these."""

    @classmethod
    def of(cls, name: str, parameters: Iterable[Any], links: Any) -> "Knob":
        """Check the `parameters`. `links` is the model's symbolic network."""
        parameters = tuple(parameters)
        knob = cls(name, parameters, followers_of(parameters, links))
        for parameter in parameters:
            knob._check(parameter)
        return knob

    @property
    def is_frozen(self) -> bool:
        """Whether Finesse forbids it to change in a built simulation."""
        return not all(p.changeable_during_simulation for p in (*self.parameters, *self.followers))

    @property
    def step(self) -> float:
        """A first guess of a step over which the equations are smooth."""
        parameter = self.parameters[0]
        if parameter.units.lower().startswith("deg"):
            return 0.06
        # A tiny value tells nothing of the scale: it may be a lock's feedback that is nearly 0.
        # A frequency's step must survive being added to a modulator's.
        moved = parameter, *self.followers
        least = 1.0 if any(map(is_frequency, moved)) else 1e-6
        # A recycling cavity is within a thousandth of instability, and crossing that costs builds.
        share = 1.5e-4 if any(map(moves_beams, moved)) else 2e-3
        return max(share * abs(float(parameter.eval())), least)

    @property
    def longest_step(self) -> float:
        """The limit for a knob that changes nothing, since Finesse fails on absurd lengths."""
        if any(map(moves_beams, (*self.parameters, *self.followers))):
            return 100 * max(abs(float(self.parameters[0].eval())), 1.0)
        return math.inf

    def moved(self, parameter: Any, number: float, amount: float) -> float:
        """Return what becomes of the value `number` of one of the `parameters`."""
        return number + amount

    def rate(self, parameter: Any) -> float:
        """Return the derivative of `moved`, or 0 for another parameter."""
        return float(any(parameter is each for each in self.parameters))

    def cuts(self, other: "Knob") -> bool:
        """Tell whether a number in the place of this knob's expression cuts a link of `other`."""
        return not other.followers.isdisjoint(self.parameters)

    @contextmanager
    def shifted(self, amount: float) -> Iterator[None]:
        """Add `amount`. A parameter that is an expression is a plain number meanwhile."""
        former = [(each, each.value, float(each.eval())) for each in self.parameters]
        try:
            for parameter, _, number in former:
                _assign(parameter, self.moved(parameter, number, amount) if amount else number)
            yield
        finally:
            for parameter, value, _ in former:
                _assign(parameter, value)

    def _check(self, parameter: Any) -> None:
        if parameter.datatype is not float:
            raise RomhomError(
                f"{self.name} takes only whole numbers or a few fixed values, so nothing has a "
                "derivative with respect to it. Leave it out of wrt."
            )
        value = parameter.eval()
        if value is None or isinstance(value, complex) or not math.isfinite(value):
            flat = ", such as the inverse of a variable of 1e-30" if value == math.inf else ""
            raise RomhomError(
                f"{self.name} is {value}, and a derivative needs a finite real number. Give it "
                f"one{flat}."
            )
        owner = parameter.owner
        is_share = isinstance(owner, Surface) and parameter.name in ("R", "T", "L")
        if is_share and self.followers.isdisjoint((owner.R, owner.T, owner.L)):
            raise RomhomError(
                f"{self.name} cannot change, since R + T + L must stay 1 and neither of the "
                f"others follows it. Give it and one other to {owner.name}.set_RTL."
            )


def followers_of(parameters: Iterable[Any], links: Any) -> frozenset[Any]:
    """Return the parameters whose expressions depend on these, in a model's symbolic network."""
    return frozenset().union(*(nx.descendants(links, each) for each in parameters if each in links))


def batches(knobs: Iterable[Knob]) -> list[list[Knob]]:
    """Group the knobs that one simulation can serve. There is always a first group."""
    groups: list[list[Knob]] = [[]]
    for knob in knobs:
        for group in groups:
            if not any(knob.cuts(other) or other.cuts(knob) for other in group):
                group.append(knob)
                break
        else:
            groups.append([knob])
    return groups


def _assign(parameter: Any, value: Any) -> None:
    with parameter.unlocked():
        parameter.value = value
