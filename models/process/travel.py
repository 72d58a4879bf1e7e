"""The server between two visits: where it goes, the switch-over, and what happens at the door of the next queue."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from mc.arrays import Array
from mc.process import Branch, Event
from mc.states import States, Value
from models.core.disciplines.base import has_lasting_memory
from models.core.distributions import Distribution
from models.core.distributions.base import Phases
from models.core.outcomes import WAIT
from models.process import hooks
from models.process.layout import Activity, Layout, phases_of, support, visiting
from models.process.phases import by_phase, phase_changes


@dataclass(frozen=True)
class Travel:
    """The events on reaching queue i, and from the end of a visit there."""

    layout: Layout
    i: int

    @cached_property
    def ways(self) -> list[tuple[Distribution, dict[int, float]]]:
        """The switch-overs, each with the probabilities of its destinations. ``toward`` counts them.

        If the choice does not depend on the state, it is put off until the end of a switch-over that several share.
        """
        if self.layout.asks_order:
            return [(time, {j: 1.0}) for j, _, time in self.layout.system.legs(self.i)]
        ways: dict[Distribution, dict[int, float]] = {}
        for j, probability, time in self.layout.system.legs(self.i):
            ways.setdefault(time, {})[j] = probability
        return list(ways.items())

    @cached_property
    def _phases(self) -> list[Phases]:
        return [phases_of(time) for time, _ in self.ways]

    def decisions(self) -> Iterator[Event]:
        layout, queue = self.layout, self.layout.system.queues[self.i]
        for activity, decider, is_needed in (
            (Activity.ARRIVING, self._at_door, layout.door is Activity.ARRIVING),
            (Activity.LEAVING, self._keep, has_lasting_memory(queue.discipline)),
            (Activity.CHOOSING, self._choose, layout.asks_order),
        ):
            if is_needed:
                when = partial(layout.is_at, self.i, activity)
                yield Event(1.0, when=when, branches=decider, instant=True, name=f"decision at {queue.name}")

    def switchover(self) -> Iterator[Event]:
        def under_way(way: int, s: States) -> Array:
            return self.layout.is_at(self.i, Activity.SWITCHING, s) & (s.toward == way)

        name = self.layout.system.names[self.i]
        for way, (time, destinations) in enumerate(self.ways):
            if time.mean:
                phases, when, total = self._phases[way], partial(under_way, way), sum(destinations.values())
                ends = [Branch(share / total, to=self._door_of(j)) for j, share in destinations.items()]
                yield from phase_changes(phases, "phase", when, f"switchover phase at {name}")
                yield Event(by_phase(phases.ends, "phase"), when=when, branches=ends, name=f"switchover at {name}")

    def leave(self, probability: Any, setting: dict[str, Any]) -> Iterator[Branch]:
        """End the visit, in a case that has this probability and has set these coordinates."""
        if has_lasting_memory(self.layout.system.queues[self.i].discipline):
            yield Branch(probability, to={**setting, "activity": Activity.LEAVING, "phase": 0})
        else:
            yield from self._go(
                probability, {**setting, **dict.fromkeys(self.layout.discipline_memory(self.i).values(), 0)}
            )

    def _keep(self, s: States) -> Iterator[Branch]:
        for kept in hooks.ask_discipline(self.layout, self.i, "after_visit", s):
            yield from self._go(kept.weight, dict(kept.memory))

    def _go(self, probability: Any, setting: dict[str, Any]) -> Iterator[Branch]:
        setting = {**setting, "timer": 0}
        if self.layout.asks_order:
            choosing = {"stage": visiting(self.i) + 1, "activity": Activity.CHOOSING, "phase": 0}
            yield Branch(probability, to=setting | choosing)
        else:
            for way in range(len(self.ways)):
                yield from self._switch(way, probability, setting)

    def _choose(self, s: States) -> Iterator[Branch]:
        for move in hooks.ask_order(self.layout, self.i, "next_queue", s):
            setting = dict(move.memory)
            yield Branch(move.weight * (move.destination == WAIT), to={**setting, "activity": Activity.IDLING})
            for way, (_, (j,)) in enumerate(self.ways):
                if np.any(goes := move.weight * (move.destination == j)):
                    yield from self._switch(way, goes * move.switches, setting)
            if not move.switches.all():
                skips = move.weight * ~move.switches * (move.destination != WAIT)
                yield Branch(skips, to=setting | self._door_of(move.destination))

    def _switch(self, way: int, probability: Any, setting: dict[str, Any]) -> Iterator[Branch]:
        destinations = self.ways[way][1]
        phases, total = self._phases[way], sum(destinations.values())
        switching = {**setting, "stage": visiting(self.i) + 1, "activity": Activity.SWITCHING, "toward": way}
        for phase, share in support(phases.start):
            yield Branch(probability * (total * share), to={**switching, "phase": phase})
        for j, share in destinations.items() if phases.atom else ():
            yield Branch(probability * (phases.atom * share), to=setting | self._door_of(j))

    def _at_door(self, s: States) -> Iterator[Branch]:
        layout, i = self.layout, self.i
        begins = hooks.ask_order(layout, i, "begins_visit", s)[0].weight
        begins = begins * ~layout.is_empty(s) if layout.parks else begins
        yield Branch(1 - begins, to={"activity": Activity.PARKED})
        cases: list[tuple[Any, dict[str, Any]]] = [(1.0, {})]
        if layout.keeps_rounds and np.any(is_new := hooks.ask_order(layout, i, "begins_round", s)[0].weight):
            cases = [(1 - is_new, {})]
            for outcomes in product(
                *(hooks.ask_discipline(layout, j, "at_round_start", s) for j in layout.keeps_rounds)
            ):
                memories = {name: value for outcome in outcomes for name, value in outcome.memory.items()}
                cases.append((math.prod((outcome.weight for outcome in outcomes), start=is_new), memories))
        for (probability, memories), own in product(cases, hooks.ask_order(layout, i, "remember", s)):
            yield Branch(begins * probability * own.weight, to={**memories, **own.memory, "activity": Activity.POLLING})

    def _door_of(self, j: Any) -> dict[str, Value]:
        return {"stage": visiting(j), "activity": self.layout.door, "toward": 0, "phase": 0}
