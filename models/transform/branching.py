"""Queue lengths along a cycle of gated and exhaustive visits: a branching process with immigration.

The laws of motion are (3.1), (3.2) and Appendix A.1 of Boon, van der Mei and Winands, "Waiting times in queueing
networks with a single shared server". Followed backwards in time they give the generating function at a polling
instant as an infinite product, and differentiated they give linear equations for its moments.

The argument ``y`` holds the deficits 1 - z, with the queues along its first axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mc.arrays import Array
from mc.errors import AccuracyError
from models.transform import moments
from models.transform.busy_period import BusyPeriod, after_service
from models.transform.calculus import Time, lst
from models.transform.moments import Moments
from models.transform.table import Table

MOST_VISITS = 200_000
"""The longest product that is evaluated."""
_FEW_QUEUES = 40
_REMAINDER = 1e-15


@dataclass(frozen=True)
class Stage:
    """A visit and the switch-over after it."""

    queue: int
    switchover: Time
    service: Time | None = None
    """None if the server only looks at the queue."""
    exhaustive: bool = True


class _Expansion(NamedTuple):
    """What the moments up to some order say about one stage's polling instant."""

    lower: Moments
    """All but the highest."""
    own: Moments
    """Each, with one index fixed at the stage's queue."""


class Cycle:
    """The server's round. ``finite_moments`` is the order up to which every time has them."""

    def __init__(self, stages: Sequence[Stage], rates: Array, routing: Array, finite_moments: int) -> None:
        self.stages, self.rates, self.routing = stages, rates, routing
        self._closing_order = min(finite_moments, 3 if len(rates) <= _FEW_QUEUES else 2)
        self._stationary: Moments = []
        self._expansions: list[_Expansion] = []

    def busy_period(self, stage: Stage) -> BusyPeriod:
        assert stage.service is not None
        return BusyPeriod(stage.service, self.rates[stage.queue], self.routing[stage.queue, stage.queue])

    def marks(self, stage: Stage, y: Table) -> tuple[Table, Table | float]:
        """The deficits of the arrivals per unit time and of a routed customer, but for those this visit serves."""
        weights = np.array([self.rates, self.routing[stage.queue]])
        if stage.exhaustive:
            weights[:, stage.queue] = 0
        return y.dot(weights[0]), y.dot(weights[1]) if weights[1].any() else 0.0

    def offspring(self, stage: Stage, y: Table, s: Table | None = None) -> Table:
        """The deficit of what one customer present at the poll leaves behind; ``s`` marks the time that it takes."""
        if stage.service is None:
            return y[stage.queue]
        arrivals, routed = self.marks(stage, y)
        arrivals = arrivals if s is None else arrivals + s
        if stage.exhaustive:
            return self.busy_period(stage).deficit(arrivals, routed)
        return after_service(stage.service, arrivals, routed)

    def at_poll(self, index: int, y: Table) -> Table:
        """The generating function as a stage begins, at points or as a series at y = 0."""
        if y.size > 1:
            return _polynomial(self._expanded(y.size)[index].lower, y)
        return self._product(index, y)

    def slope_at_poll(self, index: int, y: Table, a: Table, b: Table) -> tuple[Table, Table]:
        """(F(a) - F(b)) / (b - a) and F(b), where F is ``at_poll`` as a function of the stage's own deficit."""
        queue = self.stages[index].queue
        at_a, at_b = y.replaced(queue, a), y.replaced(queue, b)
        if y.size > 1:
            lower, own = self._expanded(y.size)[index]
            slope = _polynomial(own[1 : y.size], (at_a + at_b) / 2, constant=float(own[0]))
            if y.size > 2:
                slope += own[2][queue, queue] / 24 * (a - b) * (a - b)
            return slope, _polynomial(lower, at_b)
        pair = Table.diagonal(np.stack(np.broadcast_arrays(at_a.highest, at_b.highest), axis=-1))
        pair.entries[queue, ..., 0, 1] = 1
        entries = self._product(index, pair).entries
        return Table(-entries[..., :1, 1:]), Table(entries[..., 1:, 1:])

    @cached_property
    def amplification(self) -> float:
        """The factor by which the moments magnify a relative error in one visit's offspring."""
        own = [self._served(stage, 1)[0][stage.queue] for stage in self.stages if stage.service and stage.exhaustive]
        return 1 / (1 - max(own, default=0.0)) / max(1 - self._contraction, 1e-300)

    @cached_property
    def memory(self) -> float:
        """The number of visits over which a customer's descendants thin out by a factor e."""
        return len(self.stages) / max(1 - self._contraction, 1e-300)

    def _product(self, index: int, y: Table) -> Table:
        """Step back in time until y is so small that the moments give the rest of the product."""
        if 8 * self.memory > MOST_VISITS:
            raise AccuracyError("the load is so close to 1 that the transform's infinite product is too long")
        order = self._closing_order
        scale = min(float(self._expanded(order)[index].own[0]) or 1.0, 1.0)
        y, product, highest = Table(y.entries.copy()), y[0].zeros() + 1, self._stationary[order - 1].sum()
        for position in range(index, index - 10 * MOST_VISITS, -1):
            if position % len(self.stages) == 0:
                size = np.abs(y.values).max(initial=0.0)
                reach = max(size, np.abs(y.highest).max(initial=0.0))
                if size <= 1 and highest * size ** (order - 1) * reach <= _REMAINDER * scale:
                    return product * _polynomial(self._stationary[: order - 1], y)
            stage = self.stages[(position - 1) % len(self.stages)]
            if stage.switchover.mean:
                product *= lst(stage.switchover, y.dot(self.rates))
            y[stage.queue] = self.offspring(stage, y)
        raise AccuracyError("the transform's infinite product did not converge")

    def _expanded(self, order: int) -> list[_Expansion]:
        if order <= len(self._stationary):
            return self._expansions
        for k in range(len(self._stationary) + 1, order + 1):
            source = [*self._stationary, np.zeros((len(self.rates),) * k)]
            for stage in self.stages:
                source = self._advanced(source, stage)
            self._stationary.append(moments.accumulated(source[-1], self._generations))
        population, self._expansions = self._stationary, []
        for stage in self.stages:
            self._expansions.append(_Expansion(population[:-1], [np.array(t[stage.queue]) for t in population]))
            population = self._advanced(population, stage)
        return self._expansions

    def _advanced(self, population: Moments, stage: Stage) -> Moments:
        order = len(population)
        if stage.service is not None:
            population = moments.replaced(population, stage.queue, self._offspring_moments(stage, order))
        return moments.added(population, moments.arrivals(stage.switchover, self.rates, order))

    def _served(self, stage: Stage, order: int) -> Moments:
        assert stage.service is not None
        return moments.added(moments.arrivals(stage.service, self.rates, order), [self.routing[stage.queue]])

    def _offspring_moments(self, stage: Stage, order: int) -> Moments:
        served = self._served(stage, order)
        return moments.exhausted(served, stage.queue) if stage.exhaustive else served

    @cached_property
    def _mean_offspring(self) -> Array:
        """Entry (i, j) is the mean number at queue j that one customer at queue i leaves after a whole cycle."""
        matrix = np.eye(len(self.rates))
        for stage in reversed(self.stages):
            if stage.service is not None:
                matrix[stage.queue] = self._offspring_moments(stage, 1)[0] @ matrix
        return matrix

    @cached_property
    def _generations(self) -> list[Array]:
        return moments.generations(self._mean_offspring)

    @cached_property
    def _contraction(self) -> float:
        return float(np.abs(np.linalg.eigvals(self._mean_offspring)).max())


def _polynomial(tensors: Moments, y: Table, constant: float = 1.0) -> Table:
    """A generating function from its moments, to second order at most."""
    value = y[0].zeros() + constant
    for order, tensor in enumerate(tensors[:2], start=1):
        term = y.dot(tensor) if order == 1 else (y * y.dot(tensor)).sum()
        value += (-1) ** order / math.factorial(order) * term
    return value
