"""The coordinates of a polling system's state."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.states import States
from models.core.disciplines.base import has_lasting_memory, preempts
from models.core.distributions import Distribution
from models.core.distributions.base import Phases
from models.core.rule import Rule, overrides, parts_of
from models.core.system import System


class Activity(IntEnum):
    """What the server is doing. Time passes only while it serves, waits, switches, is parked or idles."""

    POLLING = 0
    FINISHED = 1
    """A service has just ended, and its customer has moved on."""
    WOKEN = 2
    """A customer has just arrived while the server was waiting."""
    PASSING = 3
    """Giving a service of length zero."""
    SERVING = 4
    WAITING = 5
    """At an empty queue, because its discipline says so."""
    SWITCHING = 6
    PARKED = 7
    """At the door of a queue, because its order says so, or the system is empty and a round takes no time."""
    IDLING = 8
    """After a visit, because its order has no queue to go to."""
    ARRIVING = 9
    """At the door of a queue, asking its order whether a visit, and a round, begin."""
    RELEASING = 10
    """Letting the customers of a batch go, one by one. ``phase`` counts those left."""
    LEAVING = 11
    """Asking the discipline what it keeps."""
    CHOOSING = 12
    """Asking the order where to go."""


_AFTER_THE_VISIT = (Activity.SWITCHING, Activity.IDLING, Activity.CHOOSING)


def length(queue: int) -> str:
    return f"n{queue + 1}"


def held(queue: int) -> str:
    """1 + the phase in which the first customer's service was interrupted; 0 if it was not."""
    return f"held{queue + 1}"


def batch(queue: int) -> str:
    """The number of customers in the batch service that is under way or interrupted."""
    return f"batch{queue + 1}"


def arrival_phase(queue: int) -> str:
    return f"arrival{queue + 1}"


def support(probabilities: Array) -> list[tuple[int, float]]:
    return [(k, float(probabilities[k])) for k in np.flatnonzero(probabilities).tolist()]


def visiting(queue: int) -> int:
    """The value of ``stage`` during a visit. During the switch-over after it, the value is 1 more."""
    return 2 * queue


def phases_of(time: Distribution) -> Phases:
    phases = time.phases()
    assert phases is not None, "the method's objection rules this out"
    return phases


@dataclass(frozen=True)
class Layout:
    """Which coordinates a system needs.

    Always there are ``stage``, ``activity`` and a length for each queue. ``memory`` is that of the discipline at work,
    ``phase`` is that of the service or switch-over under way, ``timer`` is the timer's (one past its last phase once it
    has expired), and ``toward`` tells the switch-overs from one queue apart. Each part of a memory that lasts has a
    coordinate of its own. What is not in use is 0, so that no state is counted twice.
    """

    system: System
    marks_started: bool = False
    """Whether to tell an interrupted customer from one not yet served, even where the future is the same for both."""
    closed: int | None = None
    """A queue that nobody joins any more."""
    tagged: int | None = None
    """A queue with a tagged customer. The coordinate ``ahead`` counts those before it; -1 if it has abandoned."""
    tallied: int | None = None
    """A queue whose customers the events also count, in the coordinates ``offered`` and ``joined``."""
    traced: bool = False
    """Whether the lengths may be symbolic, so that nothing may look at their values."""
    reads: set[tuple[int | None, int]] = field(default_factory=set, compare=False, init=False)
    """The pairs (i, j) for which a hook of queue i, or an order or a source (None), has read the length of j."""
    memories: dict[Any, set[int]] = field(default_factory=dict, compare=False, init=False)
    """The values that each part of a user's memory has had so far."""

    @property
    def queues(self) -> range:
        return range(len(self.system.queues))

    @property
    def start(self) -> dict[str, int]:
        system = self.system
        names = ["stage", "activity", "toward", "memory", "timer", "phase"]
        names += [name for i in system.visited for name in self.discipline_memory(i).values()]
        names += [
            *self.order_memory.values(),
            *(n for k in range(len(system.sources)) for n in self.source_memory(k).values()),
        ]
        names += [held(i) for i in self.queues if self.holds(i)] + [batch(i) for i in self.queues if self.batches(i)]
        start = dict.fromkeys(names, 0) | {"stage": visiting(system.visited[0]), "activity": int(self.door)}
        start |= {arrival_phase(i): int(np.argmax(phases.start)) for i, phases in self.renewals.items()}
        return start | {length(i): 0 for i in self.queues}

    def discipline_memory(self, i: int) -> dict[str, str]:
        """The coordinate of each part. Memories that end with their visits share theirs."""
        discipline = self.system.queues[i].discipline
        if has_lasting_memory(discipline):
            return _coordinates(f"kept{i + 1}", discipline)
        return {part: f"memory{k + 1}" if k else "memory" for k, part in enumerate(parts_of(discipline))}

    @cached_property
    def order_memory(self) -> dict[str, str]:
        return _coordinates("order", self.system.routing_rule) if self.asks_order else {}

    def source_memory(self, k: int) -> dict[str, str]:
        return _coordinates(f"source{k + 1}", self.system.sources[k])

    def gates(self, i: int) -> list[str]:
        """The coordinates that count the first customers of queue i; if its memory does not last, during its visits."""
        discipline = self.system.queues[i].discipline
        return [self.discipline_memory(i)[part] for part in discipline.gates or ()] if i in self.system.visited else []

    @cached_property
    def renewals(self) -> dict[int, Phases]:
        """The phases of the inter-arrival time, for each queue whose arrivals are not Poisson."""
        times = {i: q.interarrival for i, q in enumerate(self.system.queues) if not q.has_poisson_arrivals}
        return {i: phases_of(time) for i, time in times.items() if time and i != self.closed}

    @property
    def parks(self) -> bool:
        """Whether a round of an empty system takes no time."""
        return self.system.waits_when_empty

    @cached_property
    def asks_order(self) -> bool:
        """Whether the order's hooks must be called. If not, its moves are the same in every state."""
        return not self.system.has_markovian_order or self.system.park is not None

    @cached_property
    def keeps_rounds(self) -> list[int]:
        """The queues whose disciplines act when a round begins."""
        return [i for i in self.system.visited if overrides(self.system.queues[i].discipline, "at_round_start")]

    @cached_property
    def door(self) -> Activity:
        """What the server does on reaching a queue."""
        return Activity.ARRIVING if self.asks_order or self.keeps_rounds else Activity.POLLING

    @cached_property
    def can_idle(self) -> bool:
        """Whether the server may be waiting for something to change."""
        return self.parks or self.asks_order or any(queue.discipline.stays_when_empty for queue in self.system.queues)

    def batches(self, i: int) -> bool:
        return self.system.queues[i].service_batch > 1 and i in self.system.visited

    def resumes(self, i: int) -> bool:
        """Whether an interrupted service goes on from a phase that matters."""
        queue = self.system.queues[i]
        return queue.discipline.interrupted == "resume" and not queue.service.is_exponential

    def holds(self, i: int) -> bool:
        """Whether the state records an interrupted service at this queue."""
        queue = self.system.queues[i]
        matters = self.resumes(i) or self.marks_started or queue.patience is not None or self.batches(i)
        return preempts(queue.discipline) and matters

    def is_at(self, i: int, activity: Activity, s: States) -> Array:
        return (s.stage == visiting(i) + (activity in _AFTER_THE_VISIT)) & (s.activity == int(activity))

    def is_visiting(self, i: int, s: States) -> Array:
        """For states in which time passes."""
        return (s.stage == visiting(i)) & (s.activity != Activity.PARKED)

    def is_polling(self, i: int, s: States) -> Array:
        """Whether a visit begins in this instant state."""
        polls = self.is_at(i, Activity.POLLING, s)
        return polls & ~self.is_empty(s) if self.parks else polls

    def is_empty(self, s: States) -> Array:
        """Whether there is nobody whom the server could serve."""
        return np.logical_and.reduce([s[length(i)] == 0 for i in self.system.visited])

    def is_full(self, i: int, s: States) -> Array:
        capacity = self.system.queues[i].capacity
        return np.zeros(len(s), bool) if capacity is None else s[length(i)] >= capacity

    def has_started(self, i: int, s: States) -> Array:
        """The number of customers at the head of the queue who have had some service."""
        if self.batches(i):
            return s[batch(i)]
        serving = self.is_at(i, Activity.SERVING, s)
        return serving | (s[held(i)] > 0) if self.holds(i) else serving


def _coordinates(owner: str, rule: Rule) -> dict[str, str]:
    return {part: f"{owner}_{part}" if rule.memory_parts else owner for part in parts_of(rule)}
