"""The shapes of a truncation. A user's own is a subclass of ``Truncation``, or any predicate on states."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from mc.arrays import Array
from mc.errors import InputError
from mc.states import States


class Truncation(ABC):
    """A set of states. ``a & b`` keeps the states that both keep."""

    @abstractmethod
    def __call__(self, states: States) -> Array:
        """Whether each state is kept."""

    def __and__(self, other: Callable[[States], Array]) -> Truncation:
        return Intersection((self, other))


class Box(Truncation):
    """A truncation with a limit for each coordinate named.

    Parameters
    ----------
    **limits : float or pair of floats
        The largest value of a coordinate, or its smallest and its largest.

    Examples
    --------
    >>> import mc
    >>> queue = mc.Process({"n": 0}, [mc.Event(0.5, {"n": +1}), mc.Event(1.0, {"n": -1}, when=lambda s: s.n > 0)])
    >>> mc.build(queue, mc.Box(n=200)).size
    201
    """

    def __init__(self, /, **limits: float | tuple[float, float]) -> None:
        self.limits = {name: limit if isinstance(limit, tuple) else (-np.inf, limit) for name, limit in limits.items()}
        for name, sides in self.limits.items():
            if len(sides) != 2 or not all(isinstance(side, Real) for side in sides):
                raise InputError(f"the limit of {name} must be a number or a pair of numbers, not {limits[name]!r}")

    def __call__(self, states: States) -> Array:
        kept = np.ones(len(states), dtype=bool)
        for name, (low, high) in self.limits.items():
            values = states[name]
            kept &= values <= high if low == -np.inf else (low <= values) & (values <= high)
        return kept

    def __repr__(self) -> str:
        limits = (f"{name}={high if low == -np.inf else (low, high)}" for name, (low, high) in self.limits.items())
        return f"Box({', '.join(limits)})"


class Total(Truncation):
    """A truncation with a limit on a weighted total: ``Total(40, a=1, b=2.5)`` keeps a + 2.5 b <= 40.

    Parameters
    ----------
    limit : float
        The largest total.
    **weights : float
        The weight of each coordinate that counts.

    Examples
    --------
    >>> import mc
    >>> arrivals = mc.Process({"a": 0, "b": 0}, [mc.Event(1.0, {"a": +1}), mc.Event(1.0, {"b": +1})])
    >>> mc.build(arrivals, mc.Total(2, a=1, b=1)).size
    6
    """

    def __init__(self, limit: float, /, **weights: float) -> None:
        if not weights or not all(isinstance(number, Real) for number in (limit, *weights.values())):
            raise InputError("a total needs a limit and a weight for some coordinate, as in Total(40, a=1, b=2)")
        self.limit = limit
        self.weights: Mapping[str, float] = weights

    def of(self, states: States) -> Array:
        return np.asarray(sum(weight * states[name] for name, weight in self.weights.items()))

    def __call__(self, states: States) -> Array:
        return self.of(states) <= self._bound

    @property
    def _bound(self) -> float:
        return self.limit + 1e-12 * abs(self.limit)  # rounded weights must not cut a tie

    def __repr__(self) -> str:
        return f"Total({self.limit:.4g}, {', '.join(f'{name}={weight:.3g}' for name, weight in self.weights.items())})"


@dataclass(frozen=True)
class Intersection(Truncation):
    parts: tuple[Callable[[States], Array], ...]

    def __call__(self, states: States) -> Array:
        return np.logical_and.reduce([part(states) for part in self.parts])

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))


def inequalities_of(truncation: Callable[[States], Array]) -> list[tuple[Mapping[str, float], float]] | None:
    """The weights and the bound of each weighted sum that it limits; None if it is not known to be made of such."""
    if type(truncation) is Intersection:
        parts = [inequalities_of(part) for part in truncation.parts]
        return None if None in parts else [each for part in parts for each in part or ()]
    if type(truncation) is Box:
        limits = truncation.limits.items()
        sides = [side for name, (low, high) in limits for side in (({name: -1}, -low), ({name: 1}, high))]
        return [(weights, bound) for weights, bound in sides if bound < np.inf]
    return [(truncation.weights, truncation._bound)] if type(truncation) is Total else None
