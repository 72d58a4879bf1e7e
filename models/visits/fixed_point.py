"""The fixed point of the cycle map, by GMRES or by the paper's plain iteration.

Both yield ever better iterates, each with a change that stands for its error: about the error of the one before.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mc import memory
from mc.arrays import EPSILON, Array
from mc.errors import AccuracyError
from mc.linear.gmres import Gmres
from models.visits.cycle import Cycle

_REDUCTION, _DEEPEST = 1e-4, 1e-12
_LEAST_ROOM, _MOST_ROOM = 30, 400
_MOST_RESTARTS = 60
_MOST_CYCLES = 2_000_000
_DAMPING = 1e-3
_log = logging.getLogger(__name__)


class Iterate(NamedTuple):
    x: Array
    change: Array
    residual: float


def by_gmres(cycle: Cycle, guess: Array | None, tol: float) -> Iterator[Iterate]:
    """After the first, each round also solves for a residual of the size of rounding, and so shows its effect."""
    x = cycle.empty() if guess is None else guess
    correct, random = _Corrector(cycle), np.random.default_rng(0)
    residual = cycle(x) - x
    x = x + correct(x, residual, max(min(1e-3 * tol, 1e-8) * _norm(x) / (_norm(residual) or 1.0), _DEEPEST))
    while True:
        x /= cycle.mass(x)
        size = np.abs(x) + _norm(x) / np.sqrt(x.size)
        noise = cycle.grid.unpacked(EPSILON * size.ravel() * random.standard_normal(x.size), x.shape)
        residual = cycle(x) - x
        change = correct(x, residual + noise, _REDUCTION)
        x = x + change
        yield Iterate(x, change, _norm(residual) / _norm(x))
        if _norm(residual) <= 20 * _norm(noise):
            return


def by_iteration(cycle: Cycle, guess: Array | None, tol: float) -> Iterator[Iterate]:
    """From an empty system, as in the paper: a guess could hide a slow error behind a small residual."""
    x = anchor = cycle.empty()
    target, since = 1e-3, 0
    for count in range(1, _MOST_CYCLES):
        before, x = x, cycle(x)
        if count % 4:
            continue
        residual = _norm(x - before) / _norm(x)
        is_stuck = residual <= 100 * EPSILON or (count > 3 * since > 0 and residual < 1e-12)
        if residual <= target or is_stuck:
            if residual <= tol or is_stuck:
                yield Iterate(x, x - anchor, residual)
            if is_stuck:
                return
            anchor, target, since = x, residual / 10, count
    raise AccuracyError(f"the plain iteration has not settled after {_MOST_CYCLES:,} cycles")


class _Corrector:
    """Solves c - T c + x mass(c) = residual, which is regular.

    Near saturation T is slow because long queues move as a random walk. On the grid that walk is a plain factor D(z),
    so dividing by 1 - D(z) leaves GMRES only the effect of empty queues.
    """

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, free = cycle, cycle.free()
        self._scale = 1 / (1 + _DAMPING / max(cycle.grid.sizes) - free) if np.any(free) else None
        if self._scale is not None:
            self._scale.flat[0] = 1
        self._room = int(np.clip(memory.budget() / 4 / (8 * np.prod(cycle.shape)), _LEAST_ROOM, _MOST_ROOM))

    def __call__(self, x: Array, residual: Array, reduction: float) -> Array:
        cycle, grid = self._cycle, self._cycle.grid

        def scaled(vector: Array) -> Array:
            function = grid.unpacked(vector, cycle.shape)
            return function if self._scale is None else np.multiply(function, self._scale, out=function)

        def step(vector: Array) -> Array:
            change = scaled(vector)
            return vector + grid.packed(cycle(change) - change) - cycle.mass(change) * likely

        likely, b = grid.packed(x), grid.packed(residual)
        solution, rest, target = np.zeros_like(b), b, reduction * _norm(b)
        for _ in range(_MOST_RESTARTS):
            gmres = Gmres(step, rest, self._room)
            while not gmres.is_spent and gmres.norms[-1] > target:
                gmres.advance()
            _log.info("visits: %s cycles on a grid of %s points", cycle.count, f"{b.size:,}")
            solution += gmres.iterate(gmres.count) if gmres.count else 0.0
            if gmres.norms[-1] <= target:
                return scaled(solution)
            if gmres.norms[-1] > 0.9 * gmres.norms[0]:
                break
            rest = b - solution + step(solution)
        raise AccuracyError("GMRES has stalled on the cycle map")


def _norm(array: Array) -> float:
    return float(np.linalg.norm(array))
