"""A Markov process on integer coordinates, described by its events."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mc.arrays import Array
from mc.errors import InputError, suggest
from mc.states import (
    LARGEST_COORDINATE,
    States,
    Value,
    describe,
    evaluate,
    guarded,
    names_of,
    select,
    states_from,
    table_of,
    whole,
)


@dataclass(frozen=True)
class Branch:
    """One random outcome of an event.

    Parameters
    ----------
    chance : float or callable
        The probability of this outcome, or a function of the states that gives it.
    step, to : mapping, optional
        What it adds to coordinates, and what it sets them to, on top of the event's own.

    Examples
    --------
    >>> import mc
    >>> batch = mc.Event(2.0, branches=[mc.Branch(0.75, {"n": +1}), mc.Branch(0.25, {"n": +2})])
    >>> mc.build(mc.Process({"n": 0}, [batch]), mc.Box(n=2)).rates.toarray()[0]
    array([0. , 1.5, 0.5])
    """

    chance: Value
    step: Mapping[str, Value] = field(default_factory=dict)
    to: Mapping[str, Value] = field(default_factory=dict)


class Jumps(NamedTuple):
    """One branch of one event, on many states."""

    sources: Array
    """The indices of the states in which it has a positive rate."""
    rates: Array
    steps: dict[str, Array]
    """What it adds to each coordinate that it changes. Rates and steps are 0-dimensional if the same for all."""

    def targets(self, states: States) -> States:
        table, names = table_of(select(states, self.sources)), names_of(states)
        for name, step in self.steps.items():
            table[names.index(name)] += step
        return States(names, table)


@dataclass(frozen=True, eq=False)
class Event:
    """A kind of transition. Its rate, guard and steps may be functions of a whole array of states.

    Parameters
    ----------
    rate : float or callable
        The transition rate. Where it is 0, the event does not happen.
    step : mapping, optional
        What the event adds to coordinates.
    when : callable, optional
        The guard. It sees every state; the other functions see only those in which it holds.
    to : mapping, optional
        What the event sets coordinates to.
    branches : sequence of Branch, or callable, optional
        Random outcomes, on top of ``step`` and ``to``. Each has the event's rate times its probability.
    instant : bool, default False
        The event takes no time. A state in which its guard holds is a vanishing state: it is left at once, with the
        rates as relative weights.
    lossy : bool, default False
        At the boundary of a truncation the event still happens, but raises no unbounded coordinate, as when a customer
        is lost. Other events are blocked there.
    scaled : bool, default False
        A perturbation multiplies its rate by eps.
    name : str, optional
        The name in messages.

    Examples
    --------
    >>> import mc
    >>> print(mc.Event(rate=lambda s: 0.5 * s.n.clip(max=2), step={"n": -1}, name="service"))
    event 'service'
    """

    rate: Value
    step: Mapping[str, Value] = field(default_factory=dict)
    when: Callable[[States], Array] | None = None
    _: KW_ONLY
    to: Mapping[str, Value] = field(default_factory=dict)
    branches: Sequence[Branch] | Callable[[States], Iterable[Branch]] | None = None
    instant: bool = False
    lossy: bool = False
    scaled: bool = False
    name: str = ""

    @property
    def has_fixed_step(self) -> bool:
        return self.branches is None and not self.to and not any(callable(step) for step in self.step.values())

    def applies(self, states: States) -> Array:
        """Whether the guard holds, for each state."""
        holds = evaluate(True if self.when is None else self.when, states, f"the guard of {self}")
        holds = holds.astype(bool, copy=False)
        return holds if type(holds) is np.ndarray and holds.ndim else np.broadcast_to(holds, len(states))

    def jumps(self, states: States) -> Iterator[Jumps]:
        """The transitions out of these states, one branch at a time."""
        sources = np.flatnonzero(self.applies(states))
        if len(sources):
            yield from self.outcomes(states if len(sources) == len(states) else select(states, sources), sources)

    def outcomes(self, enabled: States, numbers: Array | None = None) -> Iterator[Jumps]:
        """As ``jumps``, for states in which the guard holds. The sources are their ``numbers``, by default from 0."""
        sources = np.arange(len(enabled)) if numbers is None else numbers
        rate = self._weights(self.rate, enabled, "rate")
        branches = self.branches(guarded(enabled)) if callable(self.branches) else self.branches
        for branch in [Branch(1.0)] if branches is None else branches:
            rates = rate * self._weights(branch.chance, enabled, "probability")
            kept = _positive(rates)
            if kept is None:
                yield Jumps(sources, rates, self._steps(branch, enabled, None))
            elif len(kept):
                yield Jumps(sources[kept], rates[kept], self._steps(branch, enabled, kept))

    def _weights(self, value: Value, states: States, what: str) -> Array:
        if isinstance(value, float) and 0 <= value < np.inf:
            return np.array(value)
        weights = evaluate(value, states, f"the {what} of {self}").astype(float, copy=False)
        if not (weights.min() >= 0 and weights.max() < np.inf):
            row = int(np.argmin((weights >= 0) & (weights < np.inf)))
            raise InputError(
                f"the {what} of {self} is {weights.ravel()[row]:g} in state {describe(states, row)}; "
                "it must be finite and not negative"
            )
        return weights

    def _steps(self, branch: Branch, enabled: States, kept: Array | None) -> dict[str, Array]:
        states = enabled if kept is None else select(enabled, kept)

        def amount(name: str, value: Value) -> Array:
            if name not in names_of(states):
                raise InputError(f"{self} changes {name!r}, which is no coordinate: {suggest(name, names_of(states))}")
            if isinstance(value, int) and abs(value) <= LARGEST_COORDINATE:
                return np.array(int(value))
            what = f"the step of {self} in {name!r}"
            if callable(value):
                return whole(what, evaluate(value, states, what))
            given = evaluate(value, enabled, what)
            return whole(what, given if kept is None or given.ndim == 0 else given[kept])

        which, settings = slice(None) if kept is None else kept, {**self.to, **branch.to}
        steps = {name: amount(name, value) - enabled[name][which] for name, value in settings.items()}
        for name, value in (*self.step.items(), *branch.step.items()):
            steps[name] = np.asarray(steps.get(name, 0) + amount(name, value))
        return steps

    def __str__(self) -> str:
        return f"event {self.name!r}" if self.name else f"the event that changes {', '.join([*self.step, *self.to])}"


def _positive(rates: Array) -> Array | None:
    """The indices of the positive rates; None if all are."""
    return None if rates.min() > 0 else np.flatnonzero(rates)


@dataclass(frozen=True, eq=False)
class Process:
    """A continuous-time Markov chain on integer coordinates, finite or not.

    Parameters
    ----------
    start : mapping
        The initial state, which names the coordinates. If the process cycles through stages, as a server does, list
        that coordinate first: solvers sweep in its order.
    events : sequence of Event
        The transitions.
    unbounded : sequence of str, optional
        The coordinates that a truncation must limit, if the others are finite or follow from them. By default, any.
    single_well : bool, default False
        Declare that the chain is not metastable: no region of low stationary probability separates two of high
        probability. Iterative solvers then skip their test for hidden error. If that is false, errors can be
        understated.
    pure : bool, default False
        Declare that no function is random, keeps state or mixes states. The builder then skips its test for that.

    Raises
    ------
    InputError
        If the start is no single state, or an event names an unknown coordinate.

    Examples
    --------
    >>> import mc
    >>> queue = mc.Process({"n": 0}, [mc.Event(0.5, {"n": +1}), mc.Event(1.0, {"n": -1}, when=lambda s: s.n > 0)])
    >>> queue.names
    ('n',)
    """

    start: Mapping[str, int]
    events: Sequence[Event]
    _: KW_ONLY
    unbounded: Sequence[str] | None = None
    single_well: bool = False
    pure: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.start, Mapping) or not self.start:
            raise InputError('start must give a value for each coordinate, such as {"n": 0}')
        object.__setattr__(self, "start", dict(self.start))
        object.__setattr__(self, "events", tuple(self.events))
        if len(self.start_state) != 1:
            raise InputError("start must be a single state")
        for event in self.events:
            if not isinstance(event, Event):
                raise InputError(f"events must be a list of Event, but it holds {event!r}")
            self._require_coordinates(str(event), [*event.step, *event.to])
        self._require_coordinates("unbounded", self.unbounded or ())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.start)

    @cached_property
    def start_state(self) -> States:
        return states_from(self.start)

    def is_instant(self, states: States) -> Array:
        """Whether each state is left at once."""
        instant = np.zeros(len(states), dtype=bool)
        for event in self.events:
            if event.instant:
                instant |= event.applies(states)
        return instant

    def landings(self, sources: States, targets: States) -> States:
        """Where lossy jumps end instead, when their targets lie outside the truncation."""
        table, limited = table_of(targets).copy(), limited_coordinates(self)
        table[limited] = np.minimum(table[limited], table_of(sources)[limited])
        return States(self.names, table)

    def _require_coordinates(self, owner: str, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.start:
                raise InputError(f"{owner} names {name!r}, which is no coordinate: {suggest(name, self.start)}")


def limited_coordinates(process: Process) -> list[int]:
    """The numbers of those that a lossy jump does not raise at the boundary of a truncation."""
    return sorted({process.names.index(name) for name in process.unbounded or process.names})
