"""What the plug-in has done: counts of runs, builds and checks, for users to read."""

import time
from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from romhom._support.checks import warn

_CAUSES_SHOWN = 8
# Builds for one reason draw the hint when they are this many, and have taken this many seconds.
_MANY, _LONG = 20, 10.0


@dataclass
class Report:
    """What has gone through romhom. `print` gives it as a few lines.

    Attributes
    ----------
    runs, builds, points, checked : int
        Calls of `Model.run`, simulations that were built, points that were solved, and those of
        them that `check` compared with stock Finesse.
    disagreements : list
        What those comparisons found.
    causes : dict
        By the reason for a build, how many there were.
    seconds : dict
        By the same reasons, the time that those builds took.
    left : dict
        Its keys say what was left to Finesse, and why.
    """

    runs: int = 0
    builds: int = 0
    points: int = 0
    checked: int = 0
    disagreements: list[Any] = field(default_factory=list)
    causes: Counter[str] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    left: dict[str, None] = field(default_factory=dict)

    def count_build(self, reason: str, seconds: float) -> None:
        """Count one build, which took `seconds`."""
        self.builds += 1
        self.causes[reason] += 1
        self.seconds[reason] += seconds

    def __str__(self) -> str:
        counts = map(_counted, (self.runs, self.points, self.builds), ("run", "point", "build"))
        lines = [f"romhom: {', '.join(counts)}."]
        reasons = sorted(self.causes, key=self.seconds.__getitem__, reverse=True)
        for each in reasons[:_CAUSES_SHOWN]:
            count = _counted(self.causes[each], "build")
            lines.append(f"  {count} in {self.seconds[each]:.3g} s: {each}")
        if rest := reasons[_CAUSES_SHOWN:]:
            lines.append(
                f"  {_counted(sum(map(self.causes.__getitem__, rest)), 'build')} for other reasons"
            )
        lines += [f"Left to Finesse: {each}." for each in self.left]
        if self.checked:
            found = _counted(len(self.disagreements), "disagreement")
            lines.append(
                f"Checked {_counted(self.checked, 'point')} against stock Finesse: {found}."
            )
        return "\n".join(lines + [f"  {each}" for each in self.disagreements])


current = [Report()]
"""The report that is being filled."""


def report() -> Report:
    """Return what has gone through romhom since the last `enable` or `enabled`.

    Returns
    -------
    Report
        The counts `runs`, `builds`, `points` and `checked`, and the list `disagreements`. Printed,
        it also gives each cause of a build, with its count and its time. Later runs leave it as is.
    """
    return deepcopy(current[0])


class Hint:
    """Says once when one model's builds take most of the time since its first."""

    def __init__(self) -> None:
        self._builds, self._start, self._is_given = Report(), time.perf_counter(), False

    def count_build(self, reason: str, seconds: float) -> None:
        """Count one build, and warn if it is time to."""
        self._builds.count_build(reason, seconds)
        count, spent = self._builds.causes[reason], self._builds.seconds[reason]
        is_most = spent > (time.perf_counter() - self._start) / 2
        if count >= _MANY and spent >= _LONG and is_most and not self._is_given:
            self._is_given = True
            warn(
                f"Most of the time goes into building this model again: {count} times in "
                f"{spent:.0f} s, because {reason}. The results are right. "
                "print(romhom.finesse.report()) lists every cause."
            )


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
