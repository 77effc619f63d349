"""Models and actions that nobody chose, from the differential test's vocabulary, beside stock.

`python -m benchmarks.drawn SEED` prints the script of one of them.
"""

import gc
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from finesse import Model

import romhom.finesse
from benchmarks.measure import Comparison
from tests.romhom.finesse.differential.oracle import Oracle, edited, names, readings
from tests.romhom.finesse.differential.session import Session
from tests.romhom.finesse.differential.studies import draw_action
from tests.romhom.finesse.differential.trial import HEADER, distance, quiet

DRAWS = 200
LONG = 0.05
"""The targets are for what takes stock Finesse longer than so many seconds."""
TARGET, TARGET_WHERE_STOCK_IS_WRONG = 0.5, 0.25


@dataclass(frozen=True)
class Draw:
    """The lines that make a model, and an action as text."""

    seed: int
    lines: list[str]
    action: str

    @classmethod
    def of(cls, seed: int, points: int | None = None) -> "Draw":
        """Return the draw of that seed. Its sweeps have 100 to 600 points, or else `points`."""
        session = Session(f"benchmark {seed}".encode())
        session.trial.close()
        parameters = session.changeable()
        drawn = session.pick([100, 300, 600])
        action = draw_action(session, parameters, points or drawn)
        return cls(seed, [line for line in session.trial.lines if "stack." not in line], action)

    def new_model(self) -> Any:
        return edited(Model(), self.lines)

    def timed(self, running: Callable[[Any, Any], Any]) -> tuple[float, Any]:
        """Return the processor time of the action on a new model, and its solution."""
        model = self.new_model()
        action = eval(self.action, names(model))
        romhom.finesse.clear_cache()
        gc.collect()
        gc.freeze()  # Finesse never frees a model, and no run should pay for those before it.
        start = time.process_time()
        solution = running(model, action)
        return time.process_time() - start, solution

    def __str__(self) -> str:
        return "\n".join([HEADER, *self.lines, f"solution = run(model, {self.action})"])


def run(draws: int = DRAWS) -> list[Comparison]:
    """Return the median, and the five worst of those that take stock over 50 ms."""
    rows, seed = [], 0
    with quiet():
        warnings.simplefilter("ignore")
        while len(rows) < draws:
            rows += _compared(Draw.of(seed := seed + 1))
    long = [row for row in rows if row.peer > LONG]
    below = sum(row.ratio < row.target for row in long)
    return [
        _median(f"the median of {len(rows)} drawn models and actions", rows),
        _median(f"the median of the {len(long)} over 50 ms", long, f"{below} miss their target"),
        *sorted(long, key=lambda row: row.ratio / row.target)[:5],
    ]


def _compared(draw: Draw) -> list[Comparison]:
    """Return one row, or none if Finesse refuses the draw."""
    try:
        stock = draw.timed(Model.run)[0]
    except Exception:
        return []
    try:
        ours = draw.timed(romhom.finesse.run)[0]
    except Exception:
        if _single_runs(draw) is None:  # Stock's sweep goes on where a single run refuses.
            return []
        raise
    if LONG < stock < ours:  # It may have imported or compiled something.
        ours = min(ours, draw.timed(romhom.finesse.run)[0])
        stock = min(stock, draw.timed(Model.run)[0])
    is_wrong = LONG < stock < TARGET * ours and _stock_is_wrong(Draw.of(draw.seed, points=4))
    target = TARGET_WHERE_STOCK_IS_WRONG if is_wrong else TARGET
    what, note = f"seed {draw.seed}: `{draw.action:.60}`", "stock is wrong here" * is_wrong
    return [Comparison(what, ours, "stock Finesse", stock, target, note=note)]


def _stock_is_wrong(draw: Draw) -> bool:
    """Tell whether stock's solution is off from single runs of new models, where ours is not."""
    theirs, ours = (readings(draw.timed(each)[1]) for each in (Model.run, romhom.finesse.run))
    right = _single_runs(draw) or {}
    return any(distance(key, theirs, right) > 1e-6 > distance(key, ours, right) for key in right)


def _single_runs(draw: Draw) -> Any:
    try:
        return Oracle(draw.new_model, draw.action).expected()
    except Exception:
        return None


def _median(what: str, rows: list[Comparison], note: str = "") -> Comparison:
    ratio = statistics.median_low(row.ratio for row in rows)
    middle = next(row for row in rows if row.ratio == ratio)
    return Comparison(what, middle.ours, middle.peer_name, middle.peer, note=note)


if __name__ == "__main__":
    print(Draw.of(int(sys.argv[1])))
