"""Compiling the hot loops, once: numba keeps them on disk, in the user's cache if the installation is read-only."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    jit = partial(numba.njit, nogil=True, error_model="numpy")
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # no folder can be written, so each run compiles
        return jit(cache=False)(function)


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """In compiled code, ``prefetch(array, index)`` starts to load an entry that will be read soon."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = context.cast(builder, arguments[1], index, numba.intp)
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [place])
        hint = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        to_read_and_keep_data = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(entry, cgutils.voidptr_t), *to_read_and_keep_data])

    return numba.void(array, index), generate


class _Notice(event.Listener):
    """Says why a first run is slow."""

    told = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not self.told and dispatcher.py_func.__module__.startswith("mc."):
            self.told = True
            when = "once" if dispatcher.stats.cache_path else "in every run until NUMBA_CACHE_DIR is a writable folder"
            logging.getLogger(__name__).warning("compiling the solvers; this takes a few seconds, %s", when)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
