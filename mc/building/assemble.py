"""Assembling the sparse rates of a process."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.building.explore import INSTANT, OUTSIDE, TIMED, Edges, Exploration
from mc.building.instants import Instants, accumulate
from mc.building.ordering import sweep_order
from mc.chain import Chain, Exits, Origin
from mc.errors import InputError
from mc.matrices import renumbered, without_diagonal
from mc.process import Process
from mc.states import States, describe, select, table_of


def build(process: Process, truncation: Callable[[States], Array] | None = None) -> Chain:
    """The chain on the states that the process reaches inside a truncation. A finite process needs none.

    A jump that would leave the truncation is blocked, unless its event is lossy; ``chain.exits`` keeps its rate.
    The builder chooses the order of the states, and ``chain.states`` gives their coordinates.
    """
    if not isinstance(process, Process):
        raise InputError(f"build takes a Process, not a {type(process).__name__}")
    if truncation is not None and not callable(truncation):
        raise InputError(f"a truncation is a Box, a Total or a function of the states, not {truncation!r}")
    return build_from(process, truncation, process.start_state)


def build_from(
    process: Process, truncation: Callable[[States], Array] | None, starts: States, lose: bool = True
) -> Chain:
    """As ``build``, from many start states. Without ``lose``, lossy events are blocked like the others."""
    found = Exploration(process, truncation, starts, lose)
    blocks, losses = _Blocks(found.kinds, found.edges), _Blocks(found.kinds, found.losses)
    timed, instant, outside = (
        States(process.names, table_of(select(found.index.states, np.flatnonzero(found.kinds == kind))))
        for kind in (TIMED, INSTANT, OUTSIDE)
    )
    first = found.kinds[0]
    del found
    if not len(timed):
        raise InputError(f"time never passes from state {describe(starts, 0)}: every state it leads to is instant")

    rates, entering = blocks[TIMED, TIMED], blocks[TIMED, INSTANT]
    leaving = blocks[TIMED, OUTSIDE] + losses[TIMED, OUTSIDE]
    moves, settling, escaping = _pass_through(blocks, losses, instant)
    if len(instant):
        rates, leaving = rates + entering @ settling, leaving + entering @ escaping
    rates = without_diagonal(rates)

    order = sweep_order(process, table_of(timed), rates)
    places = np.empty(len(order), dtype=np.int32)
    places[order] = np.arange(len(order))
    instants = Instants(instant, entering[order], moves, renumbered(settling, places))
    return Chain(
        renumbered(rates[order], places),
        states=States(process.names, table_of(select(timed, order))),
        start=int(places[0] if first == TIMED else instants.settling[[0]].argmax()),
        exits=Exits(outside, leaving[order].tocoo()),
        origin=Origin(process, truncation, instants, lose),
    )


class _Blocks:
    """The jumps as a matrix, in blocks by the kinds of source and target. Each block can be taken once."""

    def __init__(self, kinds: Array, edges: list[Edges]) -> None:
        self._sizes = np.bincount(kinds, minlength=3)
        self._parts: dict[tuple[int, int], list[Edges]] = {}
        places = np.empty(len(kinds), dtype=np.int32)
        for kind, size in enumerate(self._sizes):
            places[kinds == kind] = np.arange(size)
        while edges:
            sources, targets, rates = edges.pop()
            ends = kinds[targets]
            lowest, highest = ends.min(), ends.max()
            for kind in range(lowest, highest + 1):
                rows = slice(None) if lowest == highest else np.flatnonzero(ends == kind)
                part = Edges(places[sources[rows]], places[targets[rows]], np.broadcast_to(rates, len(ends))[rows])
                self._parts.setdefault((int(kinds[sources[0]]), int(kind)), []).append(part)

    def __getitem__(self, kinds: tuple[int, int]) -> Sparse:
        shape = tuple(self._sizes[list(kinds)].tolist())
        if kinds not in self._parts:
            return sparse.csr_array(shape)
        sources, targets, rates = map(np.concatenate, zip(*self._parts.pop(kinds), strict=True))
        jumps = sparse.coo_array((rates, (sources, targets)), shape=shape)
        return jumps.tocsr()


def _pass_through(blocks: _Blocks, losses: _Blocks, instant: States) -> tuple[Sparse, Sparse, Sparse]:
    """From each instant state: the chances of its next move, of the timed state it leads to, and of each exit."""
    moves, settling, blocked = (blocks[INSTANT, kind] for kind in (INSTANT, TIMED, OUTSIDE))
    lost = losses[INSTANT, OUTSIDE]
    weights = moves.sum(axis=1) + settling.sum(axis=1) + blocked.sum(axis=1)
    if not weights.all():
        stuck = describe(instant, int(np.argmin(weights)))
        raise InputError(f"state {stuck} is instant, but none of its instant events has a positive weight")
    _divide_rows([moves, settling, blocked, lost], weights)
    settling, blocked, lost = (
        accumulate(moves, gains, instant) if gains.nnz or gains is settling else gains
        for gains in (settling, blocked, lost)
    )
    _divide_rows([settling, blocked], settling.sum(axis=1) + blocked.sum(axis=1))  # undoes the rounding of long loops
    return moves, settling, blocked + lost


def _divide_rows(matrices: list[Sparse], divisors: Array) -> None:
    for matrix in matrices:
        matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
