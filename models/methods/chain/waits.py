"""The moments and the distribution of a waiting time, on one truncation."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mc.absorption.resolvent import Resolvent
from mc.absorption.uniformisation import SQUARED_STATES, Uniformisation, quantile_of
from mc.arrays import EPSILON, Array
from mc.estimate import Estimate, Kind
from mc.linear.base import LinearSolver
from mc.linear.matrix import Subgenerator
from mc.stationary.distribution import StationaryDistribution
from models.core.performance import QueuePerformance
from models.core.question import Question
from models.methods.chain.solves import Inexact, WeightedSolves
from models.process.layout import Layout
from models.process.tagged import TaggedChain, later_arrivals_matter

_SHARE = 0.01
"""Of the tolerance, for each solve on the tagged chain."""
_STIFF, _FEW_STEPS = 100, 5000


def follows_from_lengths(layout: Layout, i: int) -> bool:
    """Whether those waiting at queue i are a Poisson count over an independent wait.

    Keilson and Servi, "A distributional form of Little's law".
    """
    system, queue = layout.system, layout.system.queues[i]
    is_fed = system.transfers[:, i].any() or any(i in feeds for feeds in system.source_rates)
    is_plain = queue.has_poisson_arrivals and not (queue.capacity or queue.patience or layout.batches(i))
    return is_plain and not (is_fed or later_arrivals_matter(layout, i))


def tagged_measures(problem: Question, layout: Layout, i: int) -> set[str]:
    """Those asked of queue i that need a tagged customer. With patience, Little's law counts those who abandon too."""
    needs = {"mean_wait", "mean_sojourn"} if layout.system.queues[i].patience else set()
    return set(problem.measures_of(i)) & (needs if follows_from_lengths(layout, i) else needs | {"std_wait"})


def tagged_waits(
    problem: Question, layout: Layout, stationary: StationaryDistribution, i: int, solver: LinearSolver, tol: float
) -> QueuePerformance:
    """What is asked of queue i and needs a tagged customer. The errors cover the distribution's and the solves'."""
    wanted = tagged_measures(problem, layout, i)
    if not problem.is_used(i) or not (wanted or problem.cdf or problem.quantiles):
        return QueuePerformance({})
    served = _ServedCustomer(TaggedChain(layout, stationary.chain, i), stationary, solver, _SHARE * tol)
    measures = {"std_wait": served.std()} if "std_wait" in wanted else {}
    if wanted - {"std_wait"}:
        measures["mean_wait"] = served.mean()
    if not (problem.cdf or problem.quantiles):
        return QueuePerformance(measures)

    nearest_end = min((min(level, 1 - level) for level in problem.quantiles), default=1.0)
    cutoff = max(_SHARE * min(tol, 1e-3) * nearest_end / 10, 1e-30)
    wait = served.distribution(cutoff)
    cdf = {t: Estimate(value, error, stationary.kind) for t in sorted(problem.cdf) for value, error in [wait.cdf(t)]}
    quantiles = {level: wait.quantile(level, stationary.kind) for level in problem.quantiles}
    return QueuePerformance(measures, {t: cdf[t] for t in problem.cdf}, quantiles)


class _ServedCustomer:
    """The wait of a customer, given that it is served.

    With h the probability of that from each state, the moments on that event solve A m_1 = h and A m_2 = 2 m_1.
    """

    def __init__(
        self, tagged: TaggedChain, stationary: StationaryDistribution, solver: LinearSolver, tol: float
    ) -> None:
        self._tagged, self._stationary = tagged, stationary
        self._is_impatient = tagged.layout.system.queues[tagged.i].patience is not None
        joining = stationary.pi @ tagged.joining
        self._solves = WeightedSolves(tagged.matrix, solver, joining, tol)
        self._served = Inexact(np.ones(len(joining)), np.zeros(len(joining)))
        if self._is_impatient:
            self._served = self._solves.solve(Inexact(tagged.reaching_service, self._served.error))
        self._rates = tagged.joining @ self._served.x + tagged.served_at_once
        self._total = float(stationary.pi @ self._rates)
        self._start = joining / self._total
        self._misweighed = float(self._start @ self._served.error)

    def mean(self) -> Estimate:
        mean = float(self._start @ self._first.x)
        from_solves = self._start @ self._first.error + mean * self._misweighed
        return self._estimate(mean, self._first.x, -mean, from_solves + 8 * EPSILON * mean)

    def std(self) -> Estimate:
        first, start = self._first, self._start
        second = self._solves.solve(Inexact(2 * first.x, 2 * first.error))
        mean, square = float(start @ first.x), float(start @ second.x)
        from_solves = start @ (second.error + 2 * mean * first.error) + 3 * square * self._misweighed
        centred = second.x - 2 * mean * first.x
        return self._estimate(
            square - mean**2, centred, 2 * mean**2 - square, from_solves + 16 * EPSILON * square
        ).sqrt()

    def distribution(self, cutoff: float) -> _Wait:
        """With patience, on the chain conditioned on service: Doob's h-transform."""
        stationary, matrix, served = self._stationary, self._tagged.matrix, self._served
        atom = float(stationary.pi @ self._tagged.served_at_once) / self._total
        uncertainty = (float(stationary.noise @ self._rates) + stationary.outside * self._rates.max()) / self._total
        if not self._is_impatient or not self._start.any():
            return _Wait(matrix, self._start, atom, uncertainty, cutoff)
        h = np.maximum(served.x, served.error + 1e-100)
        rates = (sparse.diags_array(1 / h) @ matrix.rates @ sparse.diags_array(h)).tocsr()
        conditioned = replace(matrix, stored_rates=rates, exits=(matrix.diagonal - rates.sum(axis=1)).clip(min=0))
        uncertainty += 4 * float(served.error.max() + 16 * EPSILON) * self._start.sum()
        return _Wait(conditioned, self._start * h, atom, uncertainty, cutoff)

    @cached_property
    def _first(self) -> Inexact:
        return self._solves.solve(self._served)

    def _estimate(self, value: float, by_state: Array, by_customer: float, from_solves: float) -> Estimate:
        """The deviations are centred, so that the stationary distribution's error is weighed by how far each strays."""
        stationary, deviations = self._stationary, self._tagged.joining @ by_state + by_customer * self._rates
        from_distribution = (stationary.mean(deviations).error or 0.0) / self._total  # their mean is 0
        return Estimate(value, from_distribution + from_solves, stationary.kind)


class _Wait:
    """By uniformisation, unless fast switch-overs make a time too many steps away."""

    def __init__(self, matrix: Subgenerator, start: Array, atom: float, uncertainty: float, cutoff: float) -> None:
        self._steps = Uniformisation(matrix, start, atom=atom, uncertainty=uncertainty, cutoff=cutoff)
        self._resolvent, self._uncertainty = Resolvent(matrix, start, 10 * cutoff), uncertainty
        rates = matrix.diagonal
        self._is_stiff = matrix.size > SQUARED_STATES and rates.max() > _STIFF * np.quantile(rates, 0.1)

    def cdf(self, time: float) -> tuple[Any, Any]:
        if self._is_near(time):
            return self._steps.cdf(time)
        value, error = self.survival(time)
        return 1 - value, error

    def survival(self, time: float) -> tuple[Any, Any]:
        if self._is_near(time):
            return self._steps.survival(time)
        value, error = self._resolvent.survival(time) if time < np.inf else (0.0, 0.0)
        return value, error + self._uncertainty

    def quantile(self, level: float, kind: Kind) -> Estimate:
        return quantile_of(self.cdf if level <= 0.5 else self.survival, level, 1 / self._steps.rate, False, kind)

    def _is_near(self, time: float) -> bool:
        return not self._is_stiff or self._steps.rate * time <= _FEW_STEPS


def with_truncation_error(now: QueuePerformance, before: QueuePerformance | None, gain: float) -> QueuePerformance:
    """Add the error of truncating the tagged chain: ``gain`` times the change since the last truncation."""

    def widened(part: str) -> dict:
        earlier = {} if before is None else getattr(before, part)
        return {key: _widened(estimate, earlier.get(key), gain) for key, estimate in getattr(now, part).items()}

    return QueuePerformance(widened("measures"), widened("wait_cdf"), widened("wait_quantiles"))


def _widened(now: Estimate, before: Estimate | None, gain: float) -> Estimate:
    if not gain:
        return now
    extra = np.inf if before is None or gain == np.inf else gain * abs(now.value - before.value)
    return replace(now, error=(now.error or 0.0) + extra)
