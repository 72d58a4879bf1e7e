"""Truncations that cost nothing.

A state that is d jumps of G1 away from the ergodic classes of G0 has probability O(eps^d). If G0 drains the process,
as it does in light traffic, the coefficients up to any order therefore live on finitely many states. This is the
power-series algorithm of Blanc, "The power-series algorithm applied to cyclic polling systems".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mc.arrays import Array
from mc.process import Process
from mc.states import States
from mc.truncation import Truncation
from perturbation.perturbed import Perturbed

_PROBES = (3, 8)
"""The distances at which to look whether the process drains."""


@dataclass(frozen=True)
class Near(Truncation):
    """The states within a total distance of the start, in the coordinates that may be unbounded."""

    process: Process
    distance: int

    def __call__(self, states: States) -> Array:
        start = self.process.start
        names = self.process.names if self.process.unbounded is None else self.process.unbounded
        return sum((np.abs(states[name] - start[name]) for name in names), np.zeros(len(states))) <= self.distance


def _depths(perturbed: Perturbed) -> Array:
    """The fewest jumps of G1 that lead from an ergodic class of G0 to each state."""
    chain = perturbed.unperturbed
    free = 0.5 / chain.size  # the jumps of G0 on a path weigh less together than half a jump of G1
    is_fixed, is_scaled = (chain.rates > 0).astype(float), (perturbed.change > 0).astype(float)
    costs = free * is_fixed + is_scaled - is_scaled.multiply(is_fixed)
    return np.floor(dijkstra(costs, indices=np.flatnonzero(chain.is_recurrent), min_only=True))


def exact_order(perturbed: Perturbed) -> float:
    """The highest order whose coefficient vanishes wherever the truncation blocks a jump."""
    exits = perturbed.unperturbed.exits
    if exits is None or not perturbed.unperturbed.is_truncated:
        return math.inf
    return float(_depths(perturbed)[exits.totals > 0].min()) - 1


def exact_truncation(process: Process, order: int, build: Callable[[Truncation], Perturbed]) -> Perturbed | None:
    """A finite chain with the process's coefficients up to this order; None if G0 does not drain it."""
    near, far = _PROBES
    reached = exact_order(perturbed := build(Near(process, distance := near)))
    if reached < 0 and len(process.names if process.unbounded is None else process.unbounded) <= 4:
        reached = exact_order(perturbed := build(Near(process, distance := far)))
    while 0 <= reached < order:
        distance += order - int(reached)
        before, reached = reached, exact_order(perturbed := build(Near(process, distance)))
        if reached <= before and distance > far * (before + 2):
            return None
    return perturbed if reached >= order else None
