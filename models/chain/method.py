"""Answering a question from the stationary law of the whole system."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from mc import memory
from mc.arrays import Array
from mc.building.assemble import build
from mc.chain import Chain
from mc.errors import look_up
from mc.estimate import Estimate
from mc.interface import Method
from mc.linear import Auto
from mc.linear.base import LinearSolver
from mc.stationary.finite import Measurer, solve_law
from mc.stationary.law import Law
from mc.stationary.means import Growth
from models.chain.events import polling_process
from models.chain.layout import Layout, length
from models.chain.measures import QueueMeasures
from models.chain.tails import watching_tails
from models.chain.waits import follows_from_lengths, tagged_waits, with_truncation_error
from models.performance import Performance, QueuePerformance
from models.question import Question
from models.system import PollingSystem

FIT_ADVICE = 'to approximate it, use dist = "fit" with its mean and scv'
_UNPROVED = "no known condition shows that this model is stable; that is inferred from the decay of its tails"


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainPerformance(Performance):
    law: Law
    """The law of the whole state. The length of the first queue is its coordinate ``n1``."""

    def length_distribution(self, name: str) -> tuple[Array, Array]:
        return self.joint_distribution(name)

    def joint_distribution(self, *names: str) -> tuple[Array, Array]:
        """The chances of the lengths of some queues (by default all), indexed by those lengths, and their errors."""
        coordinates = {name: length(i) for i, name in enumerate(self.queues)}
        return self.law.marginal(*(look_up(coordinates, name, "queue") for name in names or coordinates))


@dataclass(frozen=True)
class ChainMethod(Method):
    """Any mix of disciplines, routing and capacities, with phase-type times."""

    name = "chain"

    solver: LinearSolver = field(default_factory=Auto)

    def objection(self, problem: Question) -> str | None:
        if problem.certify:
            return "it estimates its error, and does not prove it"
        return why_no_chain(problem.system)

    def solve(self, problem: Question, tol: float) -> Performance:
        run = _Run(problem, self.solver, tol)
        return run.on_growing_truncations() if problem.box is None else run.on_box()


class _Run:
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
        law = solve_law(chain, self._solver, self._tol / 2, self._measurer_for(chain), start=chain.start)
        return self._performance(replace(law, diagnostics=replace(law.diagnostics, build_seconds=build_seconds)), 0.0)

    def on_growing_truncations(self) -> Performance:
        with watching_tails(self._layout.system) as is_stable:
            self._notes += () if is_stable else (_UNPROVED,)
            growth = Growth(polling_process(self._layout), self._measurer_for, self._solver, is_stable)
            return growth.until(self._tol, lambda stage: self._performance(stage.law, stage.gain))

    def _measurer_for(self, chain: Chain) -> Measurer:
        problem = self._problem
        wanted: dict[str, Callable[[Law], Estimate]] = {}
        for i in self._layout.queues:
            names, measures = set(problem.measures_of(i)), QueueMeasures(self._layout, chain, i)
            is_tagged = "std_wait" in names and not follows_from_lengths(self._layout, i)
            if is_tagged or problem.cdf or problem.quantiles:  # the law must be as good for these as for a spread
                names = (names - {"std_wait"} if is_tagged else names) | {"std_length"}
            wanted |= {f"{i}.{name}": getattr(measures, name) for name in names}
        return lambda law: {key: measure(law) for key, measure in wanted.items()}

    def _performance(self, law: Law, gain: float) -> ChainPerformance:
        problem, queues = self._problem, {}
        for i, name in enumerate(problem.system.names):
            found = tagged_waits(problem, self._layout, law, i, self._solver, self._tol)
            waits, self._last_waits[i] = with_truncation_error(found, self._last_waits.get(i), gain), found
            measures = {key: waits.measures.get(key) or law[f"{i}.{key}"] for key in problem.measures_of(i)}
            queues[name] = replace(waits, measures=measures)
        diagnostics = replace(law.diagnostics, method=ChainMethod.name)
        return ChainPerformance(queues=queues, notes=self._notes, law=law, diagnostics=diagnostics)


def why_no_chain(system: PollingSystem) -> str | None:
    """Why the system is no Markov chain on integer coordinates; None if it is one."""
    for queue, key, law in system.times():
        if (phases := law.phases()) is None:
            return f"queue {queue.name}: its {key} is {law.name}, and a chain needs phase-type times; {FIT_ADVICE}"
        if phases.atom and key in ("timer", "interarrival"):
            return f"queue {queue.name}: its {key} can be zero; make alpha sum to 1"
    return None


def boxed(system: PollingSystem, box: int) -> PollingSystem:
    """The system that holds each queue to ``box`` customers, and loses the rest."""
    return replace(system, queues=[replace(q, capacity=min(q.capacity or box, box)) for q in system.queues])


def build_box(system: PollingSystem, box: int) -> Chain:
    """The finite chain of ``boxed(system, box)``."""
    ChainMethod().require(system.ask(box=box))
    return _build_whole(Layout(boxed(system, box)))


def _build_whole(layout: Layout) -> Chain:
    system = layout.system
    sides = [(q.capacity or 0) + 1.0 for q, rate in zip(system.queues, system.external_rates, strict=True) if rate]
    fewest = math.prod(sides) * len(sides) / 2
    memory.require(fewest * memory.BYTES_PER_STATE, f"a box of at least {fewest:.3g} states")
    return build(polling_process(layout))
