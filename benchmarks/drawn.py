"""Models and actions that nobody chose, from the differential test's vocabulary, beside stock.

`python -m benchmarks.drawn SEED` prints the script of one of them.
"""

import gc
import signal
import statistics
import sys
import time
import traceback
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
FEW = 16
TARGET, TARGET_WHERE_STOCK_IS_WRONG = 0.5, 0.25


@dataclass(frozen=True)
class Draw:
    """The lines that make a model, and an action as text."""

    seed: int
    lines: list[str]
    action: str
    points: int

    @classmethod
    def of(cls, seed: int, points: int | None = None) -> "Draw":
        """Return the draw of that seed. Its sweeps have 100 to 400 points, or else `points`."""
        session = Session(f"benchmark {seed}".encode())
        session.trial.close()
        parameters = session.changeable()
        drawn = session.pick([100, 200, 400])
        action = draw_action(session, parameters, points := points or drawn)
        return cls(
            seed, [line for line in session.trial.lines if "stack." not in line], action, points
        )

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
    before = romhom.finesse.report().causes
    try:
        ours, note = _our_time(draw, max(1.0, 5 * stock))
    except Exception:
        if _single_runs(draw) is None:  # Stock's sweep goes on where a single run refuses.
            return []
        raise
    builds = (romhom.finesse.report().causes - before).most_common(1)
    if LONG < stock < TARGET * ours and not note:  # It may have imported or compiled something.
        ours = min(ours, draw.timed(romhom.finesse.run)[0])
        stock = min(stock, draw.timed(Model.run)[0])
    is_wrong = LONG < stock < TARGET * ours and _stock_is_wrong(Draw.of(draw.seed, points=4))
    target = TARGET_WHERE_STOCK_IS_WRONG if is_wrong else TARGET
    cause = [f"builds because {reason}" for reason, count in builds if count > 3]
    what = f"seed {draw.seed}: `{draw.action:.60}`"
    note = "; ".join(filter(None, [*cause, note, "stock is wrong here" * is_wrong]))
    return [Comparison(what, ours, "stock Finesse", stock, target, note=note)]


def _our_time(draw: Draw, patience: float) -> tuple[float, str]:
    """Return our time and a note. What outlasts our `patience` is timed on a shorter sweep."""
    stopped: list[bool] = []

    def stop(_: int, frame: Any) -> None:
        files = [each.f_code.co_filename for each, _ in traceback.walk_stack(frame)]
        if any("numba" in file or "importlib" in file for file in files):
            signal.setitimer(signal.ITIMER_PROF, patience)
        else:
            stopped.append(True)
            raise KeyboardInterrupt

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, patience)
    try:
        return draw.timed(romhom.finesse.run)[0], ""
    except KeyboardInterrupt:
        if not stopped:
            raise
        short = Draw.of(draw.seed, FEW).timed(romhom.finesse.run)[0]
        return short * draw.points / FEW, f"ours is scaled up from {FEW} points"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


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
