"""The events of a polling system. Disciplines, orders and sources enter only through their hooks.

The server decides in instant events: when it polls a queue, after each service, and when an arrival wakes it. So the
chain holds only the states in which time passes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.process import Branch, Event, Process
from mc.states import States
from models.core.disciplines.base import preempts
from models.core.distributions.base import Phases
from models.core.queue import Queue
from models.core.rule import is_built_in
from models.process import customers, hooks
from models.process.layout import Activity, Layout, batch, held, length, phases_of, support
from models.process.phases import by_phase, phase_changes
from models.process.travel import Travel

_WHOLE_AT_ONCE = 5000
"""Finite queues are left out of the truncation as long as their lengths have no more combinations than this."""


def polling_process(layout: Layout) -> Process:
    system, events = layout.system, [event for i in layout.queues for event in QueueEvents(layout, i).all()]
    # A slowly modulated source, or a user's order, may keep the system in one regime for very long.
    single_well = is_built_in(type(system.order)) and (not system.sources or system.batches is not None)
    events += source_events(layout)
    return Process(layout.start, events, unbounded=truncated_lengths(layout), single_well=single_well, pure=True)


def source_events(layout: Layout) -> list[Event]:
    return [customers.source_arrivals(layout, k) for k in range(len(layout.system.sources))]


def truncated_lengths(layout: Layout) -> list[str]:
    sizes = np.array([(queue.capacity or np.inf) + 1.0 for queue in layout.system.queues])
    smallest_first = np.argsort(sizes)
    is_too_many = np.cumsum(np.log(sizes[smallest_first])) > np.log(_WHOLE_AT_ONCE)
    return [length(i) for i in sorted(smallest_first[is_too_many].tolist())]


@dataclass(frozen=True)
class QueueEvents:
    """The events of one queue: its own arrivals and abandonments, the visit to it, and the switch-over after that."""

    layout: Layout
    i: int

    @property
    def queue(self) -> Queue:
        return self.layout.system.queues[self.i]

    @cached_property
    def service_time(self) -> Phases:
        return phases_of(self.queue.service)

    @cached_property
    def travel(self) -> Travel:
        return Travel(self.layout, self.i)

    def all(self) -> list[Event]:
        return [*self.all_but_completions(), *self.completions()]

    def all_but_completions(self) -> list[Event]:
        events = [*self.arrivals(), *self.abandonments()]
        if self.i in self.layout.system.visited:
            events += [*self.decisions(), *self.service_phases(), *self.timer(), *self.switchover()]
        return events

    def arrivals(self) -> Iterator[Event]:
        return customers.arrivals(self.layout, self.i)

    def abandonments(self) -> Iterator[Event]:
        return customers.abandonments(self.layout, self.i)

    def switchover(self) -> Iterator[Event]:
        return self.travel.switchover()

    def decisions(self) -> Iterator[Event]:
        deciders = {Activity.POLLING: self._poll, Activity.FINISHED: self._after_service}
        if self.queue.discipline.stays_when_empty:
            deciders[Activity.WOKEN] = lambda s: self._decide(s, np.ones(()), {})
        for activity, decider in deciders.items():
            yield Event(1.0, when=self._during(activity), branches=decider, instant=True, name=self._name("decision"))
        yield from self.travel.decisions()

    def service(self) -> list[Event]:
        return [*self.service_phases(), *self.completions()]

    def service_phases(self) -> Iterator[Event]:
        """The events of a service in which nobody leaves."""
        phases, serving = self.service_time, self._during(Activity.SERVING)
        yield from phase_changes(phases, "phase", serving, self._name("service phase"))
        if self.layout.batches(self.i):
            yield from self._service_ends(to={"activity": Activity.RELEASING, "phase": lambda s: s[batch(self.i)]})

    def completions(self) -> Iterator[Event]:
        """The events in which one served customer leaves the queue."""
        layout, i, system = self.layout, self.i, self.layout.system
        if i not in system.visited:
            return
        routes = partial(customers.onward, layout, i, system.customer_routing[i], system.leaving[i])
        departure: dict[str, Any] = {"step": {length(i): -1}, "branches": routes, "lossy": True}
        if not layout.batches(i):
            yield from self._service_ends(to={"activity": Activity.FINISHED, "phase": 0}, **departure)
            return
        to = {
            "activity": lambda s: np.where(s.phase > 1, s.activity, Activity.FINISHED),
            "phase": lambda s: s.phase - 1,
        }
        yield Event(
            1.0, when=self._during(Activity.RELEASING), to=to, instant=True, name=self._name("release"), **departure
        )

    def timer(self) -> Iterator[Event]:
        layout, i, discipline = self.layout, self.i, self.queue.discipline
        if discipline.timer is None:
            return
        phases = phases_of(discipline.timer)
        expired: dict[str, Any] = {"timer": len(phases.start)}

        def runs(s: States) -> Array:
            visiting = layout.is_visiting(i, s)
            return visiting if preempts(discipline) else visiting & (s.timer < expired["timer"])

        def interruption(s: States) -> Array:
            return (s.activity == Activity.SERVING) * (1 + s.phase * layout.resumes(i))

        yield from phase_changes(phases, "timer", runs, self._name("timer phase"))
        expiry = partial(Event, by_phase(phases.ends, "timer"), when=runs, name=self._name("timer"))
        if preempts(discipline):
            yield expiry(
                to={held(i): interruption} if layout.holds(i) else {}, branches=list(self.travel.leave(1.0, expired))
            )
        else:
            yield expiry(to={**expired, "activity": partial(customers.woken, layout)})

    def _service_ends(self, **effects: Any) -> Iterator[Event]:
        phases, name = self.service_time, self._name("service")
        if phases.atom < 1:
            yield Event(by_phase(phases.ends, "phase"), when=self._during(Activity.SERVING), name=name, **effects)
        if phases.atom:
            yield Event(1.0, when=self._during(Activity.PASSING), instant=True, name=name, **effects)

    def _poll(self, s: States) -> Iterator[Branch]:
        timer, parks = self.queue.discipline.timer, self.layout.is_empty(s) if self.layout.parks else np.False_
        yield Branch(np.asarray(parks), to={"activity": Activity.PARKED})
        for outcome in hooks.ask_discipline(self.layout, self.i, "remember", s):
            for phase, share in [(0, 1.0)] if timer is None else support(phases_of(timer).start):
                yield from self._decide(s, outcome.weight * share * ~parks, {**outcome.memory, "timer": phase})

    def _after_service(self, s: States) -> Iterator[Branch]:
        emptied = {batch(self.i): 0} if self.layout.batches(self.i) else {}
        for outcome in hooks.ask_discipline(self.layout, self.i, "after_service", s):
            yield from self._decide(s, outcome.weight, {**outcome.memory, **emptied})

    def _decide(self, s: States, probability: Array, setting: dict[str, Any]) -> Iterator[Branch]:
        """Serve, wait or leave, in a case that has this probability and has set these coordinates."""
        discipline, has_work = self.queue.discipline, s[length(self.i)] > 0
        asked = (probability > 0) & (has_work | discipline.stays_when_empty)
        if discipline.timer and discipline.timer_ends_visit and not preempts(discipline):
            asked = asked & (s.timer < len(phases_of(discipline.timer).start))
        stays = hooks.probability_of_serving(self.layout, self.i, s, setting, asked)
        for share, start in self._service_starts(s, setting):
            yield Branch(probability * stays * (share * has_work), to=setting | start)
        if discipline.stays_when_empty:
            yield Branch(probability * stays * ~has_work, to={**setting, "activity": Activity.WAITING})
        yield from self.travel.leave(probability * (1 - stays), setting)

    def _service_starts(self, s: States, setting: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
        layout, i, phases = self.layout, self.i, self.service_time
        starting: dict[str, Any] = {held(i): 0} if layout.holds(i) else {}
        if layout.batches(i):
            size = np.minimum(s[length(i)], self.queue.service_batch)
            for gate in (setting.get(name, s[name]) for name in layout.gates(i)):
                size = np.where(gate > 0, np.minimum(size, gate), size)
            starting[batch(i)] = np.where(s[held(i)] > 0, s[batch(i)], size) if layout.holds(i) else size
        is_fresh: Any = True
        if layout.holds(i) and layout.resumes(i):
            is_fresh = s[held(i)] == 0
            yield ~is_fresh, {**starting, "activity": Activity.SERVING, "phase": s[held(i)] - 1}
        for phase, probability in support(phases.start):
            yield probability * is_fresh, {**starting, "activity": Activity.SERVING, "phase": phase}
        if phases.atom:
            yield phases.atom * is_fresh, {**starting, "activity": Activity.PASSING}

    def _during(self, activity: Activity) -> Callable[[States], Array]:
        return partial(self.layout.is_at, self.i, activity)

    def _name(self, what: str) -> str:
        return f"{what} at {self.queue.name}"
