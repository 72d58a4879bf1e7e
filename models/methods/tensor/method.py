"""Answering a question from tensor trains of the queue lengths at polling epochs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from mc import memory, threads
from mc.adaptive.loop import refine
from mc.arrays import Array
from mc.errors import AccuracyError, NoMethodError, look_up
from mc.solution import Diagnostics
from models.core.performance import Performance
from models.core.question import Question
from models.methods.forecast import digits, expected_lengths, slack, visit_states
from models.methods.tensor.growth import TrainAnswer, TrainRefinement
from models.methods.tensor.sampling import destinations
from models.methods.tensor.stage import stage_bytes
from models.methods.visits.plan import KernelPlan
from models.methods.visits.scope import KernelMethod, kernel_objections

_FINEST_TOL, _LAST_RESORT = 1e-10, 100
"""Below this, the rounding in the sums of exponentials usually decides the error, so the other methods go first."""


@dataclass(frozen=True, kw_only=True, eq=False)
class TensorPerformance(Performance):
    """The measures, and the stationary distribution of each queue's length."""

    _distributions: Mapping[str, tuple[Array, Array]] = field(repr=False)

    def length_distribution(self, name: str) -> tuple[Array, Array]:
        return look_up(self._distributions, name, "queue")


@dataclass(frozen=True)
class Tensor(KernelMethod):
    """Solve for the joint distribution of the queue lengths at polling epochs, stored as a tensor train.

    It covers the models that ``Visits`` covers, at a cost that grows with the square of the number of queues. The
    ranks and the lengths grow until ``tol`` is met.

    Examples
    --------
    Twelve 1-limited queues, whose mean wait is 1.662 by the pseudo-conservation law:

    >>> import mc, models
    >>> fixed = models.Deterministic
    >>> queue = models.Queue(arrival_rate=0.05, service=fixed(1), discipline=models.KLimited(1), switchover=fixed(0.05))
    >>> solution = mc.solve(models.PollingSystem([queue] * 12), models.Tensor(), tol=1e-4)
    >>> round(solution["Q1"].mean_wait.value, 3)
    1.662
    """

    name = "tensor"

    def limitation(self, problem: Question) -> str | None:
        return next(_objections(problem), None)

    def forecast(self, problem: Question, tol: float) -> float:
        system, plan, wanted = problem.system, _plan(problem), digits(tol)
        lengths = expected_lengths(system, tol) * len(system.queues) ** 0.2
        rank = min(4 + 3 * wanted**1.5 * (1 - slack(system)) ** 2, float(np.prod(np.sort(lengths)[:-1][:3])))
        if stage_bytes(plan, lengths.tolist(), round(rank)) > memory.budget():
            return math.inf
        states, routes = lengths * plan.holds, 1 + 4 * np.count_nonzero(system.customer_routing, axis=1) ** 2
        kernels = [
            1 if plan.closed_form(i) else 1 + visit_states(queue, lengths[i]) / 4
            for i, queue in enumerate(system.queues)
        ]
        building = routes @ (0.02 * wanted + 5e-5 * states**2 * kernels)
        terms = 2 * wanted * routes @ np.count_nonzero(system.server_routing, axis=1)
        sweep = 1e-4 * len(states) ** 2 + 1e-11 * terms * rank**2 * states @ (10 * rank + 2 * states)
        seconds = float(building + sweep * 4 * wanted / slack(system) ** 1.2)
        return seconds if tol > _FINEST_TOL / slack(system) else _LAST_RESORT * seconds

    def solve(self, problem: Question, tol: float) -> Performance:
        try:
            with threads.serial_blas():  # the matrices are so small that threads cost more than the work
                return self._performance(problem, refine(TrainRefinement(problem, _plan(problem), tol), tol))
        except AccuracyError as miss:
            raise AccuracyError(str(miss), miss.best and self._performance(problem, miss.best)) from None
        except NoMethodError as reason:  # it showed only on a long queue, and the next method should have its turn
            raise AccuracyError(str(reason)) from None

    def _performance(self, problem: Question, answer: TrainAnswer) -> TensorPerformance:
        stage, distributions = answer.stage, {}
        for i, queue in enumerate(problem.system.queues):
            table = answer.tables["lengths", i]
            probabilities, errors = table.clipped([queue.capacity])
            distributions[queue.name] = probabilities.clip(0, 1), errors + table.wrapped() + answer.spread
        train = stage.fixed.trains[0]
        diagnostics = Diagnostics(
            self.name,
            train.size,
            answer.sweeps,
            stage.fixed.residual,
            solver="anderson",
            truncation=f"rank {train.rank}, with up to {max(axis.size for axis in stage.axes) - 1} in a queue",
        )
        return TensorPerformance(
            queues=answer.queues(problem), notes=problem.notes, diagnostics=diagnostics, _distributions=distributions
        )


def _plan(problem: Question) -> KernelPlan:
    return KernelPlan(problem.system, "mean_wait" in problem.measures)


def _objections(problem: Question) -> Iterator[str]:
    system = problem.system
    for i, name in enumerate(system.names):
        for j in destinations(system, i):
            if system.queues[j].capacity:
                yield f"queue {name} routes customers to {system.names[j]}, and it cannot count those lost there"
    yield from kernel_objections(problem, _plan(problem), spare_moments=1)
