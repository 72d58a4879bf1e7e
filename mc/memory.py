"""How much memory a step may take. ``POLLCHAIN_MEMORY_GB`` sets a lower limit than the machine's."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from mc.errors import InputError, TooLargeError

LIMIT_VARIABLE = "POLLCHAIN_MEMORY_GB"
BYTES_PER_STATE = 600
"""To build and solve a chain with about seven transitions a state."""
FEWEST_BYTES_PER_STATE = 100
"""If it is regular enough to be kept as bands."""
SOLVING_BYTES_PER_BAND = 130
"""A band, with its rows in the sweeps from one side."""

_SHARE = 0.7
_OWN_CGROUPS, _CGROUP_MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_held: ContextVar[float] = ContextVar("held", default=0.0)


def budget(processes: int = 1) -> float:
    """The bytes that the solvers may use, in each of so many processes that share the machine."""
    shared = min(_SHARE * _machine_limit(), _chosen_limit())
    return max(min(shared / processes, _SHARE * _process_limit()) - _held.get(), 1.0)


@contextlib.contextmanager
def holding(size: float) -> Iterator[None]:
    """Take these bytes off the budget of the block, because the caller keeps them meanwhile."""
    token = _held.set(_held.get() + size)
    try:
        yield
    finally:
        _held.reset(token)


def require(size: float, what: str) -> None:
    """Raise ``TooLargeError`` unless this many bytes fit."""
    if size > (limit := budget()):
        size, limit = (size + _held.get()) / 1e9, (limit + _held.get()) / 1e9
        raise TooLargeError(f"{what} would take about {size:.3g} GB of memory; the limit is {limit:.3g} GB")


@cache
def _machine_limit() -> float:
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limit_files():
        with contextlib.suppress(ValueError, OSError):  # the file is absent, or says "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _cgroup_limit_files() -> Iterator[Path]:
    """Those of this process's control group and of all its ancestors: Slurm limits the job, not the task.

    A container sees its own group as the root of the mount.
    """
    version_1 = version_2 = "/"
    with contextlib.suppress(OSError, ValueError):
        for _, controllers, group in (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()):
            version_1 = group if "memory" in controllers.split(",") else version_1
            version_2 = version_2 if controllers else group
    for mount, group, names in (
        (_CGROUP_MOUNT / "memory", version_1, ["memory.limit_in_bytes"]),
        (_CGROUP_MOUNT, version_2, ["memory.max", "memory.high"]),
    ):
        own = PurePosixPath(group.lstrip("/"))
        yield from (mount / folder / name for folder in (own, *own.parents) for name in names)


def _process_limit() -> float:
    limits = [math.inf]
    with contextlib.suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - 1e9, limit / 8))  # the libraries reserve about 1 GB of address space
    return min(limits)


def _chosen_limit() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or "inf"
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text) * 1e9
    raise InputError(f"{LIMIT_VARIABLE} must be a positive number, not {text!r}")
