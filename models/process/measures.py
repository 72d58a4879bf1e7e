"""The measures of a queue, as stationary means of the chain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mc.arrays import EPSILON, Array
from mc.chain import Chain
from mc.estimate import Estimate
from mc.states import States
from mc.stationary.distribution import StationaryDistribution
from models.process.flows import inflows
from models.process.layout import Activity, Layout, batch, held, length, phases_of


@dataclass(frozen=True)
class QueueMeasures:
    """Each measure is a method that takes the stationary distribution. What it needs of the states is computed once."""

    layout: Layout
    chain: Chain
    i: int

    def mean_length(self, stationary: StationaryDistribution) -> Estimate:
        return stationary.mean(self._lengths)

    def std_length(self, stationary: StationaryDistribution) -> Estimate:
        return stationary.variance(self._lengths).sqrt()

    def mean_wait(self, stationary: StationaryDistribution) -> Estimate:
        """Little's law, for those whose service has not begun. It needs a queue that nobody abandons."""
        return stationary.mean(self._unstarted) / self.throughput(stationary)

    def std_wait(self, stationary: StationaryDistribution) -> Estimate:
        """From the factorial moments of the number waiting. Only where ``waits.follows_from_lengths``."""
        waiting, rate = self._unstarted, self.layout.system.external_rates[self.i]
        mean = stationary.mean(waiting)
        excess = stationary.mean(waiting * (waiting - 1 - 2 * mean.value) + mean.value**2)
        return (excess + Estimate(0.0, (mean.error or 0.0) ** 2, stationary.kind)).sqrt() / rate

    def mean_sojourn(self, stationary: StationaryDistribution) -> Estimate:
        """Little's law, likewise."""
        return self.mean_length(stationary) / self.throughput(stationary)

    def mean_completion(self, stationary: StationaryDistribution) -> Estimate:
        """From the first start of a service to its end."""
        return stationary.mean(self._lengths - self._unstarted) / self.throughput(stationary)

    def mean_workload(self, stationary: StationaryDistribution) -> Estimate:
        return stationary.mean(self._work[0])

    def std_workload(self, stationary: StationaryDistribution) -> Estimate:
        means, variances = self._work
        return (stationary.variance(means) + stationary.mean(variances)).sqrt()

    def mean_length_at_poll(self, stationary: StationaryDistribution) -> Estimate:
        polls, lengths = self._polls
        return stationary.mean(lengths) / stationary.mean(polls)

    def throughput(self, stationary: StationaryDistribution) -> Estimate:
        system = self.layout.system
        if not system.conserves_flow:
            return stationary.mean(self.completions)
        rate = system.total_rates[self.i]
        routed = np.linalg.cond(np.eye(len(system.queues)) - system.customer_routing, 1)
        return Estimate(rate, (4 + 16 * len(system.sources)) * EPSILON * routed * rate, stationary.kind)

    def blocking(self, stationary: StationaryDistribution) -> Estimate:
        if self.layout.system.queues[self.i].capacity is None:
            return Estimate(0.0, 0.0, stationary.kind)
        lost = stationary.mean(self._losses)
        return lost / (lost + self._abandoning(stationary) + self.throughput(stationary))

    def abandonment(self, stationary: StationaryDistribution) -> Estimate:
        abandoning = self._abandoning(stationary)
        return 1 / (1 + self.throughput(stationary) / abandoning) if abandoning.value else abandoning

    def mean_cycle(self, stationary: StationaryDistribution) -> Estimate:
        return 1 / stationary.mean(self._polls[0])

    def mean_visit(self, stationary: StationaryDistribution) -> Estimate:
        is_visited = self.layout.is_visiting(self.i, self.chain.states)
        return stationary.mean(is_visited.astype(float)) * self.mean_cycle(stationary)

    def _abandoning(self, stationary: StationaryDistribution) -> Estimate:
        """The rate at which customers abandon."""
        patience = self.layout.system.queues[self.i].patience
        return stationary.mean(self._unstarted) / patience.mean if patience else Estimate(0.0, 0.0, stationary.kind)

    @cached_property
    def _lengths(self) -> Array:
        return self.chain.states[length(self.i)]

    @cached_property
    def _unstarted(self) -> Array:
        return self._lengths - self.layout.has_started(self.i, self.chain.states)

    @cached_property
    def _work(self) -> tuple[Array, Array]:
        """The mean and the variance of the work in the queue, given the state."""
        layout, i, s = self.layout, self.i, self.chain.states
        service = layout.system.queues[i].service
        phases = phases_of(service)
        phase = np.where(layout.is_at(i, Activity.SERVING, s), 1 + s.phase, 0)
        if layout.holds(i) and layout.resumes(i):
            phase += s[held(i)]
        leaving = np.diag(phases.moves.sum(axis=1) + phases.ends) - phases.moves
        means = np.linalg.solve(leaving, np.ones(len(leaving)))
        variances = 2 * np.linalg.solve(leaving, means) - means**2
        whole = self._lengths - (phase > 0)
        if layout.batches(i):  # those of one batch share a service
            whole -= (s[batch(i)] - 1).clip(min=0)
        return (
            whole * service.mean + np.append(0, means)[phase],
            whole * (service.moment(2) - service.mean**2) + np.append(0, variances)[phase],
        )

    @cached_property
    def _polls(self) -> tuple[Array, Array]:
        """The rate of polls, and of the customers that they find."""
        begins = partial(self.layout.is_polling, self.i)
        return self._on_passing(begins), self._on_passing(lambda s: begins(s) * s[length(self.i)])

    @cached_property
    def completions(self) -> Array:
        """The rate at which served customers leave the queue, in each state."""
        layout, i = self.layout, self.i
        return self._on_passing(
            lambda s: layout.is_at(i, Activity.FINISHED, s) * (s[batch(i)] if layout.batches(i) else 1)
        )

    @cached_property
    def _losses(self) -> Array:
        """The rate at which customers, wherever they come from, find the queue full."""
        assert self.chain.origin is not None
        instants = self.chain.origin.instants
        losses = {False: np.zeros(self.chain.size), True: np.zeros(len(instants.states))}
        for flow in inflows(self.layout, self.chain, self.i):
            losses[flow.is_instant][flow.jumps.sources] += flow.jumps.rates * (flow.offered - flow.joined)
        return losses[False] + instants.reward_rates(losses[True])

    def _on_passing(self, reward: Callable[[States], Array]) -> Array:
        assert self.chain.origin is not None
        instants = self.chain.origin.instants
        return instants.reward_rates(reward(instants.states).astype(float))
