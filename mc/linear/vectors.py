"""Products of a few long vectors with one more.

BLAS does this as well, but its threads keep spinning afterwards, on the cores that the next sweep needs.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from mc import threads
from mc.arrays import Array
from mc.compiled import compiled, inlined, reordered

_BLOCK = 2048
"""This much of the one vector stays in the nearest cache while the others pass."""
_FEWEST_SHARED_ENTRIES = 500_000


def projections(rows: Array, vector: Array) -> Array:
    """conj(rows) @ vector."""
    return np.sum(threads.together([partial(_project, rows, vector, *ends) for ends in _parts(rows)]), axis=0)


def add_combination(rows: Array, weights: Array, vector: Array) -> float:
    """vector += weights @ rows. Returns the Euclidean norm of the result."""
    padded = np.append(weights, np.zeros(3))
    return float(np.sqrt(sum(threads.together([partial(_add, rows, padded, vector, *ends) for ends in _parts(rows)]))))


def totals_by(groups: Array, values: Array, size: int) -> Array:
    """As ``np.bincount``, for complex values too, and with no copy of the groups."""
    totals = np.zeros(size, values.dtype)
    _add_up(groups, values, totals)
    return totals


@compiled
def _add_up(groups: Array, values: Array, totals: Array) -> None:
    for i in range(len(groups)):
        totals[np.uint32(groups[i])] += values[i]


@reordered
def total_size(vector: Array) -> float:
    """The sum of the absolute values, with no vector of them."""
    total = 0.0
    for i in range(len(vector)):
        total += abs(vector[i])
    return total


@reordered
def add_sizes(weight: float, vector: Array, sums: Array) -> None:
    """sums += weight |vector|."""
    for i in range(len(vector)):
        sums[i] += weight * abs(vector[i])


@reordered
def raise_to_sizes(weight: float, vector: Array, least: Array) -> None:
    """least = max(least, weight |vector|)."""
    for i in range(len(vector)):
        least[i] = max(least[i], weight * abs(vector[i]))


def _parts(rows: Array) -> list[tuple[int, int]]:
    most = rows.size // _FEWEST_SHARED_ENTRIES
    count = min(threads.count(), most) if most > 1 else 1
    return list(pairwise(rows.shape[1] * k // count for k in range(count + 1)))


@reordered
def _project(rows: Array, vector: Array, first: int, last: int) -> Array:
    totals = np.zeros(len(rows) + 3, vector.dtype)
    for start in range(first, last, _BLOCK):
        block = vector[start : min(start + _BLOCK, last)]
        for k in range(0, len(rows), 4):
            a, b, c, d = _four(rows, k, start)
            ta = tb = tc = td = totals[-1] * 0
            for i in range(len(block)):
                ta, tb = ta + np.conj(a[i]) * block[i], tb + np.conj(b[i]) * block[i]
                tc, td = tc + np.conj(c[i]) * block[i], td + np.conj(d[i]) * block[i]
            for m, total in enumerate((ta, tb, tc, td)):
                totals[k + m] += total
    return totals[: len(rows)]


@reordered
def _add(rows: Array, weights: Array, vector: Array, first: int, last: int) -> float:
    """``weights`` ends in three zeros."""
    squares = 0.0
    for start in range(first, last, _BLOCK):
        block = vector[start : min(start + _BLOCK, last)]
        for k in range(0, len(rows), 4):
            a, b, c, d = _four(rows, k, start)
            wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for i in range(len(block)):
                block[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
        for i in range(len(block)):
            squares += (np.conj(block[i]) * block[i]).real
    return squares


@inlined
def _four(rows: Array, k: int, start: int) -> tuple[Array, Array, Array, Array]:
    """Memory serves four rows at once faster than one. Past the last row, that one repeats."""
    last = len(rows) - 1
    return (
        rows[k, start:],
        rows[min(k + 1, last), start:],
        rows[min(k + 2, last), start:],
        rows[min(k + 3, last), start:],
    )
