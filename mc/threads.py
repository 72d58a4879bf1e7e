"""Running compiled loops on the cores that are there. ``POLLCHAIN_THREADS`` or ``OMP_NUM_THREADS`` sets fewer.

The threads are Python's own: numba's do not survive a fork, nor two callers at once.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_MOST_THREADS = 8
"""More gain nothing, since the loops are bound by memory."""
_PAUSE_PER_LOSS = 0 if os.name == "nt" else 40  # the clock of a thread is too coarse on Windows
_USEFUL_SHARE = 0.8
"""Of the threads' own time. The rest they would not have spent alone."""
_LONGEST_PAUSE = 1.0
_WORKER = "mc-worker"
_paused_until = 0.0
_blas_lock, _blas_limit, _blas_holders = threading.Lock(), ExitStack(), 0


def count() -> int:
    for variable in ("POLLCHAIN_THREADS", "OMP_NUM_THREADS"):
        if (text := os.environ.get(variable, "")).isdecimal() and int(text) > 0:
            return min(int(text), _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def together(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The results of tasks that may run at the same time, and must not depend on whether they do.

    On a busy machine, or a virtual one, waking a thread can cost more than it saves. Such a loss starts a pause in
    which the tasks run one by one, so that threads never cost much.
    """
    global _paused_until
    started = time.perf_counter()
    if len(tasks) == 1 or count() == 1 or started < _paused_until or _is_worker():
        return [task() for task in tasks]
    others = [_pool(os.getpid()).submit(_clocked, task) for task in tasks[1:]]
    results, seconds = zip(_clocked(tasks[0]), *(other.result() for other in others), strict=True)
    ended = time.perf_counter()
    _paused_until = ended + min(_PAUSE_PER_LOSS * (ended - started - _USEFUL_SHARE * sum(seconds)), _LONGEST_PAUSE)
    return list(results)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. After each call its others spin for long, on the cores that the next step needs.

    The limit holds for the whole process, so the last of several callers lifts it.
    """
    global _blas_holders
    with _blas_lock:
        if not _blas_holders:
            _blas_limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.close()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _is_worker() -> bool:
    """A worker that waited for other workers could wait for ever."""
    return threading.current_thread().name.startswith(_WORKER)


def _clocked(task: Callable[[], Any]) -> tuple[Any, float]:
    started = time.thread_time()
    return task(), time.thread_time() - started


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, thread_name_prefix=_WORKER)
