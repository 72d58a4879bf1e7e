"""Stationary means of an infinite process, on a truncation that grows until they meet the tolerance."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mc import threads
from mc.adaptive.boundary import TruncationBoundary, limits_in_words
from mc.adaptive.extrapolation import TruncationErrorEstimate
from mc.adaptive.look import SAFETY, SEARCHED_STATES, TOO_FAR_OUT
from mc.adaptive.loop import Attempt, Refinement, refine
from mc.adaptive.schedule import Schedule, fits
from mc.adaptive.tails import TruncationRegion
from mc.arrays import Array
from mc.building.growing import GrowingChain
from mc.chain import Chain
from mc.errors import InputError
from mc.interface import Method, Problem
from mc.linear import SOLVERS
from mc.linear.auto import going_on_from
from mc.linear.base import LinearSolver
from mc.process import Process
from mc.states import Value
from mc.stationary import traps
from mc.stationary.distribution import StationaryDistribution, carried_over
from mc.stationary.finite import Measurer, means_of, solve_stationary

_SOLVER_SHARE = 0.1
_MOST_OUTSIDE = 0.2
_CHEAP_STATES = 25_000
_log = logging.getLogger(__name__)


class Means(Problem[StationaryDistribution]):
    """Stationary means of a process, on a truncation that grows until they meet ``tol``.

    The solution is a ``StationaryDistribution``. Solving raises ``UnstableError`` if the process has none.

    Parameters
    ----------
    process : Process
        The process, finite or not.
    **measures : callable
        Functions of the states. A condition gives its probability. If there are none, ``tol`` limits the total error of
        the probabilities.

    Examples
    --------
    >>> import mc
    >>> queue = mc.Process({"n": 0}, [mc.Event(0.5, {"n": +1}), mc.Event(1.0, {"n": -1}, when=lambda s: s.n > 0)])
    >>> round(mc.solve(mc.Means(queue, length=lambda s: s.n))["length"].value, 5)
    1.0
    """

    def __init__(self, process: Process, /, **measures: Value) -> None:
        if not isinstance(process, Process):
            raise InputError(f"Means takes a Process, not a {type(process).__name__}; for a Chain use Stationary")
        self.process, self.measures = process, measures

    def methods(self) -> Sequence[Method]:
        return SOLVERS

    def solve_with(self, solver: LinearSolver, tol: float) -> StationaryDistribution:
        truncation = AutomaticTruncation(self.process, partial(means_of, self.measures), solver)
        return truncation.until(tol, self._unless_unseen)

    def _unless_unseen(self, stage: SolvedTruncation) -> StationaryDistribution:
        """A measure that is the same in every state so far may differ where no ray leads, so a search goes on."""
        found = stage.distribution
        most = SEARCHED_STATES * (4 if stage.boundary.is_birth_death else 1)
        if found.outside < 1e-250 or found.chain.size > most or found.notes:
            return found
        unseen = [name for name, f in self.measures.items() if callable(f) and not np.ptp(found.chain.values(f))]
        unknown = {name: replace(found[name], error=math.inf) for name in unseen}
        return replace(found, measures={**found.measures, **unknown})


@dataclass(frozen=True)
class SolvedTruncation:
    """``truncated`` has the solver's error alone, and ``distribution`` is the same as an estimate for the process.

    The error of a quantity that grows no faster than a second moment is at most ``gain`` times its last change.
    """

    region: TruncationRegion
    truncated: StationaryDistribution
    distribution: StationaryDistribution
    boundary: TruncationBoundary
    gain: float


@dataclass
class AutomaticTruncation(Refinement[Any]):
    """If the process ``is_stable`` for certain, a flat tail only means that the truncation is still too small."""

    process: Process
    measurer_for: Callable[[Chain], Measurer]
    solver: LinearSolver
    is_stable: bool = False

    def until(self, tol: float, finish: Callable[[SolvedTruncation], Any] = lambda stage: stage.distribution) -> Any:
        """``finish`` makes the answer of each stage. It may add measures that are too costly to guide the solver."""
        cheap = _CHEAP_STATES if self.is_stable else 0  # a user's rates may change, or end, soon after the boundary
        self._tol, self._finish, self._schedule = tol, finish, Schedule(self.process, self.is_stable, cheap)
        self._stage: SolvedTruncation | None = None
        self._growing, self._solver = GrowingChain(self.process), self.solver
        self._least, self._build_seconds, self._was_trapped = math.inf, 0.0, False
        with threads.serial_blas():
            return refine(self, tol)

    def solve(self) -> Attempt[Any]:
        region, last = self._schedule.region, self._stage
        stage = self._stage = self._solved(region, last if last and last.region.process is region.process else None)
        self._solver = going_on_from(stage.truncated.diagnostics.solver, self.solver)
        answer = self._finish(stage)
        error = math.inf if self._is_searching else answer.worst_error
        is_stuck, self._least = self._least / 2 <= error < math.inf, min(error, self._least)
        answer = replace(answer, diagnostics=replace(answer.diagnostics, build_seconds=self._build_seconds))
        is_last = not stage.boundary.chain.is_truncated or _is_rounding_bound(stage, self._tol, is_stuck)
        return Attempt(answer, error, is_last and not self._is_searching)

    def enlarge(self, error: float) -> None:
        assert self._stage is not None
        self._schedule.advance(self._look, error, self._tol, self._stage.distribution.worst_error)

    def _solved(self, region: TruncationRegion, last: SolvedTruncation | None) -> SolvedTruncation:
        started = time.perf_counter()
        if self._growing.process is not region.process:
            self._growing = GrowingChain(region.process)
        chain = self._growing.within(region.truncation)
        self._build_seconds += time.perf_counter() - started
        _log.info("solving %s states; error so far %.0e", f"{chain.size:,}", self._least)
        measurer = self.measurer_for(chain)
        guess = None if last is None else carried_over(last.distribution, chain)
        truncated = self._on_chain(chain, measurer, guess)
        if is_trapped := chain.is_truncated and traps.is_trapped(chain, truncated.pi):
            truncated = self._on_chain(traps.returning(chain, chain.start), measurer, guess)
        is_comparable, self._was_trapped = is_trapped == self._was_trapped, is_trapped

        assert chain.exits is not None
        noise, strayed, extrapolation = truncated.noise, 0.0, None
        if not truncated.chain.is_recurrent[chain.start]:
            strays = traps.strays(truncated.chain, self.solver)
            noise, strayed = noise + strays / max(float(strays.sum()), 1e-300), float(strays @ chain.exits.totals)
        boundary = TruncationBoundary(chain, truncated.pi, noise)
        found = replace(truncated, diagnostics=replace(truncated.diagnostics, truncation=_text(region, boundary)))
        gain = 2 * strayed  # enough if only the way to the closed classes is in doubt
        look, self._is_searching = self._schedule.look_from(boundary), False
        self._look = look
        if not chain.exits.rates.data[truncated.chain.is_recurrent[chain.exits.rates.row]].any():
            return SolvedTruncation(region, truncated, estimated(found, measurer, None, strayed), boundary, gain)
        if last and is_comparable:
            extrapolation = TruncationErrorEstimate.between(last.boundary, boundary, is_trapped)
        gain = extrapolation.gain(2) if extrapolation else math.inf
        if extrapolation or look.is_exact:
            self._schedule.require_return(look)
        if not (extrapolation or look.is_exact) or look.mass > _MOST_OUTSIDE:
            return SolvedTruncation(region, truncated, estimated(found, measurer, None, math.inf), boundary, math.inf)
        unseen: list[bool] = []
        found = replace(found, look=look, _unseen=unseen, diagnostics=replace(found.diagnostics, look=look.described()))
        found = replace(estimated(found, measurer, extrapolation, strayed), _unseen=None)
        self._is_searching = any(unseen) and fits(region, look.wanted(self._tol), boundary)
        if any(unseen) and not self._is_searching:
            found = replace(found, notes=(TOO_FAR_OUT,))
            _log.warning(TOO_FAR_OUT)
        return SolvedTruncation(region, truncated, found, boundary, gain)

    def _on_chain(self, chain: Chain, measurer: Measurer, guess: Array | None) -> StationaryDistribution:
        if not chain.is_truncated:
            traps.require_one_end(chain)
            return solve_stationary(chain, self._solver, self._tol, measurer, guess)
        assert chain.exits is not None
        jumps, tol = chain.exits.rates, self._tol
        negligible = 1e-6 * tol * chain.exits.totals.max() + 1e-300

        def flux_is_known(pi: Array, noise: Array) -> float:
            return 5 * (jumps.data @ noise[jumps.row].clip(max=1e100)) / (jumps.data @ pi[jumps.row] + negligible)

        # A small truncation may part what the process joins, so this is the limit from the start.
        found = solve_stationary(chain, self._solver, _SOLVER_SHARE * tol, measurer, guess, chain.start, flux_is_known)
        traps.require_one_end(chain)
        return found


def estimated(
    truncated: StationaryDistribution, measurer: Measurer, extrapolation: TruncationErrorEstimate | None, strayed: float
) -> StationaryDistribution:
    """A truncated distribution as an estimate for the whole process."""
    seen = 2 * SAFETY * truncated.look.mass if truncated.look else 0.0
    outside = 2 * strayed + max(extrapolation.outside if extrapolation else 0.0, seen)
    distribution = replace(truncated, kind="estimate", extrapolation=extrapolation, outside=outside, strayed=strayed)
    if outside < math.inf:
        return replace(distribution, measures=measurer(distribution))
    unknown = {name: replace(value, error=math.inf, kind="estimate") for name, value in distribution.measures.items()}
    return replace(distribution, measures=unknown)


def _is_rounding_bound(stage: SolvedTruncation, tol: float, is_stuck: bool) -> bool:
    """Whether the solver's error so outweighs the truncation's that a larger truncation cannot help."""
    floor = stage.truncated.worst_error
    return (
        stage.distribution.outside < math.inf
        and stage.distribution.worst_error <= 1.5 * floor
        and (floor > tol or is_stuck)
    )


def _text(region: TruncationRegion, boundary: TruncationBoundary) -> str:
    if not boundary.chain.is_truncated:
        return ""
    limits = limits_in_words(region.process, boundary.reaches)
    if region.total is not None:
        terms = (name if weight == 1 else f"{weight:.3g} {name}" for name, weight in region.total.weights.items())
        limits.append(f"{' + '.join(terms)} <= {region.total.limit:.4g}")
    return ", ".join(limits)
