"""The long end of a branching cycle's infinite product, compiled.

After a few cycles the deficits are small, and every transform is a short power series in the moments of its time. For
Re s >= 0 the first term that is left out bounds the rest, whatever the distribution.

A value is a table of divided differences at two nodes: the function at each, and its difference quotient.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from mc import deadline, threads
from mc.arrays import Array
from mc.compiled import fused, inlined
from models.core.distributions import Distribution
from models.methods.transform.calculus import Time

Pair: TypeAlias = tuple[complex, complex, complex]

_TERMS = 26
_REACHES = (1e-17 / np.arange(2, _TERMS + 1)) ** (1 / np.arange(1, _TERMS))
"""Up to ``_REACHES[k]``, in the unit of its time, a series needs k + 1 terms."""
_MOST_STEPS = 60
_MEMORIES_AT_ONCE = 1e5  # about half a second


class PoissonArrivals(NamedTuple):
    """The rate of single customers at each queue; and of each batch, with its customers' queues from ``starts`` on."""

    singles: Array
    rates: Array = np.zeros(0)
    starts: Array = np.zeros(1, np.int64)
    members: Array = np.zeros(0, np.int64)


class SmallDeficits:
    """``slopes`` has, for each stage, the mean number whom one service brings to a visit that serves them too."""

    def __init__(
        self,
        times: Sequence[tuple[Time, Time]],
        stages: Array,
        slopes: Array,
        arrivals: PoissonArrivals,
        routing: Array,
    ) -> None:
        unknown = np.full(_TERMS, math.inf)
        series = np.array([[_series_of(t) if isinstance(t, Distribution) else unknown for t in pair] for pair in times])
        self.is_usable = bool(np.isfinite(series).all())
        self._model = series, stages, slopes, tuple(arrivals), np.ascontiguousarray(routing, float)

    def rewound(self, entries: Array, order: int, allowed: float, memory: float) -> tuple[Array, Array, Array]:
        """Go back until |y|^order is ``allowed``: the factors, the deficits, and the points that were small enough.

        ``entries`` are those of the deficits, with a queue, a point and a table of one or two nodes along the axes.
        They shrink by a factor e in ``memory`` visits.
        """
        size = entries.shape[-1]
        y = np.zeros((entries.shape[1], len(entries), 3), complex)
        for k, (i, j) in enumerate(_PLACES[: 2 * size - 1]):
            y[..., k] = entries[..., i, j].T
        factors, done = np.zeros((len(y), 1, 3), complex), np.zeros(len(y), bool)
        for points in np.array_split(np.arange(len(y)), math.ceil(len(y) * memory / _MEMORIES_AT_ONCE)):
            deadline.check()
            shares = (points[k :: threads.count()].copy() for k in range(threads.count()))
            threads.together([partial(_rewind, *self._model, order, allowed, own, y, factors, done) for own in shares])
        return _tables(factors[done], size, entries.dtype)[0], _tables(y[done], size, entries.dtype), done


_PLACES = (0, 0), (1, 1), (0, 1)


def _tables(values: Array, size: int, dtype: np.dtype) -> Array:
    entries = np.zeros((values.shape[1], len(values), size, size), dtype)
    for k, (i, j) in enumerate(_PLACES[: 2 * size - 1]):
        entries[..., i, j] = values[..., k].T if dtype.kind == "c" else values[..., k].T.real
    return entries


@lru_cache(maxsize=256)
def _series_of(time: Distribution) -> Array:
    """A unit of time, and the coefficients of 1 - E[exp(-s X)] in s times that unit. None exceeds the first."""
    if not time.mean:
        return np.zeros(_TERMS)
    scaled, orders = time.scaled(1 / time.mean), np.arange(1, _TERMS + 1)
    with np.errstate(all="ignore"):
        coefficients = np.array([scaled.moment(k) / math.factorial(k) for k in orders.tolist()])
        unit = (coefficients[1:] ** (1 / orders[:-1])).max()
        return np.append(unit * time.mean, -coefficients[:-1] / (-unit) ** orders[:-1])


@fused
def _rewind(
    series: Array,
    stages: Array,
    slopes: Array,
    arrivals: tuple[Array, ...],
    routing: Array,
    order: int,
    allowed: float,
    points: Array,
    deficits: Array,
    factors: Array,
    done: Array,
) -> None:
    """A row of ``stages`` has the queue, whether it is served, and whether exhaustively. NaN marks a failure."""
    for point in points:
        y, factor = deficits[point], (1 + 0j, 1 + 0j, 0j)
        while True:
            size = largest = 0.0
            for queue in range(len(y)):
                size = max(size, _size(y[queue, 0]), _size(y[queue, 1]))
                largest = max(largest, size, _size(y[queue, 2]))
            if not math.isfinite(_size(factor[0] + y[:, 0].sum())) or (
                size <= 1 and size ** (order - 1) * largest <= allowed
            ):
                break
            for k in range(len(stages) - 1, -1, -1):
                queue, serves, is_exhaustive = stages[k]
                exponent = _exponent(arrivals, y)
                if series[k, 0, 0]:
                    factor = _plus(factor, -1.0, _times(factor, _complement(series[k, 0], exponent)))
                if serves:
                    _serve(series[k, 1], slopes[k] * is_exhaustive, arrivals, routing[queue], queue, exponent, y)
        done[point] = math.isfinite(_size(factor[0] + y[:, 0].sum()))
        factors[point, 0, 0], factors[point, 0, 1], factors[point, 0, 2] = factor


@inlined
def _serve(
    series: Array, slope: float, arrivals: tuple[Array, ...], routing: Array, queue: int, exponent: Pair, y: Array
) -> None:
    """Replace the queue's deficit by its offspring's. That of a busy period is a fixed point, sought along a chord."""
    routed, last = _weighted(routing, y), math.inf
    for _ in range(_MOST_STEPS):
        own = y[queue, 0], y[queue, 1], y[queue, 2]
        marked = _complement(series, exponent)
        image = _plus(_plus(marked, 1.0, routed), -1.0, _times(marked, routed))
        if not slope:
            y[queue, 0], y[queue, 1], y[queue, 2] = image
            return
        step = _plus((0j, 0j, 0j), 1 / (1 - slope), _plus(image, -1.0, own))
        y[queue, 0], y[queue, 1], y[queue, 2] = new = _plus(own, 1.0, step)
        change = 0.0
        for k in range(3):
            change = max(change, _size(step[k]) / (_size(new[k]) + 1e-300))
        if change * min(change / last if last < 0.5 else 1.0, 1.0) <= 4e-16 / (1 - slope):
            return
        if len(arrivals[1]) or change > 0.5:  # a long step would leave the rounding of the old value behind
            exponent, routed = _exponent(arrivals, y), _weighted(routing, y)
        else:
            exponent, routed = _plus(exponent, arrivals[0][queue], step), _plus(routed, routing[queue], step)
        last = change
    y[queue, 0] = math.nan


@inlined
def _complement(series: Array, s: Pair) -> Pair:
    """1 - E[exp(-s X)], by Horner's rule."""
    x = _plus((0j, 0j, 0j), series[0], s)
    size, terms = max(_size(x[0]), _size(x[1])), 1
    while not size <= _REACHES[terms - 1]:
        terms += 1
        if terms == _TERMS:
            return complex(math.nan), 0j, 0j
    total = 0j, 0j, 0j
    for k in range(terms, 0, -1):
        total = _times((total[0] + series[k], total[1] + series[k], total[2]), x)
    return total


@inlined
def _exponent(arrivals: tuple[Array, ...], y: Array) -> Pair:
    singles, rates, starts, members = arrivals
    total = _weighted(singles, y)
    for batch in range(len(rates)):
        deficit = 0j, 0j, 0j
        for queue in members[starts[batch] : starts[batch + 1]]:
            own = y[queue, 0], y[queue, 1], y[queue, 2]
            deficit = _plus(_plus(deficit, 1.0, own), -1.0, _times(deficit, own))
        total = _plus(total, rates[batch], deficit)
    return total


@inlined
def _weighted(weights: Array, y: Array) -> Pair:
    total = 0j, 0j, 0j
    for queue in range(len(weights)):
        if weights[queue]:
            total = _plus(total, weights[queue], (y[queue, 0], y[queue, 1], y[queue, 2]))
    return total


@inlined
def _plus(a: Pair, weight: float, b: Pair) -> Pair:
    return _add(a[0], weight, b[0]), _add(a[1], weight, b[1]), _add(a[2], weight, b[2])


@inlined
def _add(a: complex, weight: float, b: complex) -> complex:
    return complex(a.real + weight * b.real, a.imag + weight * b.imag)


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0], a[1] * b[1], a[0] * b[2] + a[2] * b[1]


@inlined
def _size(x: complex) -> float:
    return abs(x.real) + abs(x.imag)
