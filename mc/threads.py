"""Running compiled loops on the cores that are there. ``POLLCHAIN_THREADS`` or ``OMP_NUM_THREADS`` sets fewer.

The threads are Python's own: numba's do not survive a fork, nor two callers at once.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

_MOST_THREADS = 8
"""More gain nothing, since the loops are bound by memory."""


def count() -> int:
    for variable in ("POLLCHAIN_THREADS", "OMP_NUM_THREADS"):
        if (text := os.environ.get(variable, "")).isdecimal() and int(text) > 0:
            return min(int(text), _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def together(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The results of tasks that may run at the same time."""
    if len(tasks) == 1 or count() == 1:
        return [task() for task in tasks]
    others = [_pool(os.getpid()).submit(task) for task in tasks[1:]]
    return [tasks[0](), *(other.result() for other in others)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, thread_name_prefix="mc")
