"""What a second core gives the scripts whose frequencies are independent."""

import os
import statistics
from functools import partial
from unittest.mock import patch

from benchmarks import aligo, scripts
from benchmarks.measure import Comparison, in_new_process

LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
CASES = {
    "`responses`, 15 modes": (scripts.responses, "even", 8),
    "`optical_gains`, 45 modes": (scripts.optical_gains, "even", 8),
    "responses at 200 frequencies, 66 modes": (partial(scripts.responses, count=200), None, 10),
}


def run() -> list[Comparison]:
    """Time each script on two threads and on one, in turns."""
    aligo.katscript()
    rows = []
    for what, case in CASES.items():
        turns = [[_seconds(case, threads) for threads in (2, 1)] for _ in range(3)]
        two, one = map(statistics.median, zip(*turns, strict=True))
        rows.append(Comparison(f"{what}, two threads", two, "one thread", one))
    return rows


def _seconds(case: tuple, threads: int) -> float:
    with patch.dict(os.environ, dict.fromkeys(LIMITS, str(threads))):
        return in_new_process(scripts.measure, *case, True).seconds
