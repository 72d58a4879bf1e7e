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

from mc import deadline
from mc.arrays import Array
from mc.errors import AccuracyError
from models.methods.transform import moments
from models.methods.transform.busy_period import BusyPeriod, after_service
from models.methods.transform.calculus import Time, lst
from models.methods.transform.divided_differences import DividedDifferences
from models.methods.transform.moments import Moments
from models.methods.transform.small_deficits import PoissonArrivals, SmallDeficits

MOST_VISITS = 200_000
"""The longest product that is evaluated."""
_FEW_QUEUES = 40
_BLOCK = 2048  # points at a time, to stay in the cache
_REMAINDER = 1e-15
_LONG_MEMORY = 10


@dataclass(frozen=True)
class CycleStage:
    """A visit and the switch-over after it."""

    queue: int
    switchover: Time
    service: Time
    exhaustive: bool = True
    serves: bool = True
    """False if the server only looks at the queue."""


class Chord(NamedTuple):
    """Two points that differ only in the deficit, a or b, of one stage's queue."""

    stage: int
    y: DividedDifferences
    a: DividedDifferences
    b: DividedDifferences


class _Expansion(NamedTuple):
    """What the moments up to some order say about one stage's polling instant."""

    lower: Moments
    """All but the highest."""
    own: Moments
    """Each, with one index fixed at the stage's queue."""


class BranchingCycle:
    """The server's round. ``finite_moments`` is the order up to which every time has them."""

    def __init__(self, stages: Sequence[CycleStage], rates: Array, routing: Array, finite_moments: int) -> None:
        self.stages, self.rates, self.routing = stages, rates, routing
        self._closing_order = min(finite_moments, 3 if len(rates) <= _FEW_QUEUES else 2)
        self._stationary: Moments = []
        self._expansions: list[_Expansion] = []

    def exponent(self, y: DividedDifferences) -> DividedDifferences:
        """The arrivals in a time t have the generating function exp(-t exponent)."""
        return y.dot(self.rates)

    def busy_period(self, stage: CycleStage) -> BusyPeriod:
        return BusyPeriod(stage.service, self.rates[stage.queue], self.routing[stage.queue, stage.queue])

    def marks(self, stage: CycleStage, y: DividedDifferences) -> tuple[DividedDifferences, DividedDifferences | float]:
        """The deficits of the arrivals per unit time and of a routed customer, but for those this visit serves."""
        weights = np.array([self.rates, self.routing[stage.queue]])
        if stage.exhaustive:
            weights[:, stage.queue] = 0
        return y.dot(weights[0]), y.dot(weights[1]) if weights[1].any() else 0.0

    def offspring(
        self, stage: CycleStage, y: DividedDifferences, s: DividedDifferences | None = None
    ) -> DividedDifferences:
        """The deficit of what one customer present at the poll leaves behind; ``s`` marks the time that it takes."""
        if not stage.serves:
            return y[stage.queue]
        arrivals, routed = self.marks(stage, y)
        arrivals = arrivals if s is None else arrivals + s
        if stage.exhaustive:
            return self.busy_period(stage).deficit(arrivals, routed)
        return after_service(stage.service, arrivals, routed)

    def at_poll(self, index: int, y: DividedDifferences) -> DividedDifferences:
        """The generating function as a stage begins, at points or as a series at y = 0."""
        if y.size > 1:
            return _polynomial(self._expanded(y.size)[index].lower, y)
        return self._products([(index, y)])[0]

    def slopes_at_polls(self, chords: Sequence[Chord]) -> list[tuple[DividedDifferences, DividedDifferences]]:
        """(F(a) - F(b)) / (b - a) and F(b) for each chord, where F is ``at_poll`` in the stage's own deficit."""
        if chords[0].y.size > 1:
            return [self._series_slope(chord) for chord in chords]
        products = self._products([(chord.stage, self._both_ends(chord)) for chord in chords])
        return [
            (DividedDifferences(-p.entries[..., :1, 1:]), DividedDifferences(p.entries[..., 1:, 1:])) for p in products
        ]

    def in_visits(
        self, points: Sequence[tuple[int, DividedDifferences, DividedDifferences]]
    ) -> list[tuple[DividedDifferences, DividedDifferences]]:
        """The others present when a service begins, summed over a visit; and those present at the visit's end.

        This is Eisenberg's relation (3.3), as a difference quotient. Each point is a stage, the deficits, and the
        deficit of those whom the visit will serve; that of the stage's queue in y marks those behind a gate.
        """
        chords = [Chord(index, y, ahead, self.offspring(self.stages[index], y)) for index, y, ahead in points]
        results = []
        for (index, y, a, b), (slope, end) in zip(chords, self.slopes_at_polls(chords), strict=True):
            if (stage := self.stages[index]).exhaustive:
                slope /= 1 - self._branching(stage, y, a, b)
            results.append((slope, end))
        return results

    @cached_property
    def amplification(self) -> float:
        """The factor by which the moments magnify a relative error in one visit's offspring."""
        own = [self._served(stage, 1)[0][stage.queue] for stage in self.stages if stage.exhaustive]
        return 1 / (1 - max(own, default=0.0)) / max(1 - self._contraction, 1e-300)

    @cached_property
    def memory(self) -> float:
        """The number of visits over which a customer's descendants thin out by a factor e."""
        return len(self.stages) / max(1 - self._contraction, 1e-300)

    def _branching(
        self, stage: CycleStage, y: DividedDifferences, a: DividedDifferences, b: DividedDifferences
    ) -> DividedDifferences:
        return self.busy_period(stage).branching(*self.marks(stage, y), a, b)

    def _arrivals(self, time: Time, order: int) -> Moments:
        return moments.arrivals(time, self.rates, order)

    def _series_slope(self, chord: Chord) -> tuple[DividedDifferences, DividedDifferences]:
        index, y, a, b = chord
        queue, (lower, own) = self.stages[index].queue, self._expanded(y.size)[index]
        slope = _polynomial(own[1 : y.size], y.replaced(queue, (a + b) / 2), constant=float(own[0]))
        if y.size > 2:
            slope += own[2][queue, queue] / 24 * (a - b) * (a - b)
        return slope, _polynomial(lower, y.replaced(queue, b))

    def _both_ends(self, chord: Chord) -> DividedDifferences:
        queue = self.stages[chord.stage].queue
        ends = [chord.y.replaced(queue, end).highest for end in (chord.a, chord.b)]
        pair = DividedDifferences.diagonal(np.stack(ends, axis=-1))
        pair.entries[queue, ..., 0, 1] = 1
        return pair

    def _products(self, starts: Sequence[tuple[int, DividedDifferences]]) -> list[DividedDifferences]:
        """The generating function at several stages and points. Those that are back at stage 0 go on together."""
        rewound = [self._rewound(self.stages[:index], y) for index, y in starts]
        flat = [y.entries.reshape(len(self.rates), -1, y.size, y.size) for _, y in rewound]
        joined = np.concatenate(flat, axis=1)
        blocks = np.array_split(joined, joined.shape[1] // _BLOCK + 1, axis=1)
        rests = np.concatenate([self._from_stage_zero(DividedDifferences(block)).entries for block in blocks])
        pieces = np.split(rests, np.cumsum([part.shape[1] for part in flat[:-1]], dtype=int))
        return [
            head * DividedDifferences(rest.reshape(head.entries.shape))
            for (head, _), rest in zip(rewound, pieces, strict=True)
        ]

    def _from_stage_zero(self, y: DividedDifferences) -> DividedDifferences:
        """Go back cycle by cycle, until y is so small that the moments give the rest of the product."""
        if 8 * self.memory > MOST_VISITS:
            raise AccuracyError("the load is so close to 1 that the transform's infinite product is too long")
        order, product, result = self._closing_order, y[0].zeros() + 1, y[0].zeros()
        present = [float(expansion.own[0]) for expansion in self._expanded(order)]
        allowed = _REMAINDER * min([1.0, *filter(None, present)]) / (self._stationary[order - 1].sum() or 1e-300)
        points, closing = np.arange(len(product.entries)), self._stationary[: order - 1]
        for _ in range(10 * MOST_VISITS // len(self.stages)):
            size = np.abs(y.values).max(initial=0.0)
            if size <= 1 and size ** (order - 1) * np.abs(y.entries).max(initial=0.0) <= allowed:
                result[points] = product * _polynomial(closing, y)
                return result
            factor, y = self._rewound(self.stages, y)
            product *= factor
            if self._compiled:
                factors, ends, done = self._compiled.rewound(y.entries, order, allowed, self.memory)
                rest = DividedDifferences(factors) * _polynomial(closing, DividedDifferences(ends))
                result[points[done]] = product[done] * rest
                if done.all():
                    return result
                points, product, y = points[~done], product[~done], y[:, ~done]
        raise AccuracyError("the transform's infinite product did not converge")

    @property
    def _arrival_kinds(self) -> PoissonArrivals:
        return PoissonArrivals(np.asarray(self.rates, float))

    @cached_property
    def _compiled(self) -> SmallDeficits | None:
        """None if the product is too short to repay loading it, or if a time lacks the moments."""
        if self.memory < _LONG_MEMORY:
            return None
        stages = np.array([(stage.queue, stage.serves, stage.exhaustive) for stage in self.stages], np.int64)
        slopes = np.array([self._served(stage, 1)[0][stage.queue] for stage in self.stages])
        times = [(stage.switchover, stage.service) for stage in self.stages]
        compiled = SmallDeficits(times, stages, slopes, self._arrival_kinds, self.routing)
        return compiled if compiled.is_usable else None

    def _rewound(
        self, stages: Sequence[CycleStage], y: DividedDifferences
    ) -> tuple[DividedDifferences, DividedDifferences]:
        """Undo some stages: the factor of their switch-overs, and the deficits at the start of the first."""
        deadline.check()
        y, factor = DividedDifferences(y.entries.copy()), y[0].zeros() + 1
        for stage in reversed(stages):
            if stage.switchover.mean:
                factor *= lst(stage.switchover, self.exponent(y))
            y[stage.queue] = self.offspring(stage, y)
        return factor, y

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

    def _advanced(self, population: Moments, stage: CycleStage) -> Moments:
        order = len(population)
        if stage.serves:
            population = moments.replaced(population, stage.queue, self._offspring_moments(stage, order))
        return moments.added(population, self._arrivals(stage.switchover, order))

    def _served(self, stage: CycleStage, order: int) -> Moments:
        return moments.added(self._arrivals(stage.service, order), [self.routing[stage.queue]])

    def _offspring_moments(self, stage: CycleStage, order: int) -> Moments:
        served = self._served(stage, order)
        return moments.exhausted(served, stage.queue) if stage.exhaustive else served

    @cached_property
    def _mean_offspring(self) -> Array:
        """Entry (i, j) is the mean number at queue j that one customer at queue i leaves after a whole cycle."""
        matrix = np.eye(len(self.rates))
        for stage in reversed(self.stages):
            if stage.serves:
                matrix[stage.queue] = self._offspring_moments(stage, 1)[0] @ matrix
        return matrix

    @cached_property
    def _generations(self) -> list[Array]:
        return moments.generations(self._mean_offspring)

    @cached_property
    def _contraction(self) -> float:
        return float(np.abs(np.linalg.eigvals(self._mean_offspring)).max())


def _polynomial(tensors: Moments, y: DividedDifferences, constant: float = 1.0) -> DividedDifferences:
    """A generating function from its moments, to second order at most."""
    value = y[0].zeros() + constant
    for order, tensor in enumerate(tensors[:2], start=1):
        term = y.dot(tensor) if order == 1 else (y * y.dot(tensor)).sum()
        value += (-1) ** order / math.factorial(order) * term
    return value
