"""Rows for an infinite process, on a truncation that grows until they are accurate enough.

The argument is that of ``mc.Means``, row by row: the change between two truncations measures the error of the smaller
one, and the ratio of what leaks out of each scales it to the error of the larger. A coefficient of order m has a tail
like the law's times a polynomial of degree m, so it needs the larger truncation.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mc import memory
from mc.arrays import Array
from mc.errors import AccuracyError, TooLargeError
from mc.process import Process
from mc.stationary.means import TailError
from mc.stationary.tails import Face, Frame
from perturbation.perturbed import Perturbed
from perturbation.rows import Rows

_SAFETY, _COST_POWER, _LARGEST_RATIO = 2.5, 2, 0.25
_STALLS, _STALLED_STATES = 3, 100_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Grown:
    rows: Rows
    smaller: Perturbed | None = None
    """The truncation before the last."""
    stretch: float = math.inf
    """How many times further the last truncation reaches."""
    obstacle: str = ""
    """Why the growth stopped short, if it did."""


@dataclass(frozen=True)
class _Stage:
    frame: Frame
    rows: Rows
    """With the solver's error alone."""
    leaks: list[dict[Face, float]]


def grow(
    process: Process,
    compute: Callable[[Perturbed, Array | None], Rows],
    shortfalls: Callable[[Rows], Array],
    build: Callable[[Frame], Perturbed],
    is_stable: bool,
) -> Grown:
    """``compute`` also gets the last rows on the new states. ``shortfalls`` gives each error over what is allowed."""
    frame, stalls = Frame.first(process), 0
    last: _Stage | None = None
    best: Grown | None = None
    build_seconds = 0.0
    try:
        while True:
            started = time.perf_counter()
            perturbed = build(frame)
            build_seconds += time.perf_counter() - started
            chain = perturbed.unperturbed
            _log.info("solving %s states", f"{chain.size:,}")
            before = None if last is None else _carried_over(last.rows, perturbed)
            rows = replace(compute(perturbed, before), kind="estimate", build_seconds=build_seconds)
            if not chain.is_truncated:
                return Grown(rows)
            stage = _Stage(frame, rows, [frame.leaks(chain, np.abs(row)) for row in rows.values])
            best = Grown(_with_truncation_error(stage, last, before))
            if last is not None:
                stretch = min(frame.reaches[face] / last.frame.reaches[face] for face in stage.leaks[0])
                best = replace(best, smaller=last.rows.perturbed, stretch=stretch)
            del before
            total, rounding = shortfalls(best.rows), shortfalls(rows)
            missed = total[(total > 1) & ((total > 2 * rounding) | (total == math.inf))]
            if not len(missed):
                return best
            stalls = stalls + 1 if last and sum(stage.leaks[-1].values()) > 0.85 * sum(last.leaks[-1].values()) else 0
            if stalls >= _STALLS and chain.size > _STALLED_STATES and not is_stable:
                name, sign = max(stage.leaks[-1], key=stage.leaks[-1].__getitem__)
                reach = frame.reaches[name, sign]
                message = f"the tail of {name} does not decay, even {reach:,} steps from the start"
                raise TailError(f"{message}: the process is unstable, or too nearly so to be told apart", name, reach)
            frame, last = _next_frame(stage, float(missed.max())), stage
    except AccuracyError as limit:
        if best is None:
            raise
        return replace(best, obstacle=str(limit))


def _carried_over(rows: Rows, perturbed: Perturbed) -> Array:
    places = perturbed.unperturbed.find(rows.perturbed.unperturbed.states)
    values = np.zeros((len(rows.values), perturbed.unperturbed.size))
    values[:, places[places >= 0]] = rows.values[:, places >= 0]
    return values


def _with_truncation_error(stage: _Stage, last: _Stage | None, before: Array | None) -> Rows:
    rows, exits = stage.rows, stage.rows.perturbed.unperturbed.exits
    assert exits is not None
    errors, outside, worst = rows.errors.copy(), np.full(len(rows.values), math.inf), 0.0
    for m, row in enumerate(rows.values if last is not None and before is not None else ()):
        assert last is not None and before is not None
        leaking, earlier = np.abs(row) * exits.totals, last.leaks[m]
        floor = max(1e-3 * sum(earlier.values()), 1e-300)
        ratio = max(
            leak
            / max(earlier.get(face, 0.0), floor)
            * (stage.frame.reaches[face] / last.frame.reaches[face]) ** _COST_POWER
            for face, leak in stage.leaks[m].items()
        )
        if leaking.sum() <= exits.totals @ rows.errors[m]:  # the leak has sunk into the solver's noise
            ratio = min(ratio, _LARGEST_RATIO)
        if (worst := max(worst, ratio)) > _LARGEST_RATIO:  # a coefficient inherits the errors of those before it
            break
        change = np.abs(row - before[m])
        outside[m] = worst * change.sum() / 2
        # A measure may be far larger at the new edge than where the change lies, so the edge bears a share too.
        errors[m] += _SAFETY * worst / (1 - worst) * change + leaking * (outside[m] / 4 / max(leaking.sum(), 1e-300))
    start, frame = stage.frame.process.start, stage.frame
    limits = [f"{n} {'<=' if s > 0 else '>='} {start[n] + s * frame.reaches[n, s]}" for n, s in stage.leaks[0]]
    text = ", ".join(limits + ([repr(frame.total)] if frame.total else []))
    return replace(rows, errors=errors, outside=outside, truncation=text)


def _next_frame(stage: _Stage, shortfall: float) -> Frame:
    chain, values = stage.rows.perturbed.unperturbed, stage.rows.values
    envelope = sum(np.abs(row) / max(np.abs(row).sum(), 1e-300) for row in values) / len(values)
    fall, stretch = (max(1.1 * math.log(2 * shortfall) + 1, 3.0), 2.5) if shortfall < math.inf else (5.0, 2.0)
    most_states = memory.budget() / (2 * memory.BYTES_PER_STATE + 48 * len(values))
    while stretch > 1.15:
        frame = stage.frame.grown(chain, np.asarray(envelope), fall, stretch)
        states = chain.size * math.prod((frame.reaches[f] + 1) / (stage.frame.reaches[f] + 1) for f in stage.leaks[0])
        if states <= most_states:
            return frame
        stretch = 1 + 0.7 * (stretch - 1)
    raise TooLargeError(f"a larger truncation would not fit in {memory.budget() / 1e9:.3g} GB of memory")
