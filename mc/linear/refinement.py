"""Restarted GMRES on a stationary iteration, run until the error of what was asked is small.

A small residual is not a small error, so the error is measured: it is the change in the solution since the residual
was 30 times larger. That is about the error of the older iterate, and the newer one is returned.
"""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from mc import deadline
from mc.arrays import EPSILON, Array
from mc.linear.base import BreakdownError, Goal, Solved
from mc.linear.gmres import Gmres, length_of
from mc.linear.lagging import raise_lagging
from mc.linear.matrix import Side, Subgenerator
from mc.linear.vectors import add_combination, add_sizes, raise_to_sizes, total_size

_WINDOW = 30.0
_SPREAD = 15.0
"""About how much more an error counts than its sum says, as it lies further out than the solution."""
_LINGERING = 5.0
"""The error is at least so many times the residual, times the largest ratio of the two that was seen."""
_UNSETTLED = 4.0
"""So many times the error that may be hidden is charged where the residual lies.

A well that has hardly begun to fill has next to nothing of x, yet the residual that would fill it is there.
"""
_LEAST_REDUCTION = 1e-4
"""A good guess must still be improved this much, or a slow error could hide behind a rough one.

Where the condition number is not estimated, it is less by the spread of the rates: slow moves leave small residuals.
"""
_ROUGH = 1e-7
"""A relative residual above this needs no care in rounding."""
_FEW_DIGITS = 1e-9
"""One that turns out to be below this is found again, with care."""
_DEEPEST_ROUND = 1e-14
_LONGEST_ROUND = 60
_log = logging.getLogger(__name__)


class Iteration(Protocol):
    """x <- step(b, feedback(x)), whose fixed point solves the system. None stands for zero."""

    def step(self, b: Array | None, feedback: Array | None, out: Array | None = None) -> Array:
        """It may write into ``out``, the result of an earlier step, since fresh memory is slow to touch."""

    def feedback(self, x: Array) -> Array: ...


class Repeats(NamedTuple):
    """The steps that make one iteration of GMRES, and the share of the last that is taken.

    If the steps are periodic, several whole ones have false fixed points.
    """

    steps: int = 1
    last: float = 1.0


@dataclass
class RestartedSolve:
    """One solve. Each round runs GMRES on the error of the last, from a freshly computed residual."""

    matrix: Subgenerator
    iteration: Iteration
    repeats: Repeats
    side: Side
    name: str
    patience: int
    """Give up as soon as the rate of convergence promises more further iterations than this."""
    basis_bytes: float
    """The memory for the Krylov basis, which sets how often GMRES restarts."""
    condition: float = 0.0
    """How many times the error may exceed the relative residual, where a test has measured it."""
    is_watched: bool = False
    """Whether the goal wants to see iterates that are still far from meeting it. It then gets no errors."""

    def __post_init__(self) -> None:
        self.norms: list[float] = []
        self._anchors: list[tuple[float, Array]] = []
        self._amplification = 1.0
        self._target = self._allowed_change = 0.0
        self.gmres: Gmres | None = None
        self._least_reduction = _LEAST_REDUCTION * (
            1.0 if self.condition or self.is_watched else self.matrix.rate_ratio
        )

    def run(self, b: Array, x: Array, goal: Goal, is_rough: bool = False) -> Solved:
        round_ = _Round(self, b, x, is_rough)
        accuracy = _accuracy_wanted(round_.first, goal)
        self._allowed_change = min(accuracy, 1.0) / _SPREAD
        first_target = float(np.clip(accuracy / _WINDOW**2, 1e-12, 1e-4))
        self._target = min(first_target * round_.scale, self._least_reduction * round_.opening)
        while not self.is_watched and self._restarts_early(round_):
            self._anchors = [(round_.opening, round_.origin)]
            round_ = _Round(self, b, round_.iterate(), is_rough=True)
        while True:
            solved, is_enough = self._pursue(round_, goal)
            if is_enough and not self.condition:
                return solved
            last, reached = round_, self.norms[-1]
            round_ = _Round(self, b, solved.x, is_rough=reached > _WINDOW * _ROUGH * last.scale)
            rounding = 4 * EPSILON * round_.scale
            # If a part may be nearly closed, rounding inside a round can grow unseen. A fresh residual tells.
            if is_enough and round_.opening <= max(3 * reached, rounding):
                return solved
            if not self._anchors or last.opening < self._anchors[-1][0] / 3:
                self._anchors = [*self._anchors[-4:], (last.opening, last.origin)]
            gained_nothing = reached < last.opening / _WINDOW**2 and round_.opening > last.opening / 3
            if round_.opening <= rounding or gained_nothing or not (last.gmres.count or is_enough):
                return self._past_rounding(b, self._at_rounding(round_, solved), goal)
            if round_.opening > 3 * reached:  # what the last round claimed is no ground to stand on
                self._anchors, self._target = [], min(self._target, round_.opening / _WINDOW)

    def _at_rounding(self, round_: _Round, before: Solved) -> Solved:
        """The error is what the noise in the residual causes, unless GMRES runs out of room before it can tell that."""
        self._advance(round_, round_.opening / _WINDOW**2)
        solved, gmres = self._with_error(round_, is_noise=True), round_.gmres
        has_stalled = gmres.count == gmres.room and gmres.norms[-1] > round_.opening / _WINDOW
        return replace(solved, error=solved.error + before.error) if has_stalled else solved

    def _past_rounding(self, b: Array, solved: Solved, goal: Goal) -> Solved:
        """Tiny entries count for nothing in the residual, and may still gain from further rounds."""
        shortfall = 0.0 if self.is_watched else _shortfall(solved, goal)
        with suppress(BreakdownError):
            while 1 < shortfall < math.inf and solved.is_at_rounding:
                further = self._at_rounding(_Round(self, b, solved.x), solved)
                before, shortfall = shortfall, _shortfall(further, goal)
                if not shortfall < before / 10:
                    break
                solved = further
        return solved

    def _restarts_early(self, round_: _Round) -> bool:
        """Iterate, and say whether the round has filled its room while far from the target, and is still gaining."""
        far = max(_WINDOW * self._target, _ROUGH * round_.scale)
        self._advance(round_, far)
        return round_.gmres.count == round_.gmres.room and far < self.norms[-1] < round_.opening / 3

    def _pursue(self, round_: _Round, goal: Goal) -> tuple[Solved, bool]:
        """Iterate until the goal is met or the round can do no more, and say which."""
        deepest = max(round_.opening * _DEEPEST_ROUND, min(EPSILON * round_.scale, round_.opening) / _WINDOW)
        while True:
            self._advance(round_, max(self._target, deepest))
            reached = self.norms[-1]
            is_over = round_.gmres.is_spent or reached <= deepest
            change = 0.0 if is_over or self.is_watched else round_.relative_change()
            if change > self._allowed_change:  # a proper look costs several sweeps, and would be in vain
                self._target = reached / min(change / self._allowed_change, _WINDOW)
                continue
            solved = self._with_error(round_)
            shortfall = _shortfall(solved, goal)
            if shortfall <= 1 and reached <= self._least_reduction * self.norms[0]:
                return solved, True
            if change and 1 < shortfall < math.inf:
                self._allowed_change = change / shortfall
            if reached <= self._target:
                # Soon after a restart the error is the change since long ago, which says little of what is lacking.
                self._target = reached / min(2 * shortfall, 1e4 if round_.older() else _WINDOW)
            if is_over:
                return solved, False
            del solved  # two whole vectors

    def _advance(self, round_: _Round, target: float) -> None:
        gmres = round_.gmres
        while not gmres.is_spent and gmres.norms[-1] > target:
            deadline.check()
            gmres.advance()
            self.norms.append(gmres.norms[-1])
            if len(self.norms) % 10 == 0:
                _log.info("%s: residual %.0e on %s states", self.name, self.norms[-1], f"{self.matrix.size:,}")
            if self._has_stagnated(target):
                message = f"{self.name} converges too slowly on this chain ({len(self.norms)} iterations so far)"
                raise BreakdownError(message)

    def _has_stagnated(self, target: float) -> bool:
        done, now = len(self.norms), self.norms[-1]
        if now <= target or done < max(5, self.patience // 4):
            return False
        pace = math.log(self.norms[done // 2] / now) / (done - 1 - done // 2)
        aim = min(target, self._target) or target
        return done > 3 * self.patience or pace * self.patience < math.log(now / aim)

    def _with_error(self, round_: _Round, is_noise: bool = False) -> Solved:
        norms, x = round_.gmres.norms, round_.iterate()
        if self.is_watched:
            return Solved(x, np.zeros(0), self.name)
        wide = _WINDOW * norms[-1]
        if is_noise:
            since, change = math.inf, 4 * (x - round_.origin)
        elif older := round_.older():
            since, change = norms[older], round_.change_since(older)
        else:
            anchors = [anchor for anchor in [*self._anchors, (norms[0], round_.origin)] if anchor[0] >= wide]
            since, change = (anchors[-1][0], x - anchors[-1][1]) if anchors else (math.inf, np.full(len(x), math.inf))
        error = _sizes(change)
        scale = length_of(self.iteration.feedback(x)) or 1.0
        total = total_size(x)
        if 0 < since < math.inf and total and (moved := error.sum() / total):
            self._amplification = max(self._amplification, moved * scale / since * round_.worst_over_older())
            # After a restart or a plateau, the residual that is left may be of the kind that does most harm.
            if (shortfall := _LINGERING * self._amplification * norms[-1] / scale / moved) > 1:
                error *= shortfall
        self._charge_residual(round_.next_step(), error)
        raise_lagging(x, error)
        slow = self.condition * max(norms[-1] / scale, EPSILON)
        if (hidden := EPSILON * (8 + self._amplification) + slow) < 0.25:
            add_sizes(hidden, x, error)
        else:  # x is no measure of the solution's size
            error += math.inf
        return Solved(x, error, self.name, len(self.norms), norms[-1] / scale)

    def _charge_residual(self, step: Array, error: Array) -> None:
        """The change may pass through zero where the error does not. The residual does so in other states."""
        if self.condition:
            add_sizes(_UNSETTLED * max(self.condition, self._amplification), step, error)
        elif 0 < (ratio := float(error.sum()) / (total_size(step) or math.inf)) < math.inf:
            raise_to_sizes(ratio, step, error)


class _Passing:
    """Steps without a right-hand side, which share one vector until a result is kept."""

    def __init__(self, iteration: Iteration) -> None:
        self._iteration = iteration
        self._spare: Array | None = None

    def carried(self, feedback: Array, steps: int = 1, last: float = 1.0) -> Array:
        for _ in range(steps):
            self._spare = self.kept(before := feedback)
            feedback = self._iteration.feedback(self._spare)
        if last < 1:
            feedback *= last
            add_combination(before[None], np.array([1 - last]), feedback)
        return feedback

    def kept(self, feedback: Array) -> Array:
        spare, self._spare = self._spare, None
        return self._iteration.step(None, feedback, spare)


class _Round:
    """With c = step(residual), the error of x is c + step(z), where z - feedback(step(z)) = feedback(c).

    GMRES solves that, or the same for several steps at once. If x ``is_rough``, it is likely so far off that its
    residual needs no care in rounding.
    """

    def __init__(self, owner: RestartedSolve, b: Array, x: Array, is_rough: bool = False) -> None:
        matrix, iteration = owner.matrix, owner.iteration
        self._iteration, self._normalise = iteration, matrix.is_singular and owner.side == "left"
        self.origin, self._passing = x, _Passing(iteration)
        self._change = (0, 0), x[:0]
        if is_rough:
            before = iteration.feedback(x)
            self.first = iteration.step(b, before)
            self._fed = iteration.feedback(self.first)
            z = self._fed - before
        if not is_rough or length_of(z) <= _FEW_DIGITS * length_of(self._fed):
            correction = iteration.step(matrix.residual(x, b, owner.side), None)
            z, self.first = iteration.feedback(correction), x + correction
            self._fed = iteration.feedback(self.first)
        self.scale = length_of(self._fed)
        room, once = int(min(owner.basis_bytes // max(z.nbytes, 1), _LONGEST_ROUND)), z
        steps, last = owner.repeats
        for step in range(1, steps):
            z = once + self._passing.carried(z) * (last if step == 1 else 1)
        if steps > 1 and length_of(once) > _WINDOW * length_of(z) + 16 * EPSILON * self.scale:
            raise BreakdownError(f"{owner.name} goes round in a cycle on this chain")
        self.gmres = owner.gmres = Gmres(partial(self._passing.carried, steps=steps, last=last), z, room, owner.gmres)
        self.opening = self.gmres.norms[0]
        if not math.isfinite(self.opening + self.scale):
            raise BreakdownError(f"{owner.name} overflowed")
        owner.norms.append(self.opening)

    def older(self) -> int:
        """The last iteration whose residual was a window larger than the present one; 0 if there is none."""
        norms = self.gmres.norms
        return max((k for k in range(1, len(norms) * 9 // 10) if norms[k] >= _WINDOW * norms[-1]), default=0)

    def worst_over_older(self) -> float:
        """How many times larger the ratio of error to residual has been in this round than at that iteration."""
        if not (older := self.older()):
            return 1.0
        past = self.gmres.amplifications()
        return float(past.max() / past[older]) if past[older] else 1.0

    def relative_change(self) -> float:
        """Of the feedback, since that iteration. It needs no sweep, and tells roughly how large the error will be."""
        if not (older := self.older()):
            return 0.0
        return total_size(self._feedback_since(older)) / (total_size(self._fed) or math.inf)

    def iterate(self) -> Array:
        self._latest = self._passing.kept(self.gmres.iterate(self.gmres.count))
        self._latest += self.first
        if self._normalise:
            self._total = self._latest.sum()
            self._latest /= self._total
        return self._latest

    def change_since(self, count: int) -> Array:
        change = self._iteration.step(None, self._feedback_since(count))
        if self._normalise:
            add_combination(self._latest[None], -change.sum(keepdims=True), change)
            change /= self._total
        return change

    def next_step(self) -> Array:
        """What one more step would add to the iterate: its residual, in the units of x."""
        return self._iteration.step(None, self.gmres.residual())

    def _feedback_since(self, count: int) -> Array:
        """The last is kept, since a proper look mostly follows a rough one."""
        if self._change[0] != (counts := (self.gmres.count, count)):
            self._change = counts, self.gmres.iterate(*counts)
        return self._change[1]


def _sizes(vector: Array) -> Array:
    """In place, unless it is complex."""
    return np.abs(vector, out=vector if vector.dtype.kind == "f" else None)


def _shortfall(solved: Solved, goal: Goal) -> float:
    return goal(solved.x, solved.error) if np.isfinite(solved.error).all() else math.inf


def _accuracy_wanted(x: Array, goal: Goal) -> float:
    """The relative error that the goal would allow if every entry had the same."""
    with np.errstate(all="ignore"):
        accuracy = float(1 / np.float64(goal(x, x if x.dtype == float and x.min() >= 0 else np.abs(x))))
    return max(accuracy, EPSILON) if not math.isnan(accuracy) else 1e-5
