"""Compiling the hot loops, once: numba keeps them on disk, in the user's cache if the installation is read-only."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


class _Notice(event.Listener):
    """Says why a first run is slow."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("mc."):
            self.told = True
            logging.getLogger(__name__).warning("compiling the solvers; this takes a few seconds, once")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
