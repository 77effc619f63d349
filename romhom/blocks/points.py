"""Independent points of a sweep, shared out among the cores."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, Self, TypeVar

from romhom._support.blas import allowed_threads
from romhom.blocks.machine import is_compiled

# To hand over a solve that is quicker than this costs about as much as it saves.
_LEAST_SECONDS = 3e-4
# Replicas may take this much memory in all, or as much as one of them if that is more.
_REPLICA_BYTES = 1 << 30
# Points that are solved here first. A new plan is made, if at all, by the second.
_TRIALS = 3


class Replicable(Protocol):
    @property
    def nbytes(self) -> int: ...

    def update(self) -> bool: ...

    def replica(self) -> Self: ...

    def foresee(self, points: int) -> None: ...


System = TypeVar("System", bound=Replicable)


def share_out(
    system: System, fill: Callable[[int], object], solve: Callable[[System, int], None], count: int
) -> None:
    """For each point, `fill` the values and update a system here, and `solve` it in any thread."""
    threads, first = 1, 0
    while first < count and threads == 1:
        start = time.thread_time()
        fill(first)
        system.update()
        filled = time.thread_time()
        system.foresee(count - first)
        solve(system, first)
        first += 1
        if first == _TRIALS and count >= 2 * _TRIALS:
            threads = _threads(system.nbytes, filled - start, time.thread_time() - filled)
    if first == count:
        return
    # One system is filled while the others are solved.
    idle = [system, *(system.replica() for _ in range(min(threads, count - first - 1)))]
    busy: deque[tuple[System, Future[None]]] = deque()
    with ThreadPoolExecutor(threads - 1, "romhom") as pool:
        for point in range(first, count):
            fill(point)
            while busy and (busy[0][1].done() or not idle):
                idle.append(busy[0][0])
                busy.popleft()[1].result()
            chosen = idle.pop()
            chosen.update()
            if idle:
                busy.append((chosen, pool.submit(solve, chosen, point)))
            else:  # All the others have their hands full.
                solve(chosen, point)
                idle.append(chosen)
        for _, future in busy:
            future.result()
    system.update()


def _threads(nbytes: int, filling: float, solving: float) -> int:
    """Return how many threads to use, this one included, given the seconds that a point takes."""
    if solving < _LEAST_SECONDS or not is_compiled():
        return 1
    if threading.current_thread() is not threading.main_thread():
        return 1  # Something else, such as a Dask worker, is sharing out the cores already.
    kept_busy = 2 + int(solving / max(filling, _LEAST_SECONDS / 10))
    return min(allowed_threads(), kept_busy, max(2, _REPLICA_BYTES // nbytes))
