"""Answering a question from the stationary distribution of the whole system."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mc import memory
from mc.building.assemble import build
from mc.chain import Chain
from mc.estimate import Estimate
from mc.linear import Auto
from mc.linear.base import LinearSolver
from mc.stationary.distribution import StationaryDistribution
from mc.stationary.finite import Measurer, holding_measures, solve_stationary
from mc.stationary.means import AutomaticTruncation
from models.core.performance import Performance, QueuePerformance
from models.core.question import Question
from models.core.system import System
from models.methods.base import PollingMethod
from models.methods.chain.cycles import std_cycle
from models.methods.chain.waits import tagged_measures, tagged_waits, with_truncation_error
from models.methods.forecast import chain_seconds
from models.process.events import polling_process
from models.process.layout import Layout
from models.process.measures import QueueMeasures
from models.process.performance import ChainPerformance
from models.process.scope import PROCESS_FEATURES, STATIONARY_MEANS, boxed, why_no_chain, why_too_many
from models.process.tails import UNPROVED, explaining_loops, watching_tails


@dataclass(frozen=True)
class ChainMethod(PollingMethod):
    """Any mix of disciplines, orders, sources, routing and capacities, with phase-type times."""

    name = "chain"
    covers = (*PROCESS_FEATURES, *STATIONARY_MEANS, "std_wait", "std_cycle", "cdf", "quantiles", "box")

    solver: LinearSolver = field(default_factory=Auto)

    def limitation(self, problem: Question) -> str | None:
        fed = int(np.count_nonzero(problem.system.external_rates))  # every box has each of them empty or not
        return why_no_chain(problem.system) or (None if problem.box else why_too_many(fed, 2.0**fed))

    def forecast(self, problem: Question, tol: float) -> float | None:
        return chain_seconds(problem.system, tol)

    def solve(self, problem: Question, tol: float) -> Performance:
        run = _ChainRun(problem, self.solver, tol)
        return run.on_growing_truncations() if problem.box is None else run.on_box()


class _ChainRun:
    def __init__(self, problem: Question, solver: LinearSolver, tol: float) -> None:
        self._problem, self._solver, self._tol = problem, solver, tol
        system = problem.system if problem.box is None else boxed(problem.system, problem.box)
        self._layout = Layout(system, marks_started=bool({"mean_wait", "std_wait"} & set(problem.measures)))
        self._notes = problem.notes
        self._last_waits: dict[int, QueuePerformance] = {}

    def on_box(self) -> Performance:
        started = time.perf_counter()
        chain = _build_whole(self._layout)
        build_seconds = time.perf_counter() - started
        with holding_measures(chain, sum(len(self._problem.measures_of(i)) for i in self._layout.queues)):
            measurer = self._measurer_for(chain)
            stationary = solve_stationary(chain, self._solver, self._tol / 2, measurer, start=chain.start)
        return self._performance(
            replace(stationary, diagnostics=replace(stationary.diagnostics, build_seconds=build_seconds)), 0.0
        )

    def on_growing_truncations(self) -> Performance:
        with watching_tails(self._layout.system) as is_stable:
            self._notes += () if is_stable else (UNPROVED,)
            growth = AutomaticTruncation(polling_process(self._layout), self._measurer_for, self._solver, is_stable)
            return growth.until(self._tol, lambda stage: self._performance(stage.distribution, stage.gain))

    def _measurer_for(self, chain: Chain) -> Measurer:
        problem = self._problem
        wanted: dict[str, Callable[[StationaryDistribution], Estimate]] = {}
        for i in self._layout.queues:
            names, measures = set(problem.measures_of(i)), QueueMeasures(self._layout, chain, i)
            absorbed = tagged_measures(problem, self._layout, i) | names & {"std_cycle"}
            if absorbed or problem.cdf or problem.quantiles:  # the distribution must be as good as for a spread
                names = (
                    names - absorbed | {"std_length"} | ({"mean_completion"} if "mean_sojourn" in absorbed else set())
                )
            wanted |= {f"{i}.{name}": getattr(measures, name) for name in names}
        return lambda stationary: {key: measure(stationary) for key, measure in wanted.items()}

    def _performance(self, stationary: StationaryDistribution, gain: float) -> ChainPerformance:
        problem, queues = self._problem, {}
        for i, name in enumerate(problem.system.names):
            found = self._by_absorption(stationary, i)
            waits, self._last_waits[i] = with_truncation_error(found, self._last_waits.get(i), gain), found
            known = dict(waits.measures)
            if "mean_wait" in known and "mean_sojourn" in problem.measures:
                known["mean_sojourn"] = known["mean_wait"] + stationary[f"{i}.mean_completion"]
            measures = {key: known[key] if key in known else stationary[f"{i}.{key}"] for key in problem.measures_of(i)}
            queues[name] = replace(waits, measures=measures)
        diagnostics = replace(stationary.diagnostics, method=ChainMethod.name)
        return ChainPerformance(queues=queues, notes=self._notes, law=stationary, diagnostics=diagnostics)

    def _by_absorption(self, stationary: StationaryDistribution, i: int) -> QueuePerformance:
        """The measures that need an absorbing chain beside the system's own."""
        with memory.holding(1.5 * memory.BYTES_PER_STATE * stationary.chain.size):
            found = tagged_waits(self._problem, self._layout, stationary, i, self._solver, self._tol)
            if "std_cycle" not in self._problem.measures_of(i):
                return found
            spread = std_cycle(self._layout, stationary, i, self._solver, self._tol / 100)
        return replace(found, measures={**found.measures, "std_cycle": spread})


def build_box(system: System, box: int) -> Chain:
    """The finite chain of ``boxed(system, box)``."""
    ChainMethod().require(Question(system, box=box))
    return _build_whole(Layout(boxed(system, box)))


def _build_whole(layout: Layout) -> Chain:
    system = layout.system
    sides = [(q.capacity or 0) + 1.0 for q, rate in zip(system.queues, system.external_rates, strict=True) if rate]
    fewest = math.prod(sides) * len(sides) / 2
    memory.require(fewest * memory.FEWEST_BYTES_PER_STATE, f"a box of at least {fewest:.3g} states")
    with explaining_loops(system):
        return build(polling_process(layout))
