"""Compiling the hot loops, once: numba keeps them on disk, in the user's cache if the installation is read-only."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

from mc.compile_cache import ResilientCache

F = TypeVar("F", bound=Callable[..., Any])


unsigned: Any = np.uint64
"""An index of this type spares compiled code the test for a negative one."""


def compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder can be written, so each run compiles
        dispatcher._cache = ResilientCache(function)
    return dispatcher


def fused(function: F) -> F:
    """As ``compiled``, with a product and a sum in one instruction where the processor has it."""
    return compiled(function, fastmath={"contract"})


def inlined(function: F) -> F:
    """As ``fused``, and copied into each compiled caller."""
    return compiled(function, fastmath={"contract"}, forceinline=True)


def uncounted(function: F) -> F:
    """As ``compiled``, for code that allocates nothing. It counts no references, which in a short loop takes long."""
    return compiled(function, _nrt=False)


def embedded(function: F, is_fused: bool = False) -> F:
    """As ``uncounted``, and copied into each compiled caller. It is quick to compile, but Python must not call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": {"contract"} if is_fused else False}
    part: Any = compiled(function, _nrt=False, forceinline=True, **options)
    part._cache.disable()  # its callers are cached
    return part


def reordered(function: F) -> F:
    """As ``fused``, with sums in any order, so that they run in vector registers."""
    return compiled(function, fastmath={"contract", "reassoc"})


@embedded
def hashed(key: int, slots: int) -> Any:
    """In compiled code, an unsigned place for a key among so many, which must be a power of two."""
    return (unsigned(key ^ (key >> 29)) * unsigned(0x9E3779B97F4A7C15)) >> unsigned(32) & unsigned(slots - 1)


@intrinsic
def add_atomically(typing_context: Any, array: Any, index: Any, amount: Any) -> Any:
    """In compiled code, ``add_atomically(array, index, amount)`` adds to a count that threads share; gives the old."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        added = context.cast(builder, arguments[2], amount, array.dtype)
        place = context.cast(builder, arguments[1], index, numba.intp)
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [place])
        return builder.atomic_rmw("add", entry, added, "seq_cst")

    return array.dtype(array, index, amount), generate


class _Notice(event.Listener):
    """Says why a first run is slow."""

    told = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not self.told and dispatcher.py_func.__module__.startswith(("mc.", "models.")):
            self.told = True
            when = "once" if dispatcher.stats.cache_path else "in every run until NUMBA_CACHE_DIR is a writable folder"
            logging.getLogger(__name__).warning("compiling the solvers; this can take a minute, %s", when)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
