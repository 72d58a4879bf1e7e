"""How much memory a step may take. ``POLLCHAIN_MEMORY_GB`` sets a lower limit than the machine's."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

from mc.errors import InputError, TooLargeError

BYTES_PER_STATE = 600
"""To build and solve a chain with about seven transitions a state."""

_SHARE = 0.7
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def budget() -> float:
    """The bytes that the solvers may use."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - 1e9, limit / 8))  # the libraries reserve about 1 GB of address space
    machine = _SHARE * min(limits) if min(limits) < math.inf else 8e9
    return min(machine, _chosen_limit())


def require(size: float, what: str) -> None:
    """Raise ``TooLargeError`` unless this many bytes fit."""
    if size > (limit := budget()):
        raise TooLargeError(f"{what} would take about {size / 1e9:.3g} GB of memory; the limit is {limit / 1e9:.3g} GB")


def _chosen_limit() -> float:
    text = os.environ.get("POLLCHAIN_MEMORY_GB") or "inf"
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text) * 1e9
    raise InputError(f"POLLCHAIN_MEMORY_GB must be a positive number, not {text!r}")
