"""Truncations that grow, and solves that sharpen, until an answer meets the tolerance.

What leaves a truncation is lost. The probability of that bounds the error of any probability. For an unbounded
quantity, the changes over the last three truncations show how its error falls with that probability, and are
extrapolated.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mc.absorption.far_field import far_field
from mc.absorption.passage import Passage, Values
from mc.adaptive.boundary import TruncationBoundary, limits_in_words
from mc.adaptive.exits import Face
from mc.adaptive.look import SAFETY, SEARCHED_STATES, TOO_FAR_OUT, Look
from mc.adaptive.loop import Attempt, Refinement, refine
from mc.adaptive.profile import NEGLIGIBLE
from mc.adaptive.schedule import fits
from mc.adaptive.survey import Survey
from mc.adaptive.tails import TruncationRegion
from mc.arrays import Array
from mc.errors import AccuracyError

_SAFETY = 3.0
_LARGEST_RATIO = 0.5
_COST_POWER = 2
_SLOW_FALL = 0.05
_LEAP = 20
_STALLS, _STALLED_STATES, _STALLED_WITHOUT_END = 3, 150_000, 2_000_000
_log = logging.getLogger(__name__)


class Reading(NamedTuple):
    """An answer on one truncation."""

    value: Any
    error: Any
    """The solver's."""
    cut: Any = None
    """The truncation's error, if it can be bounded."""
    size: Any = None
    """Otherwise, the answer with all its terms taken as positive. It rises with the truncation."""
    beyond: Callable[[Look], float] | None = None
    """What the states outside would add to that, as far as a look shows."""


Query: TypeAlias = Callable[[Passage], Reading]
Judge: TypeAlias = Callable[[Any, Any], float]
"""From values and their errors, the error in the sense of ``tol``."""


@dataclass(eq=False)
class Passages:
    passage_in: Callable[[TruncationRegion | None], Passage]
    first_region: TruncationRegion | None
    """None for a chain, which cannot grow."""
    build_seconds: float = 0.0
    stages: list[tuple[Any, Passage]] = field(default_factory=list)
    """The last three regions, each with its passage."""

    def __post_init__(self) -> None:
        self._survey = self.first_region and Survey(self.first_region.process, is_absorbing=True)
        self._add(self.first_region)

    @property
    def passage(self) -> Passage:
        return self.stages[-1][1]

    def answer(self, query: Query, judge: Judge, tol: float) -> Values:
        """The answer within ``tol``. Otherwise an ``AccuracyError``, which carries the best."""
        if self._survey and self.passage.is_cut:
            self.look.forget()
        return refine(_QueryRefinement(self, query, judge, tol), tol)

    def describe(self) -> str:
        """The faces of the truncation that cut something off."""
        region, passage = self.stages[-1]
        if not passage.is_cut:  # a chain that was given has no region
            return ""
        reaches = {face: region.reaches[face] for face in _fluxes(region, passage, 1)}
        return ", ".join(limits_in_words(region.process, reaches))

    def explained(self, limit: AccuracyError) -> AccuracyError:
        if len(self.stages) < 2 or not self.passage.lost > 0.85 * self.stages[-2][1].lost:
            return limit
        return AccuracyError(
            f"the process may never be absorbed. It leaves {self.describe()} first with probability "
            f"{min(self.passage.lost, 1):.6g}, and that does not fall as the truncation grows. "
            "To count going far as an end, say so with until"
        )

    def _add(self, region: TruncationRegion | None) -> None:
        started = time.perf_counter()
        passage = self.passage_in(region)
        self.build_seconds += time.perf_counter() - started
        if self.stages:
            passage.accuracy = self.passage.accuracy
        _log.info("solving %s states", f"{passage.walk.chain.size:,}")
        x, error = passage.occupation()
        self.stages = [*self.stages[-2:], (region, passage)]
        if self._survey and passage.is_cut:
            self.look = Look(self._survey, TruncationBoundary(passage.walk.chain, x.clip(min=0), error))
            if len(self.stages) > 2 and passage.outflow > _SLOW_FALL * self.stages[-2][1].outflow:
                passage.far = far_field(passage, self.look)

    def grow(self, shortfall: float, tol: float) -> None:
        (region, passage), look = self.stages[-1], self.look
        if look.is_used:
            if look.diverges:
                raise AccuracyError("the function grows as fast as the tail falls, so the answer seems to be infinite")
            # With other coordinates about, the look cannot tell how long a path stays before they end it.
            is_sure = all(each.ray.is_single for each in look.profiles)
            most = math.inf if is_sure else max(_LEAP * passage.walk.chain.size, SEARCHED_STATES)
            wanted = look.wanted(tol)
            if wanted and region.states_for(wanted, look.boundary) <= most and fits(region, wanted, look.boundary):
                return self._add(region.taking_in(wanted, look.boundary))
        if passage.far.leading:
            return self._add(region.stretched(passage.far.leading, 2.0))
        fall = 1.1 * math.log(2 * shortfall) + 1 if shortfall < math.inf else 5 - math.log(passage.lost + 1e-300) / 2
        x, error = passage.occupation()
        stretch = 3.0 if shortfall < math.inf else 2.0
        return self._add(region.grown(passage.walk.chain, np.abs(x) + error, max(fall, 4.0), stretch))

    def truncation_error(self, query: Query, reading: Reading, tol: float) -> Any:
        if not self.passage.is_cut:
            return 0.0
        error = self._extrapolated(query, reading) if reading.cut is None else reading.cut
        if not reading.beyond or np.max(error) == math.inf or (reading.cut is not None and reading.size):
            return error
        beyond = SAFETY * reading.beyond(self.look)
        if not np.any(reading.size) and tol < math.inf and self._is_worth_seeking(beyond, tol):
            return math.inf
        return error if reading.cut is not None else np.maximum(error, beyond)

    def _is_worth_seeking(self, beyond: float, tol: float) -> bool:
        """An answer that is zero so far may only be tiny. It is sought where the look finds it, and a while blindly."""
        region, passage = self.stages[-1]
        if beyond > math.exp(NEGLIGIBLE):
            if fits(region, self.look.wanted(tol), self.look.boundary):
                return True
            _log.warning(TOO_FAR_OUT)
            return False
        most = SEARCHED_STATES * (4 if len(region.process.names) == 1 else 1)
        return passage.lost > 1e-250 and passage.walk.chain.size < most

    def _extrapolated(self, query: Query, reading: Reading) -> Any:
        if len(self.stages) < 3:
            return math.inf
        (_, first), (before, second), (region, third) = self.stages
        old, new = _fluxes(before, second, +1), _fluxes(region, third, -1)
        unsure = third.far.unsure / max(second.far.unsure, 1e-300)
        ratios = {face: max(flux * unsure, 1e-300) / max(old.get(face, 0.0), 1e-280) for face, flux in new.items()}
        least = max(r * (region.reaches[face] / before.reaches[face]) ** _COST_POWER for face, r in ratios.items())
        if not least < _LARGEST_RATIO:
            return math.inf
        oldest, older = query(first), query(second)
        change, noise = np.abs(reading.size - older.size), reading.error + older.error
        fall_before = math.log(max(first.lost, 1e-300) / max(second.lost, 1e-300))
        pace = -math.log(max(*ratios.values(), 1e-300)) / max(fall_before, 0.1)
        shrinking = np.maximum(change - noise, 0) / (np.abs(reading.size - oldest.size) + noise + 1e-300)
        ratio = np.maximum(np.minimum(shrinking, 1) ** pace, least)
        gain = _SAFETY * ratio / (1 - np.minimum(ratio, _LARGEST_RATIO))
        # A quantity that is zero so far may live beyond the truncation, so look twice as far as for a probability.
        duration = float(third.occupation().value @ third.walk.clock)
        unseen = math.sqrt(third.lost) * max(duration, 1) * (reading.size == 0)
        return np.where(ratio < _LARGEST_RATIO, gain * (change + noise) + unseen, math.inf)


@dataclass
class _QueryRefinement(Refinement[Values]):
    """Either the solves are sharpened or the truncation grows, whichever holds the error of one answer up."""

    passages: Passages
    query: Query
    judge: Judge
    tol: float
    _stalls: int = 0
    _error_before: float = math.inf
    _solver_before: float = math.inf

    def solve(self) -> Attempt[Values]:
        reading = self.query(self.passages.passage)
        answer = Values(reading.value, reading.error + self.passages.truncation_error(self.query, reading, self.tol))
        self._solver = self.judge(reading.value, reading.error)
        return Attempt(answer, self.judge(*answer))

    def enlarge(self, error: float) -> None:
        passage, solver, tol = self.passages.passage, self._solver, self.tol
        try:
            if not passage.is_cut or (solver > tol / 2 and solver > error / 4):
                if not (solver < self._solver_before / 2 and passage.sharpen(max(10 * solver / tol, 100))):
                    raise AccuracyError("the rest is rounding, or more work than the limit allows")
                self._solver_before = solver
                return
            self._stalls, size = 0 if error < 0.85 * self._error_before else self._stalls + 1, passage.walk.chain.size
            if self._stalls >= _STALLS and size > (_STALLED_STATES if len(passage.walk.ends) else _STALLED_WITHOUT_END):
                raise AccuracyError(f"it does not settle, even on {size:,} states, so the answer may be infinite")
            self.passages.grow(error / tol, tol)
            self._error_before, self._solver_before = error, math.inf
        except AccuracyError as limit:
            raise self.passages.explained(limit) from None


def _fluxes(region: TruncationRegion, passage: Passage, side: int) -> dict[Face, float]:
    """The probability of leaving by each face, with the solver's error added or taken off."""
    x, error = passage.occupation()
    weights: Array = (x + side * error).clip(min=0)
    return region.boundary_flux(passage.walk.chain, weights)
