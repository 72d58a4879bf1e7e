"""The sweep order of a chain that is kept as runs: an axis for each stage, and the order of the runs in it.

A sweep solves a line along the axis exactly. So a stage in which a queue both grows and shrinks takes that queue as its
axis. The other stages take the axis of the next, since jumps between two axes are stored one by one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from mc.arrays import Array
from mc.building.jumps import INSTANT, TIMED
from mc.building.ordering import has_stages, precedence, sorted_in_stage
from mc.building.runs.table import RunTable, Slicing
from mc.building.runs.tabulation import Tabulation
from mc.intervals import Intervals, cells_of
from mc.process import Process

SHORTEST_AXIS = 8
_ELIMINATED = 1500
"""So few states are mostly eliminated, and that takes less time than finding an order for them."""
_NEARLY = 0.8
_SAMPLE = 1024
_LONGEST_PASSAGE = 8
_WORTHWHILE = 0.25
"""An axis replaces another if it leaves no more than this share of the flow that runs against the sweep."""
_BEARABLE, _BEARABLE_IN_PLANE = 0.25, 1.0
"""The mean number of such jumps in one stay in a stage that costs less than an axis of its own.

With two long coordinates, aggregation makes up for a weaker sweep.
"""


def in_sweep_order(tabulation: Tabulation, timed: Intervals, instant: Intervals) -> RunTable:
    """The timed states, numbered."""
    process, packing = tabulation.process, tabulation.packing
    if timed.count <= _ELIMINATED:
        return RunTable(Slicing([packing], np.zeros(1, np.int64)), [timed])
    lows, highs = packing.ranges(timed)
    first, usual = np.array([lows[0], highs[0]]), longest(process, lows, highs, packing.axis)
    is_staged = 0 not in (packing.axis, usual) and has_stages(process, first)
    lowest, count = (int(first.min()), int(np.ptp(first)) + 1) if is_staged else (0, 1)

    def stages_of(table: Array) -> Array:
        return (table[0] - lowest) * is_staged

    sample = _sample_of(timed)
    sources, targets, rates = _jumps_from(tabulation, sample, timed, instant)
    sampled, sources, targets = (packing.table(addresses) for addresses in (sample, sources, targets))
    within = np.where(stages_of(sources) == stages_of(targets), stages_of(sources), -1)
    flows = [((targets - sources)[:, within == stage], rates[within == stage]) for stage in range(count)]
    leaving = np.bincount(stages_of(sources), rates * (within < 0), count)
    axes = _axes([sampled[:, stages_of(sampled) == stage] for stage in range(count)], flows, leaving, usual)

    distinct, sheets = np.unique(axes, return_inverse=True)
    slicing = Slicing([replace(packing, axis=axis) for axis in distinct.tolist()], sheets, lowest)
    runs = slicing.sliced(packing, timed)
    heads = np.hstack([own.table(each.firsts) for own, each in zip(slicing.packings, runs, strict=True)])
    stages, order = stages_of(heads), []
    for stage, axis in enumerate(axes):
        if len(members := np.flatnonzero(stages == stage)):  # they lie side by side, as the runs are sorted
            order.append(members[sorted_in_stage(heads[:, members[0] : members[-1] + 1], *flows[stage], last=axis)])
    return RunTable(slicing, runs, np.concatenate(order))


def longest(process: Process, lows: Array, highs: Array, preferred: int = -1) -> int:
    """The coordinate with the longest range, unless the preferred one comes near it, or it is known to count stages."""
    extents = highs.astype(np.int64) - lows
    extents[0] *= process.unbounded is None or not has_stages(process, np.array([lows[0], highs[0]]))
    return preferred % len(extents) if extents[preferred] >= _NEARLY * extents.max() else int(np.argmax(extents))


def _axes(samples: list[Array], flows: list[tuple[Array, Array]], leaving: Array, usual: int) -> list[int]:
    """Two rounds against the order of the stages, so that the last also learns what the first needs."""
    extents = [np.ptp(sample, axis=1) + 1 if sample.size else np.ones(len(sample)) for sample in samples]

    @cache
    def against(stage: int, axis: int) -> float:
        return _flow_against(precedence(extents[stage], *flows[stage], last=axis), *flows[stage])

    is_plane = np.count_nonzero(np.max(extents, axis=0) >= SHORTEST_AXIS) <= 2
    bearable = leaving * (_BEARABLE_IN_PLANE if is_plane else _BEARABLE)
    axes, axis = [usual] * len(samples), usual
    for stage in [*reversed(range(len(samples)))] * 2:
        if long := np.flatnonzero(extents[stage] >= SHORTEST_AXIS).tolist():
            axis = axis if axis in long else usual if usual in long else int(np.argmax(extents[stage]))
            if against(stage, axis) > bearable[stage]:
                best = min(long, key=lambda c: (against(stage, c), -extents[stage][c]))
                axis = best if against(stage, best) <= _WORTHWHILE * against(stage, axis) else axis
        axes[stage] = axis
    return axes


def _flow_against(order: list[tuple[int, bool]], steps: Array, rates: Array) -> float:
    """The rate of the jumps that a sweep in this order has to leave to the next sweep."""
    flow, is_open = 0.0, np.ones(len(rates), bool)
    for c, rises in order[:-1]:
        flow += float(rates @ (is_open & (steps[c] < 0 if rises else steps[c] > 0)))
        is_open &= steps[c] == 0
    return flow + float(rates @ (is_open & (steps[order[-1][0]] < -1)))


def _sample_of(runs: Intervals) -> Array:
    ends = np.cumsum(runs.lengths)
    ranks = np.sort(np.random.default_rng(0).integers(ends[-1], size=_SAMPLE))
    which = cells_of(ends, ranks)
    return runs.lasts[which] + 1 - (ends[which] - ranks)


def _jumps_from(
    tabulation: Tabulation, sample: Array, timed: Intervals, instant: Intervals
) -> tuple[Array, Array, Array]:
    """The sources, targets and rates of the jumps from some timed states, through the vanishing ones."""
    sources, places, rates = sample, sample, np.ones(len(sample))
    found: list[tuple[Array, Array, Array]] = [(sample[:0], sample[:0], rates[:0])]
    for passed in range(_LONGEST_PASSAGE):
        jumps = tabulation.jumps(Intervals.of(places), INSTANT if passed else TIMED)
        origins, targets, weights = jumps.owners, jumps.targets.firsts, jumps.rates
        weights = weights * rates[origins] / (np.bincount(origins, weights)[origins] if passed else 1.0)
        ended, going = (np.flatnonzero(cells_of(runs.bounds, targets) % 2) for runs in (timed, instant))
        found.append((sources[origins[ended]], targets[ended], weights[ended]))
        going = going[:: len(going) // (4 * _SAMPLE) + 1]
        sources, places, rates = sources[origins[going]], targets[going], weights[going]
        if not len(going):
            break
    sources, targets, rates = map(np.concatenate, zip(*found, strict=True))
    return sources, targets, rates
