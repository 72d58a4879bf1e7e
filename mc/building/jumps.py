"""From the jumps that a search has found to sparse matrices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.compiled import compiled
from mc.compiled import unsigned as u
from mc.errors import TooLargeError

TIMED, INSTANT, OUTSIDE = KINDS = range(3)


class Edges(NamedTuple):
    """The rates are 0-dimensional if they are all the same."""

    sources: Array
    targets: Array
    rates: Array


def too_many_states(count: int, budget: float, is_truncated: bool) -> TooLargeError:
    hint = "" if is_truncated else "; if the process is infinite, it needs a truncation"
    return TooLargeError(
        f"the chain has more than {count:,} states, and would not fit in {budget / 1e9:.3g} GB of memory{hint}"
    )


def blocks(batches: list[Edges], kinds: Array, members: list[Array]) -> dict[tuple[int, int], Sparse]:
    """The rates from each kind of state to each. ``members`` lists the states of each kind. Entries may repeat.

    It empties ``batches``, so that the jumps are not in memory twice.
    """
    sizes = [len(part) for part in members]
    shapes = {(source, target): (sizes[source], sizes[target]) for source in (TIMED, INSTANT) for target in KINDS}
    found = {pair: sparse.csr_array(shape) for pair, shape in shapes.items()}
    if not batches:
        return found
    places = np.empty(len(kinds), np.int32)
    for part in members:
        places[part] = np.arange(len(part), dtype=np.int32)
    # The blocks lie one below the other in one matrix, which a single pass fills.
    firsts = np.cumsum([0, *(rows * bool(columns) for rows, columns in shapes.values())])
    counts = np.zeros(firsts[-1] + 2, dtype=np.int32)
    for batch in batches:
        _count(batch.sources, batch.targets, kinds, places, firsts, counts[2:])
    starts = np.cumsum(counts, out=counts)
    columns, values = np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1])
    while batches:
        sources, targets, rates = batches.pop()
        _place(sources, targets, np.array(rates, ndmin=1), kinds, places, firsts, starts[1:], columns, values)
    for (pair, shape), first, last in zip(shapes.items(), firsts, firsts[1:], strict=False):
        if (own := slice(starts[first], starts[last])).stop > own.start:
            take = np.asarray if pair == (TIMED, TIMED) else np.copy  # the others outlive this largest one
            found[pair] = sparse.csr_array(
                (take(values[own]), take(columns[own]), starts[first : last + 1] - own.start), shape
            )
    return found


def permuted_sum(first: Sparse, second: Sparse, order: Array, places: Array) -> Sparse:
    """The sum of two square matrices without its diagonal, with state ``order[k]`` as state k."""
    room = first.nnz + second.nnz
    starts, columns, values = np.zeros(len(order) + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    given = [
        (m.indptr.astype(np.int32, copy=False), m.indices.astype(np.int32, copy=False), m.data) for m in (first, second)
    ]
    _gather(tuple(given), order, places, starts, columns, values)
    return sparse.csr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape=first.shape)


@compiled
def _row(source: int, target: int, kinds: Array, places: Array, firsts: Array) -> int:
    return u(firsts[u(3 * kinds[u(source)] + kinds[u(target)])] + places[u(source)])


@compiled
def _count(sources: Array, targets: Array, kinds: Array, places: Array, firsts: Array, counts: Array) -> None:
    for k in range(len(sources)):
        counts[_row(sources[k], targets[k], kinds, places, firsts)] += 1


@compiled
def _place(
    sources: Array,
    targets: Array,
    rates: Array,
    kinds: Array,
    places: Array,
    firsts: Array,
    ends: Array,
    columns: Array,
    values: Array,
) -> None:
    for k in range(len(sources)):
        row = _row(sources[k], targets[k], kinds, places, firsts)
        p = u(ends[row])
        columns[p], values[p] = places[u(targets[k])], rates[u(min(k, len(rates) - 1))]
        ends[row] += 1


@compiled
def _gather(
    given: tuple[tuple[Array, Array, Array], ...],
    order: Array,
    places: Array,
    new_starts: Array,
    new_columns: Array,
    new_values: Array,
) -> None:
    (starts, columns, values), (more_starts, more_columns, more_values) = given
    latest, used = np.zeros(len(order), np.int32), 0
    for r in range(len(order)):
        row = u(order[r])
        first = end = used
        for p in range(u(starts[row]), u(starts[row + u(1)])):
            new_columns[u(end)], new_values[u(end)], end = places[u(columns[p])], values[p], end + 1
        for p in range(u(more_starts[row]), u(more_starts[row + u(1)])):
            new_columns[u(end)], new_values[u(end)], end = places[u(more_columns[p])], more_values[p], end + 1
        for p in range(u(first), u(end)):
            j, rate = new_columns[p], new_values[p]
            if latest[u(j)] > first:
                new_values[u(latest[u(j)] - 1)] += rate
            elif rate > 0 and j != r:
                new_columns[u(used)], new_values[u(used)] = j, rate
                latest[u(j)] = used = used + 1
        new_starts[r + 1] = used
