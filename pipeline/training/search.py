"""A build's search for its basis: a pool of kernels, fed by validation and by passes."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from pipeline.eim.greedy import Basis, finite_residual
from pipeline.eim.pool import SUSPECT, Pool, Verdict
from pipeline.training.resolution import coarse_grid
from pipeline.training.space import TrainingSpace
from pipeline.training.validation import VALIDATION_FACTOR, worst_error
from romhom._support.arrays import Indices, Numbers
from romhom._support.progress import Stages
from romhom.coverage import Case
from romhom.interpolant import Interpolant

Strategy: TypeAlias = Literal["pooled", "svd", "algorithm-1"]

# Random beams are held to less of the tolerance than the training rows are, though to more than the
# pool, so that the cheap checks fail before the costly one does.
_RANDOM_AIM = 0.9

RANDOM_BEAMS = 256
_SCREENED_BEAMS = 1024
_VALIDATION_BEAMS = 100

_IN_METRES = (
    "A kernel may vanish on the whole grid: check that w0, z, half_width and wavelength are all in "
    "metres."
)


def select_basis(
    space: TrainingSpace, scan: Callable[[Basis], Verdict], strategy: Strategy, stages: Stages
) -> "Search":
    """Return a search whose basis passes validation and `scan`, a pass over the training space.

    "pooled" validates first, so its first pass is usually its last. "svd" does the same, and thins
    each basis that the greedy finds. "algorithm-1" starts from one row, takes one more from each
    pass, and validates when a pass has found no more.
    """
    pooled = strategy != "algorithm-1"
    with stages.stage("greedy"):
        search = Search(space, pooled, thin=strategy == "svd")

    def check() -> Verdict:
        if pooled:
            search.validate(stages)
        error, rows = scan(search.basis)
        return Verdict(error, rows if pooled else rows[:1])

    while True:
        search.grow(check)
        if pooled or search.validate(stages):
            return search


def as_interpolant(space: TrainingSpace, basis: Basis, tolerance: float) -> Interpolant:
    """Return `basis` with the ranges that it was trained on."""
    spec, coverage = space.spec, space.spec.coverage
    return Interpolant(
        space.x,
        basis.nodes,
        basis.functions,
        spec.max_order,
        tolerance,
        *spec.ranges,
        offset_range=coverage.offset_range,
        defocus_range=coverage.defocus_range,
    )


class Search(Pool):
    """A pool of kernels. All random draws are seeded, so a rerun retraces every step."""

    def __init__(self, space: TrainingSpace, seeded: bool, thin: bool = False) -> None:
        self._space, self._random = space, np.random.default_rng(0)
        rows = self._seed_rows() if seeded else space.generate(range(1))
        finite_residual(abs(rows.sum()), _IN_METRES)
        floor = space.spec.fastest_kernels.rounding_floor(space.spec.grid)
        super().__init__(rows, space.spec.tolerance, floor, thin)
        self.validation_error = np.nan

    def validate(self, stages: Stages) -> bool:
        """Feed failures off the grid back until there are none. Tell whether the basis stood."""
        before = self.basis
        with stages.stage("validation") as advance:
            while failure := self._failure_off_grid():
                self.add(*failure)
                advance(1, f"{len(self.basis.nodes)} nodes, after an error of {failure.error:.1e}")
            advance(1, f"{len(self.basis.nodes)} nodes, error {self.validation_error:.1e}")
        return self.basis is before

    def _failure_off_grid(self) -> Verdict | None:
        """Try fresh beams at the samples, and if they pass, others between the samples too."""
        # These searches take more rounds, and a few pairs of each beam show most of the failures.
        if self._thin or not self._space.spec.coverage.plain:
            verdict = self._check(self._fresh_beams(_SCREENED_BEAMS), self._few_pairs())
            if verdict.error > _RANDOM_AIM * self.tolerance:
                return verdict
        verdict = self._check(self._fresh_beams())
        if verdict.error > _RANDOM_AIM * self.tolerance:
            return verdict
        interpolant = as_interpolant(self._space, self.basis, self.tolerance)
        seed = int(self._random.integers(2**63))
        worst = worst_error(interpolant, beams=_VALIDATION_BEAMS, seed=seed)
        self.validation_error = finite_residual(worst.error)
        if worst.error <= VALIDATION_FACTOR * self.tolerance:
            return None
        verdict = self._check([worst.case])
        if verdict.error <= self.tolerance:
            raise coarse_grid(self._space.spec, worst.error)
        return verdict

    def _check(self, trials: list[Case], pairs: Indices | None = None) -> Verdict:
        """Return the worst row of each beam that fails or nearly does."""
        space = self._space
        rows = space.rows_of(trials[0], pairs)
        scratch = np.empty_like(rows)
        errors, worst = np.empty(len(trials)), space.empty(len(trials))
        for k, case in enumerate(trials):
            residuals = self.basis.residuals(space.rows_of(case, pairs, rows), scratch)
            errors[k], worst[k] = residuals.max(), rows[residuals.argmax()]
        error = finite_residual(errors.max(), _IN_METRES)
        return Verdict(error, worst[errors > SUSPECT * self.tolerance])

    def _seed_rows(self) -> Numbers:
        space, cases = self._space, self._fresh_beams()
        return np.concatenate(
            [space.rows_of(case, self._random.choice(space.pairs, size=2)) for case in cases]
        )

    def _few_pairs(self) -> Indices:
        """Return the first pair, the last three, and some random ones."""
        pairs = self._space.pairs
        return np.concatenate((pairs[:1], pairs[-3:], self._random.choice(pairs, size=4)))

    def _fresh_beams(self, count: int = RANDOM_BEAMS) -> list[Case]:
        coverage = self._space.spec.coverage
        return coverage.extremes() + coverage.draw(count, self._random)
