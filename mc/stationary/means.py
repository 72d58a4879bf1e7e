"""Stationary means of an infinite process, on a truncation that grows until they meet the tolerance.

The error of a truncated mean is the rate that leaks out of the truncation times what a leak costs, and that cost grows
only like a power of the depth. The change between two truncations measures the error of the smaller one. The ratio of
their leaks then scales it to the error of the larger.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mc import memory
from mc.arrays import Array
from mc.building.assemble import build
from mc.chain import Chain
from mc.errors import AccuracyError, InputError, TooLargeError, UnstableError
from mc.interface import Method, Problem
from mc.linear import SOLVERS
from mc.linear.base import LinearSolver
from mc.process import Process
from mc.states import Value
from mc.stationary.finite import Measurer, means_of, solve_law
from mc.stationary.law import Law
from mc.stationary.tails import Face, Frame

_SAFETY = 2.5
_UNCANCELLED = 0.1
"""The share of the change that counts with its absolute value, since a signed change can vanish by luck."""
_COST_POWER = 2
_LARGEST_RATIO = 0.25
_SOLVER_SHARE = 0.2
_STALLS, _STALLED_STATES = 3, 150_000
_log = logging.getLogger(__name__)


class Means(Problem[Law]):
    """Stationary means of a process, finite or not: ``Means(queue, length=lambda s: s.n)``.

    With no measure named, ``tol`` limits the total error of the law.
    """

    def __init__(self, process: Process, /, **measures: Value) -> None:
        if not isinstance(process, Process):
            raise InputError(f"Means takes a Process, not a {type(process).__name__}; for a Chain use Stationary")
        self.process, self.measures = process, measures

    def methods(self) -> Sequence[Method]:
        return SOLVERS

    def solve_with(self, solver: LinearSolver, tol: float) -> Law:
        return Growth(self.process, lambda chain: means_of(self.measures, chain), solver).until(tol)


class TailError(UnstableError):
    """The tail of a coordinate does not decay."""

    def __init__(self, message: str, coordinate: str = "", reach: int = 0) -> None:
        super().__init__(message)
        self.coordinate, self.reach = coordinate, reach


@dataclass(frozen=True)
class Stage:
    """One truncation, solved."""

    frame: Frame
    truncated: Law
    """The law of the truncated chain, with the solver's error alone."""
    law: Law
    """The same probabilities as an estimate for the whole process."""
    leaks: dict[Face, float]
    gain: float
    """The error of a quantity on this truncation is at most this times its change since the last."""


@dataclass
class Growth:
    process: Process
    measurer_for: Callable[[Chain], Measurer]
    solver: LinearSolver
    is_stable: bool = False
    """Whether stability is known, so that a flat tail only means that the truncation is still too small."""

    def until(self, tol: float, finish: Callable[[Stage], Law] = lambda stage: stage.law) -> Law:
        """The first law that meets ``tol``. ``finish`` may add measures that are too costly to guide the solver."""
        self._tol, self._error, self._build_seconds = tol, math.inf, 0.0
        best: Law | None = None
        try:
            for stage in self._stages():
                law = finish(stage)
                law = replace(law, diagnostics=replace(law.diagnostics, build_seconds=self._build_seconds))
                self._error = law.worst_error
                best = law if best is None or self._error <= best.worst_error else best
                if self._error <= tol or _is_rounding_bound(stage):
                    return best
        except AccuracyError as limit:
            raise AccuracyError(f"the error did not reach {tol:g}: {limit}", best) from None
        assert best is not None
        return best

    def _stages(self) -> Iterator[Stage]:
        frame, last, stalls = Frame.first(self.process), None, 0
        while True:
            stage = self._solved(frame, last)
            yield stage
            if not stage.leaks:
                return
            stalls = stalls + 1 if last and sum(stage.leaks.values()) > 0.85 * sum(last.leaks.values()) else 0
            if stalls >= _STALLS and stage.law.chain.size > _STALLED_STATES and not self.is_stable:
                face = max(stage.leaks, key=stage.leaks.__getitem__)
                raise TailError(
                    f"the tail of {face[0]} does not decay, even {frame.reaches[face]:,} steps from the start: "
                    "the process is unstable, or too nearly so to be told apart",
                    face[0],
                    frame.reaches[face],
                )
            frame, last = self._next_frame(stage), stage

    def _solved(self, frame: Frame, last: Stage | None) -> Stage:
        started = time.perf_counter()
        chain = build(self.process, frame.truncation)
        self._build_seconds += time.perf_counter() - started
        _log.info("solving %s states; error so far %.0e", f"{chain.size:,}", self._error)
        assert chain.exits is not None
        exit_rates, measurer = chain.exits.totals, self.measurer_for(chain)
        before = None if last is None else _carried_over(last.law, chain)

        def leak_is_known(pi: Array, noise: Array) -> float:
            return 5 * (exit_rates @ noise) / (exit_rates @ pi + 1e-6 * self._tol * exit_rates.max() + 1e-300)

        tol = self._tol * (_SOLVER_SHARE if chain.is_truncated else 1)
        start = chain.start if chain.is_truncated else None  # a small truncation may part what the process joins
        truncated = solve_law(chain, self.solver, tol, measurer, before, start, leak_is_known)
        leaks = frame.leaks(chain, truncated.pi + truncated.noise)
        law = replace(
            truncated, kind="estimate", diagnostics=replace(truncated.diagnostics, truncation=_text(frame, leaks))
        )
        gain = _gain(frame, leaks, last) if leaks else 0.0
        if gain == math.inf:
            law = replace(law, outside=math.inf)
            unknown = {name: replace(value, error=math.inf, kind="estimate") for name, value in law.measures.items()}
            return Stage(frame, truncated, replace(law, measures=unknown), leaks, gain)
        if leaks and before is not None:
            change = gain * (truncated.pi - before)
            noise = truncated.noise + _UNCANCELLED * np.abs(change)
            noise[exit_rates > 0] += _UNCANCELLED * truncated.pi[exit_rates > 0]
            law = replace(law, shift=change, noise=noise, outside=float(np.abs(change).sum()) / 2)
        return Stage(frame, truncated, replace(law, measures=measurer(law)), leaks, gain)

    def _next_frame(self, stage: Stage) -> Frame:
        chain, weights = stage.law.chain, stage.truncated.pi + stage.truncated.noise
        is_calibrated = math.isfinite(self._error)
        fall = 1.08 * math.log(2 * self._error / self._tol) + 1 if is_calibrated else 4.0
        stretch = 3.0 if is_calibrated else 2.0
        most_states = memory.budget() / (memory.BYTES_PER_STATE * max(1, chain.rates.nnz / chain.size / 7))
        while True:
            frame = stage.frame.grown(chain, weights, max(fall, 3.0), stretch)
            states = chain.size * _enlargement(stage, frame)
            if states <= most_states:
                return frame
            if (stretch := 1 + (stretch - 1) * 0.7) < 1.15:
                raise TooLargeError(
                    f"a useful next truncation has about {states:,.0f} states, "
                    f"which would not fit in {memory.budget() / 1e9:.3g} GB of memory"
                )


def _enlargement(stage: Stage, frame: Frame) -> float:
    """About how many times more states a frame holds."""
    return math.prod((frame.reaches[face] + 1) / (stage.frame.reaches[face] + 1) for face in stage.leaks)


def _carried_over(law: Law, chain: Chain) -> Array:
    """A law on the states of a larger chain."""
    places, pi = chain.find(law.chain.states), np.zeros(chain.size)
    pi[places[places >= 0]] = law.pi[places >= 0]
    return pi


def _gain(frame: Frame, leaks: dict[Face, float], last: Stage | None) -> float:
    if last is None:
        return math.inf
    floor = max(1e-3 * sum(last.leaks.values()), 1e-300)
    ratio = max(
        leak / max(last.leaks.get(face, 0.0), floor) * (frame.reaches[face] / last.frame.reaches[face]) ** _COST_POWER
        for face, leak in leaks.items()
    )
    return _SAFETY * ratio / (1 - ratio) if ratio <= _LARGEST_RATIO else math.inf


def _is_rounding_bound(stage: Stage) -> bool:
    """Whether the solver's error so outweighs the truncation's that a larger truncation cannot help."""
    return stage.gain < math.inf and stage.law.worst_error <= 1.5 * stage.truncated.worst_error


def _text(frame: Frame, leaks: dict[Face, float]) -> str:
    start = frame.process.start
    limits = [f"{n} {'<=' if sign > 0 else '>='} {start[n] + sign * frame.reaches[n, sign]}" for n, sign in leaks]
    return ", ".join(limits + ([repr(frame.total)] if frame.total and leaks else []))
