"""From the runs that a search has found to a chain of bands."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mc.arrays import Array
from mc.building.jumps import INSTANT, KINDS, OUTSIDE, TIMED
from mc.building.runs.axes import SHORTEST_AXIS, in_sweep_order, longest
from mc.building.runs.blocks import RunBlocks
from mc.building.runs.packing import IrregularChain, Packing
from mc.building.runs.search import reachable
from mc.building.runs.table import RunTable
from mc.building.runs.tabulation import Tabulation
from mc.building.vanishing import VanishingStates, pass_through
from mc.chain import Chain, Exits, Origin
from mc.errors import TooLargeError
from mc.intervals import Intervals
from mc.process import Process
from mc.states import States, ranges_of, select, stored_table, table_of

FEWEST_FOR_RUNS = 8000
"""Up to so many states, the search is cheap either way and the order of the states matters little."""


def packing_for(process: Process, *known: States) -> Packing:
    """Its axis is the coordinate that is longest among these states."""
    ends = np.column_stack([end for states in known for end in ranges_of(stored_table(states))])
    lows, highs = ends.min(axis=1), ends.max(axis=1)
    return Packing.around(process, longest(process, lows, highs), lows, highs)


def build_by_runs(tabulation: Tabulation, truncation: Callable[[States], Array] | None, reached: States) -> Chain:
    """The search goes on from states that are known to be ``reached``, which the packing must hold; first the start."""
    tabulation.truncate(truncation)
    process, starts = tabulation.process, Intervals.of(tabulation.packing.addresses(table_of(reached)))
    tables = _numbered(tabulation, *reachable(tabulation, starts.union()))
    found = RunBlocks(tabulation, tables)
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
    vanishing, first = VanishingStates(instant, (entering, moves, settling)), select(reached, np.zeros(1, np.int64))
    if (start := int(tables[TIMED].find(first)[0])) < 0:
        start = int(vanishing.settling_from(int(tables[INSTANT].find(first)[0])).argmax())
    return Chain(
        rates.only((rates.rows != rates.columns) & (rates.data > 0)),
        states=timed,
        start=start,
        exits=Exits(outside, leaving.tocoo()),
        origin=Origin(process, truncation, vanishing, tabulation.lose),
    )


def _numbered(tabulation: Tabulation, timed: Intervals, instant: Intervals, outside: Intervals) -> list[RunTable]:
    """The states of each kind."""
    if not len(timed):
        raise IrregularChain
    packing = tabulation.packing
    if timed.count > FEWEST_FOR_RUNS and np.subtract(*packing.ranges(timed)[::-1]).max() < SHORTEST_AXIS:
        raise IrregularChain
    slicing = (table := in_sweep_order(tabulation, timed, instant)).slicing
    return [table, *(RunTable(slicing, slicing.sliced(packing, runs)) for runs in (instant, outside))]
