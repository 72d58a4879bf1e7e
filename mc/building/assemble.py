"""Assembling the sparse rates of a process."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from mc import threads
from mc.arrays import Array, Sparse
from mc.building.explore import INSTANT, OUTSIDE, TIMED, Exploration
from mc.building.instants import Instants, accumulate
from mc.building.jumps import NOWHERE, JumpTable
from mc.building.ordering import sweep_order
from mc.chain import Chain, Exits, Origin
from mc.errors import InputError
from mc.matrices import renumbered
from mc.process import Process
from mc.states import States, describe, table_of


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
    kinds = found.kinds
    numbers = timed, instant, _ = [np.flatnonzero(kinds == kind) for kind in (TIMED, INSTANT, OUTSIDE)]
    if not len(timed):
        raise InputError(f"time never passes from state {describe(starts, 0)}: every state it leads to is instant")
    cutter, tables = threads.together([partial(_Cutter, found, numbers), partial(_tables, found, numbers)])
    del found
    instant_states = States(process.names, tables[INSTANT])
    moves, settling, escaping = _pass_through(cutter, instant, instant_states)

    order = sweep_order(process, tables[TIMED], lambda rows: cutter.cut(timed[rows], TIMED, settling))
    rows, places = timed[order], np.empty(len(order), dtype=np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    settling, cutter.numbers[TIMED] = renumbered(settling, places), rows

    def the_rest() -> tuple[Sparse, Sparse, States]:
        leaving = cutter.cut(rows, OUTSIDE, escaping) + cutter.lost(rows)
        return cutter.cut(rows, INSTANT), leaving.tocoo(), States(process.names, tables[TIMED].take(order, axis=1))

    rates, (entering, leaving, states) = threads.together(
        [partial(cutter.cut, rows, TIMED, settling, off_diagonal=True), the_rest]
    )
    return Chain(
        rates,
        states=states,
        start=int(places[0] if kinds[0] == TIMED else settling[[0]].argmax()),
        exits=Exits(States(process.names, tables[OUTSIDE]), leaving),
        origin=Origin(process, truncation, Instants(instant_states, entering, moves, settling), lose),
    )


def _tables(found: Exploration, numbers: list[Array]) -> list[Array]:
    """The coordinates of each kind of state."""
    rows = table_of(found.index.states)
    tables = [np.empty((len(rows), len(part)), dtype=rows.dtype) for part in numbers]
    for table, part in zip(tables, numbers, strict=True):
        for row, taken in zip(rows, table, strict=True):
            row.take(part, out=taken, mode="clip")
    return tables


class _Cutter:
    """Cuts out the jumps into one kind of state. ``numbers`` lists each kind in the order of its columns."""

    def __init__(self, found: Exploration, numbers: list[Array]) -> None:
        self.numbers, self._size = list(numbers), found.index.size
        self._jumps = JumpTable(self._size, found.edges)
        self._losses = JumpTable(self._size, found.losses) if found.losses else None

    def cut(self, rows: Array, kind: int, onward: Sparse | None = None, off_diagonal: bool = False) -> Sparse:
        """With ``onward``, also the jumps that get there through instant states."""
        return self._cut(self._jumps, rows, kind, onward, off_diagonal)

    def lost(self, rows: Array) -> Sparse:
        """The targets that lossy jumps missed."""
        return self._cut(self._losses, rows, OUTSIDE, None, False)

    def _cut(self, jumps: JumpTable | None, rows: Array, kind: int, onward: Sparse | None, off: bool) -> Sparse:
        width = len(self.numbers[kind])
        if jumps is None or not width:
            return sparse.csr_array((len(rows), width))
        columns = np.full(self._size, NOWHERE, dtype=np.int32)
        columns[self.numbers[kind]] = np.arange(width, dtype=np.int32)
        if onward is not None:
            columns[self.numbers[INSTANT]] = NOWHERE - 1 - np.arange(onward.shape[0], dtype=np.int32)
        return jumps.matrix(rows, columns, width, onward, off)


def _pass_through(cutter: _Cutter, rows: Array, instant: States) -> tuple[Sparse, Sparse, Sparse]:
    """From each instant state: the chances of its next move, of the timed state it leads to, and of each exit."""
    settling, moves, blocked = threads.together([partial(cutter.cut, rows, kind) for kind in (TIMED, INSTANT, OUTSIDE)])
    lost, weights = cutter.lost(rows), _row_sums(moves, settling, blocked)
    if not np.all(weights):
        stuck = describe(instant, int(np.argmin(weights)))
        raise InputError(f"state {stuck} is instant, but none of its instant events has a positive weight")
    _divide_rows([moves, settling, blocked, lost], weights)
    if moves.nnz:
        settling = accumulate(moves, settling, instant)
        blocked, lost = (accumulate(moves, gains, instant) if gains.nnz else gains for gains in (blocked, lost))
        _divide_rows([settling, blocked], _row_sums(settling, blocked))  # undoes the rounding of long loops
    return moves, settling, blocked + lost


def _row_sums(*matrices: Sparse) -> Array:
    return np.asarray(sum(matrix @ np.ones(matrix.shape[1]) for matrix in matrices))


def _divide_rows(matrices: list[Sparse], divisors: Array) -> None:
    for matrix in matrices:
        if matrix.nnz:
            matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
