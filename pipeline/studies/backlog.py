"""The points that a study has yet to settle: which go next, and what a batch's report means."""

import math
from collections import Counter, defaultdict, deque

import numpy as np

from pipeline.studies.evaluation import Failure, Report
from pipeline.studies.outcomes import Outcome, values_of
from pipeline.studies.results import MisfitError, Results
from romhom._support.arrays import Indices
from romhom.errors import RomhomError, RomhomWarning

# If this many points from all over the study fail, and no other succeeds, all are taken to fail.
TRIAL_POINTS = 16
# A point fails when this many workers have died under it. One or two may be chance.
DEATHS = 3

# A task costs a few milliseconds, so quick points travel together.
_BATCH_SECONDS, _MOST_POINTS = 0.4, 512


class Backlog:
    """Hands out the points that `results` lacks, until none is `remaining`."""

    def __init__(self, results: Results) -> None:
        self.points, self._results = results.points, results
        # Those that were never tried come first, so a rerun's trial is not the last run's.
        tried = results.failure.astype(bool)
        groups = np.flatnonzero(~results.finished & ~tried), np.flatnonzero(tried)
        self._due = np.concatenate([_sample_first(group) for group in groups])
        self._trial = set() if results.finished.any() else set(self._due[:TRIAL_POINTS].tolist())
        self._returned, self._deaths, self._size = deque[list[int]](), Counter[int](), 1
        self.remaining, self.failed = len(self._due), 0
        self.warned = Counter[type[RomhomWarning]]()
        self.first_warnings: dict[type[RomhomWarning], str] = {}
        self.streams: dict[str, bytes] = {}
        """The first state of each of the workers' own generators that points drew from."""
        # Until some points agree, the first of this run to succeed may be the odd one.
        self._agreeing = TRIAL_POINTS if results.finished.any() else 0
        self._misfits = defaultdict[str, list[tuple[int, Outcome]]](list)

    def next_batch(self, threads: int) -> list[int]:
        """Return some points' numbers. The last batches are small, so all workers end together."""
        if self._returned:
            return self._returned.popleft()
        size = min(self._size, math.ceil(len(self._due) / (4 * max(1, threads))))
        numbers, self._due = self._due[:size], self._due[size:]
        return [int(number) for number in numbers]

    def put_back(self, numbers: list[int]) -> None:
        """Hand out a batch again that was never begun."""
        self._returned.append(numbers)

    def settle(self, numbers: list[int], report: Report) -> None:
        """Take in what became of a batch."""
        for place, warning in report.warnings:
            where = self.points.describe(numbers[place]) if place >= 0 else "setup"
            self.first_warnings.setdefault(type(warning), f"In {where}: {warning}")
            self.warned[type(warning)] += 1
        self.streams.update(report.streams)
        if not (done := len(report.outcomes)):
            return self._blame(numbers)
        for number, outcome in zip(numbers, report.outcomes, strict=False):
            if isinstance(outcome, Failure):
                self._fail(number, outcome)
            else:
                self._succeed(number, outcome)
        if not self._trial:
            fitting = _BATCH_SECONDS * done / max(report.seconds, 1e-6)
            self._size = max(1, int(min(fitting, 4 * self._size, _MOST_POINTS)))
        self._returned.extend(numbers[at : at + done] for at in range(done, len(numbers), done))

    def _blame(self, numbers: list[int]) -> None:
        """A worker has died of one of these points, or by chance. Try each on its own."""
        self._deaths.update(numbers)
        for number in numbers:
            if self._deaths[number] < DEATHS:
                self._returned.append([number])
            else:
                reason = "it may crash Python, or exceed a worker's memory or wall time"
                self._fail(number, Failure(f"KilledWorker: {DEATHS} workers died here; {reason}"))

    def _succeed(self, number: int, outcome: Outcome) -> None:
        try:
            self._results.succeed(number, outcome)
        except RomhomError as error:
            self._fail(number, Failure(f"RomhomError: {error}"))
            if isinstance(error, MisfitError) and self._agreeing < TRIAL_POINTS:
                self._vote(number, outcome)
        else:
            self._trial.clear()
            self.remaining, self._agreeing = self.remaining - 1, self._agreeing + 1

    def _vote(self, number: int, outcome: Outcome) -> None:
        """Keep a result that does not fit. If its kind outnumbers the others, those are the odd."""
        shapes = str(
            {name: np.shape(values_of(outcome[name])) for name in sorted(outcome, key=str)}
        )
        (rivals := self._misfits[shapes]).append((number, outcome))
        if len(rivals) > self._agreeing:
            del self._misfits[shapes]
            for odd in self._results.clear().tolist():
                message = f"Most points have the names and shapes {shapes}, or other labels"
                self._results.fail(odd, f"RomhomError: {message}. Return the same for every point.")
                self.failed += 1
            self.remaining, self.failed = self.remaining + len(rivals), self.failed - len(rivals)
            self._agreeing = TRIAL_POINTS  # One vote is enough.
            for rival in rivals:
                self._succeed(*rival)

    def _fail(self, number: int, failure: Failure) -> None:
        self._results.fail(number, failure.message)
        self.remaining, self.failed = self.remaining - 1, self.failed + 1
        if self._trial == {number}:
            raise RomhomError(
                f"Every point that was tried has failed ({self.failed} of {self.points.count:,}), "
                "so the study has stopped. Correct evaluate or the parameters. At "
                f"{self.points.describe(number)}:\n\n{failure.traceback or failure.message}"
            )
        self._trial.discard(number)


def _sample_first(numbers: Indices) -> Indices:
    """Move both ends to the front, and points between. The golden ratio is no grid's period."""
    if len(numbers) <= TRIAL_POINTS:
        return numbers
    shares = np.append(np.arange(TRIAL_POINTS - 1) * (math.sqrt(5) - 1) / 2 % 1, 1)
    sample = np.unique(np.rint(shares * (len(numbers) - 1)).astype(np.intp))
    return np.concatenate((numbers[sample], np.delete(numbers, sample)))
