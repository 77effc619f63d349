"""A limit on BLAS threads, and the limit that the user has set on threads."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  The controller sees only the libraries loaded before it.
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_limit, _lock, _users = ExitStack(), threading.Lock(), 0
_before = 1


def _forked() -> None:
    global _lock
    _lock = threading.Lock()  # The thread that held it, if any, is not in this process.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forked)


def allowed_threads() -> int:
    """Return how many threads the user allows: no more than BLAS may use, and one for each core.

    So OMP_NUM_THREADS, OPENBLAS_NUM_THREADS, threadpoolctl and the CPU affinity are all obeyed.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in names)
    limit = min([cores or 1, *(int(each) or 1 for each in settings if each.isdecimal())])
    if limit == 1:
        return 1
    with _lock:
        return min(limit, _before if _users else _blas_threads())


def _blas_threads() -> int:
    pools = _controller().select(user_api="blas").lib_controllers
    return int(min((pool.num_threads for pool in pools), default=os.cpu_count() or 1))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, in a block or as a decorator.

    NumPy and SciPy each bring a pool of spinning threads. On small matrices the two fight for
    the cores, and cost many times what they save. One thread also rounds repeatably, which a
    build's nodes depend on. The limit is the whole process's, so the last of its threads to leave
    lifts it.
    """
    global _users, _before
    with _lock:
        if not _users:
            _before = _blas_threads()
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
