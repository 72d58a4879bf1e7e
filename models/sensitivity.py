"""The derivative of each mean queue length with respect to each arrival rate and each mean time.

With Q' the derivative of the generator and D the deviation matrix, the derivative of the mean of f is pi Q' D f. One
solve for each queue therefore gives its derivatives with respect to all parameters.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

import mc
from mc.arrays import EPSILON, Sparse
from mc.chain import Chain
from mc.deviation import Deviation
from mc.errors import AccuracyError, suggest
from mc.estimate import Estimate
from mc.interface import Method, Problem
from mc.linear import Auto
from mc.matrices import without_diagonal
from mc.solution import Solution
from mc.stationary.finite import Measurer
from mc.stationary.law import Law
from mc.stationary.means import Growth, Stage
from models.chain.events import QueueEvents, polling_process
from models.chain.layout import Layout, length, visiting
from models.chain.method import why_no_chain
from models.stability import is_known_stable, require_stable
from models.system import PollingSystem

_FINER = 1000
"""The means guide the solver. A derivative needs them to be about this much more accurate than itself."""
_UNCANCELLED = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivities(Solution):
    """``solution["Q1"]["Q2.service.mean"]`` is the derivative of the mean length of Q1."""

    queues: Mapping[str, Mapping[str, Estimate]]

    def __getitem__(self, name: str) -> Mapping[str, Estimate]:
        if name not in self.queues:
            raise KeyError(f"no queue is named {name!r}: {suggest(name, self.queues)}")
        return self.queues[name]

    @property
    def worst_error(self) -> float:
        return max(estimate.relative_error for row in self.queues.values() for estimate in row.values())

    def records(self) -> list[dict[str, Any]]:
        return [
            {"queue": name, "measure": "mean_length", "parameter": parameter, **estimate.as_dict()}
            for name, row in self.queues.items()
            for parameter, estimate in row.items()
        ]


def sensitivities(system: PollingSystem, tol: float = 1e-6) -> Sensitivities:
    """The derivatives, each to the relative error ``tol``.

    A time is stretched as a whole, so its shape stays. A time of zero has nothing to stretch, and is left out; at an
    arrival rate of zero the derivative is the one from above.
    """
    return mc.solve(_Derivatives(system), tol=tol)


@dataclass(frozen=True)
class _Derivatives(Problem[Sensitivities]):
    system: PollingSystem

    def methods(self) -> Sequence[Method]:
        return (_ByDeviation(),)

    def posed(self) -> _Derivatives:
        require_stable(self.system)
        return self


class _ByDeviation(Method):
    name = "chain"

    def objection(self, problem: _Derivatives) -> str | None:
        return why_no_chain(problem.system)

    def solve(self, problem: _Derivatives, tol: float) -> Sensitivities:
        run = _Run(Layout(_with_ways_apart(problem.system)), tol)
        growth = Growth(polling_process(run.layout), run.guide, Auto(), is_known_stable(problem.system))
        try:
            return run.solution(growth.until(tol, run.finish))
        except AccuracyError as miss:
            raise AccuracyError(str(miss), miss.best and run.solution(miss.best)) from None


class _Run:
    """The derivatives on one truncation after another."""

    def __init__(self, layout: Layout, tol: float) -> None:
        self.layout, self._tol = layout, tol
        queues = [q if q.external_rate else replace(q, arrival_rate=1.0) for q in layout.system.queues]
        self._all_fed = Layout(replace(layout.system, queues=queues))
        self._last: np.ndarray | None = None

    def guide(self, chain: Chain) -> Measurer:
        lengths = {length(i): chain.states[length(i)].astype(float) for i in self.layout.queues}
        return lambda law: {name: _blurred(law.mean(values)) for name, values in lengths.items()}

    def finish(self, stage: Stage) -> Law:
        chain, guess = self._with_room_for_new_arrivals(stage)
        self._paths, sizes, changes = zip(*self._parameters(chain), strict=True)
        deviation = Deviation(chain, Auto(solves=10 * len(self.layout.queues)), max(self._tol / _FINER, 1e-13), guess)
        table = deviation.derivatives([chain.states[length(i)] for i in self.layout.queues], list(changes))
        values, errors = (
            np.array([[getattr(each, key) for each in row] for row in table]) for key in ("value", "error")
        )
        if stage.gain == math.inf or (stage.gain and self._last is None):
            errors += math.inf
        elif stage.gain:
            # One change may vanish by luck, but not those of all the parameters at once.
            moves = np.abs(values - self._last) * sizes
            errors += stage.gain * (moves + _UNCANCELLED * moves.max(axis=1, keepdims=True)) / sizes
        self._last = values
        measures = {
            f"{i}.{path}": _zero_if_unsure(values[i, k], errors[i, k])
            for i in self.layout.queues
            for k, path in enumerate(self._paths)
        }
        return replace(stage.law, measures=measures)

    def solution(self, law: Law) -> Sensitivities:
        queues = {
            name: {path: law[f"{i}.{path}"] for path in self._paths} for i, name in enumerate(self.layout.system.names)
        }
        return Sensitivities(queues=queues, diagnostics=replace(law.diagnostics, method=_ByDeviation.name))

    def _with_room_for_new_arrivals(self, stage: Stage) -> tuple[Chain, np.ndarray]:
        """The chain and its law. Where no customer arrives, it gains as transient states those that one would bring."""
        chain, system = stage.law.chain, self.layout.system
        if system.external_rates.all():
            return chain, stage.law.pi
        wider = mc.build(polling_process(self._all_fed), stage.frame.truncation)
        timed = [event for event in polling_process(self.layout).events if not event.instant]
        wider = replace(wider, rates=without_diagonal(wider.rates_of(timed)))
        guess = np.zeros(wider.size)
        guess[wider.find(chain.states)] = stage.law.pi
        return wider, guess

    def _parameters(self, chain: Chain) -> Iterator[tuple[str, float, Sparse]]:
        """The path of each parameter, its size, and the derivative of the rates."""
        system = self.layout.system

        def mean(path: str, value: float, rates: Sparse) -> tuple[str, float, Sparse]:
            return f"{path}.mean", value, rates / -value

        for i, queue in enumerate(system.queues):
            events = QueueEvents(self._all_fed, i)
            arrivals = chain.rates_of(events.arrivals())
            if queue.interarrival is None:
                size = queue.arrival_rate or system.external_rates.sum()
                yield f"{queue.name}.arrival_rate", size, arrivals / events.queue.arrival_rate
            else:
                yield mean(f"{queue.name}.interarrival", queue.interarrival.mean, arrivals)
            if queue.service.mean:
                services = chain.rates_of(event for event in events.service() if not event.instant)
                yield mean(f"{queue.name}.service", queue.service.mean, services)
            if (timer := queue.discipline.timer) is not None:
                yield mean(f"{queue.name}.discipline.timer", timer.mean, chain.rates_of(events.timer()))
            switches = chain.rates_of(events.switchover())
            for way, (time, destinations) in enumerate(events.ways().items()):
                if time.mean:
                    name = system.names[next(iter(destinations))]
                    key = f"switchover_to.{name}" if name in queue.switchover_to else "switchover"
                    under_way = (chain.states.stage == visiting(i) + 1) & (chain.states.toward == way)
                    yield mean(f"{queue.name}.{key}", time.mean, sparse.diags_array(1.0 * under_way) @ switches)


def _with_ways_apart(system: PollingSystem) -> PollingSystem:
    """The chain merges switch-overs of equal law. Those that are parameters of their own are parted in the last digit."""
    queues = []
    for queue in system.queues:
        taken, times = {queue.switchover}, {}
        for name, time in queue.switchover_to.items():
            while time.mean and time in taken:
                time = time.scaled(1 + 2 * EPSILON)
            taken.add(time)
            times[name] = time
        queues.append(replace(queue, switchover_to=times))
    return replace(system, queues=queues)


def _blurred(mean: Estimate) -> Estimate:
    return replace(mean, error=_FINER * (mean.error or 0.0))


def _zero_if_unsure(value: float, error: float) -> Estimate:
    """A queue may not depend on a parameter at all, and ``tol`` is absolute for a derivative that is zero."""
    return Estimate(0.0, error + abs(value)) if abs(value) <= error < math.inf else Estimate(value, error)
