"""The branching process of a cycle whose customers arrive in batches, which may span several queues.

The laws of motion are those of single arrivals, with the exponent sum_i rate_i y_i replaced by that of a compound
Poisson process: Levy and Sidi, "Polling systems with simultaneous arrivals".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mc.arrays import Array
from models.methods.transform import moments
from models.methods.transform.branching import BranchingCycle, CycleStage
from models.methods.transform.busy_period import after_service, fixed_point
from models.methods.transform.calculus import Time, complement, difference
from models.methods.transform.divided_differences import DividedDifferences, Operand
from models.methods.transform.moments import Moments
from models.methods.transform.small_deficits import PoissonArrivals


class BatchCycle(BranchingCycle):
    """A customer can be routed only by a stage that takes no time, which moves it to another type of its queue."""

    def __init__(
        self,
        stages: Sequence[CycleStage],
        batches: Sequence[tuple[float, Mapping[int, int]]],
        routing: Array,
        finite_moments: int,
    ) -> None:
        batches = sorted(batches, key=lambda batch: -sum(batch[1].values()))
        rates, counts = np.array([rate for rate, _ in batches]), np.zeros((len(batches), len(routing)), int)
        for row, (_, batch) in zip(counts, batches, strict=True):
            row[list(batch)] = list(batch.values())
        super().__init__(stages, rates @ counts, routing, finite_moments)
        is_single = counts.sum(axis=1) == 1
        self._singles = rates[is_single] @ counts[is_single]
        self._batch_rates, self._counts = rates[~is_single], counts[~is_single]
        self._intensities = [self.rates]
        # For each place in a batch: the queue of the customer there, in those batches (the first) that are so large.
        ends, self._places = self._counts.cumsum(axis=1), []
        for place in range(self.largest_batch if len(ends) else 0):
            self._places.append((ends[ends[:, -1] > place] > place).argmax(axis=1))

    @property
    def largest_batch(self) -> int:
        return int(self._counts.sum(axis=1).max(initial=1))

    def is_in_batches(self, queue: int) -> bool:
        """Whether some of its customers arrive together with others."""
        return bool(self._counts[:, queue].any())

    def exponent(self, y: DividedDifferences) -> DividedDifferences:
        singles = y.dot(self._singles)
        return singles + self._deficits(y).dot(self._batch_rates) if self._places else singles

    def companions(self, y: DividedDifferences, queues: Array, ahead: DividedDifferences) -> DividedDifferences:
        """The rate at which customers join a queue, times the generating function of the others in their batches.

        Each column of y goes with one of ``queues``, and has the deficit 0 there; ``ahead`` marks those before it.
        """
        total = ahead.zeros() + self._singles[queues].reshape(-1, *[1] * (len(ahead.shape) - 1))
        if not self._places:
            return total
        counts = self._counts[:, queues]
        places = DividedDifferences.stack([ahead.zeros(), *_power_slopes(ahead, 0.0, counts.max())])
        return total + ((1 - self._deficits(y)) * places[counts, np.arange(len(queues))]).dot(self._batch_rates)

    def offspring(
        self, stage: CycleStage, y: DividedDifferences, s: DividedDifferences | None = None
    ) -> DividedDifferences:
        if (routing := self.routing[stage.queue]).any():
            return y.dot(routing)
        if not stage.exhaustive:
            return after_service(stage.service, self.exponent(y) + (0.0 if s is None else s), 0.0)
        own = self._in_own_queue(stage.queue, y)
        return _busy_period(
            stage.service, own if s is None else own._replace(rest=own.rest + s), self.rates[stage.queue]
        )

    def _branching(
        self, stage: CycleStage, y: DividedDifferences, a: DividedDifferences, b: DividedDifferences
    ) -> DividedDifferences:
        own = self._in_own_queue(stage.queue, y)
        return own.slope(a, b) * difference(stage.service, own.at(a), own.at(b))

    @property
    def _arrival_kinds(self) -> PoissonArrivals:
        members = np.tile(np.arange(len(self.rates)), len(self._counts)).repeat(self._counts.ravel())
        starts = np.append(0, np.cumsum(self._counts.sum(axis=1)))
        return PoissonArrivals(self._singles.astype(float), self._batch_rates.astype(float), starts, members)

    def _arrivals(self, time: Time, order: int) -> Moments:
        while len(self._intensities) < order:
            self._intensities.append(self._factorial_moments(len(self._intensities) + 1))
        return moments.batch_arrivals(time, self._intensities[:order])

    def _factorial_moments(self, order: int) -> Array:
        total = np.zeros((len(self.rates),) * order)
        for rate, counts in zip(self._batch_rates, self._counts, strict=True):
            queues = np.flatnonzero(counts)
            n, same = counts[queues], np.eye(len(queues))
            tensor = n[:, None] * (n - same)
            if order == 3:
                tensor = tensor[:, :, None] * (n - same[:, None, :] - same)
            total[np.ix_(*[queues] * order)] += rate * tensor
        return total

    def _deficits(self, y: DividedDifferences) -> DividedDifferences:
        """Of each kind of batch, one customer at a time so that nothing cancels."""
        deficits = y[self._places[0]]
        for queues in self._places[1:]:
            so_far = deficits[: len(queues)]
            so_far.entries += ((1 - so_far) * y[queues]).entries
        return deficits

    def _in_own_queue(self, queue: int, y: DividedDifferences) -> _Exponent:
        others, counts = y.replaced(queue, y[queue].zeros()), self._counts[:, queue]
        rest, weights = others.dot(self._singles), y[0].zeros(max(counts.max(initial=0), 1))
        if self._places:
            deficits, sizes = self._deficits(others), np.arange(1, weights.shape[0] + 1)[:, None]
            rest, weights = (
                rest + deficits.dot(self._batch_rates),
                (1 - deficits).dot(self._batch_rates * (counts == sizes)),
            )
        weights[0] += self._singles[queue]
        return _Exponent(rest, weights)


class _Exponent(NamedTuple):
    """As a function of one queue's deficit x: rest + sum_k weights_k (1 - (1 - x)^k)."""

    rest: DividedDifferences
    weights: DividedDifferences

    def at(self, x: DividedDifferences) -> DividedDifferences:
        return self.rest + self.slope(x, 0.0) * x

    def slope(self, a: DividedDifferences, b: Operand) -> DividedDifferences:
        terms = (self.weights[k] * slope for k, slope in enumerate(_power_slopes(a, b, self.weights.shape[0])))
        return sum(terms, a.zeros())


def _power_slopes(a: DividedDifferences, b: Operand, count: int) -> list[DividedDifferences]:
    """The difference quotients of 1 - (1 - x)^k between a and b, for k from 1 to ``count``, as sums."""
    slopes = [a.zeros() + 1]
    power: Operand = 1.0
    for _ in range(count - 1):
        power = power * (1 - b)
        slopes.append((1 - a) * slopes[-1] + power)
    return slopes


def _busy_period(service: Time, exponent: _Exponent, rate: float) -> DividedDifferences:
    """The root of y = 1 - B(exponent(y)): Takacs's equation, with batch arrivals."""

    def at_nodes(values: Array) -> DividedDifferences:
        return DividedDifferences(values[..., None, None])

    def image_and_slope(root: Array) -> tuple[Array, Array]:
        mark, slope = pointwise.at(at_nodes(root)).highest, pointwise.slope(at_nodes(root), at_nodes(root)).highest
        return mark * service.lst_difference(0.0, mark), slope * service.lst_difference(mark, mark)

    pointwise = _Exponent(at_nodes(exponent.rest.values), at_nodes(exponent.weights.values))
    values = fixed_point(image_and_slope, service.mean * exponent.rest.values, 1 - rate * service.mean)
    root, marks = DividedDifferences.diagonal(values), pointwise.at(at_nodes(values)).highest
    # Each higher difference of the root occurs linearly in its own equation, beside lower ones only.
    for order in range(1, root.size):
        first = np.arange(root.size - order)
        last = first + order
        at_first = pointwise._replace(weights=at_nodes(exponent.weights.values[..., first]))
        slope = at_first.slope(at_nodes(values[..., first]), at_nodes(values[..., last])).highest
        slope = slope * service.lst_difference(marks[..., first], marks[..., last])
        root.entries[..., first, last] = complement(service, exponent.at(root)).entries[..., first, last] / (1 - slope)
    return root
