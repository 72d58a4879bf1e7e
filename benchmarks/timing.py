"""Clocks for the benchmarks."""

import resource
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T], clock: Callable[[], float] = time.perf_counter) -> tuple[T, float]:
    started = clock()
    return work(), clock() - started


def reported(what: str, work: Callable[[], T]) -> tuple[T, float]:
    """Prints the processor time of a step, and the peak memory so far."""
    result, seconds = timed(work, time.process_time)
    print(f"{what:<44}{seconds:7.2f} s {peak_bytes() / 1e9:6.2f} GB", flush=True)
    return result, seconds


def peak_bytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1.0 if sys.platform == "darwin" else 1024.0)
