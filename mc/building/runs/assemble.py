"""From the runs that a search has found to a chain of bands."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mc.arrays import Array
from mc.building.jumps import INSTANT, KINDS, OUTSIDE, TIMED
from mc.building.runs.axes import SHORTEST_AXIS, in_sweep_order
from mc.building.runs.blocks import RunBlocks
from mc.building.runs.evaluation import RunEvaluator
from mc.building.runs.packing import IrregularChain, Packing
from mc.building.runs.search import RunSearch
from mc.building.runs.table import RunTable, runs_of, turned
from mc.building.vanishing import VanishingStates, pass_through
from mc.chain import Chain, Exits, Origin
from mc.errors import TooLargeError
from mc.intervals import Intervals
from mc.process import Process
from mc.states import States, ranges_of, select, stored_table


def build_by_runs(
    process: Process, truncation: Callable[[States], Array] | None, reached: Sequence[States], lose: bool
) -> Chain:
    """The search goes on from states that are known to be ``reached``, of which the very first is the start."""
    ends = np.column_stack([end for states in reached for end in ranges_of(stored_table(states))])
    lows, highs = ends.min(axis=1), ends.max(axis=1)
    extents = highs.astype(np.int64) - lows
    if extents.max() < SHORTEST_AXIS:
        raise IrregularChain
    packing = Packing.around(process.names, int(np.flatnonzero(extents == extents.max())[-1]), lows, highs)
    starts = [turned(own, runs.union(), packing) for states in reached for own, runs, _ in runs_of(states, packing)]
    evaluator = RunEvaluator(process, truncation)
    tables = _numbered(process, RunSearch(evaluator, packing, Intervals.joined(starts), lose))
    found = RunBlocks(evaluator, tables, lose)
    jumps, lost = found.jumps, found.losses
    timed, instant = (States(process.names, table) for table in tables[:OUTSIDE])
    outside = States(process.names, tables[OUTSIDE].table())

    entering, onward = jumps[TIMED, INSTANT], [jumps[INSTANT, kind] for kind in KINDS]
    try:
        moves, settling, escaping = pass_through(onward, lost[INSTANT, OUTSIDE], instant)
        rates = jumps[TIMED, TIMED] + entering @ settling
        leaving = jumps[TIMED, OUTSIDE] + lost[TIMED, OUTSIDE] + entering @ escaping
    except TooLargeError:  # SciPy adds up a product as it goes
        raise IrregularChain from None
    vanishing, first = VanishingStates(instant, (entering, moves, settling)), select(reached[0], np.zeros(1, np.int64))
    if (start := int(tables[TIMED].find(first)[0])) < 0:
        start = int(vanishing.settling_from(int(tables[INSTANT].find(first)[0])).argmax())
    return Chain(
        rates.only((rates.rows != rates.columns) & (rates.data > 0)),
        states=timed,
        start=start,
        exits=Exits(outside, leaving.tocoo()),
        origin=Origin(process, truncation, vanishing, lose),
    )


def _numbered(process: Process, search: RunSearch) -> list[RunTable]:
    """The states of each kind."""
    timed, instant, outside = (search.runs(kind) for kind in KINDS)
    if not len(timed):
        raise IrregularChain
    slicing = (table := in_sweep_order(process, search.packing, timed, instant)).slicing
    return [table, *(RunTable(slicing, slicing.sliced(search.packing, runs)) for runs in (instant, outside))]
