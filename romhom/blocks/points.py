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
    threads, trials = 1, min(count, _TRIALS)
    for point in range(trials):
        start = time.thread_time()
        fill(point)
        system.update()
        filled = time.thread_time()
        system.foresee(count - point)
        solve(system, point)
        if point == trials - 1 and count >= 2 * trials:
            threads = _threads(system.nbytes, filled - start, time.thread_time() - filled)
    rest = range(trials, count)
    if threads > 1:
        _in_threads(system, fill, solve, rest, threads)
        return
    for point in rest:
        fill(point)
        system.update()
        solve(system, point)


def _in_threads(
    system: System,
    fill: Callable[[int], object],
    solve: Callable[[System, int], None],
    points: range,
    threads: int,
) -> None:
    """Fill one replica of the system while the others are solved."""
    idle = [system, *(system.replica() for _ in range(min(threads, len(points) - 1)))]
    busy: deque[tuple[System, Future[None]]] = deque()
    with ThreadPoolExecutor(threads - 1, "romhom") as pool:
        for point in points:
            fill(point)
            while busy and busy[0][1].done():
                done, future = busy.popleft()
                future.result()
                idle.append(done)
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
