"""Proved intervals from a box, and from boxes that grow until the intervals are narrow enough."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from mc.arrays import Array
from mc.certify.box import Inside, Poisson, count_states
from mc.certify.drift import Drift, Space
from mc.certify.errors import NoCertificateError
from mc.certify.glue import Glue, Reward, Upper, upper_if_finite
from mc.certify.lyapunov import Lyapunov
from mc.certify.rounding import LATITUDE
from mc.certify.scope import tabulate
from mc.certify.symbolic import Undecided
from mc.certify.table import Piecewise
from mc.errors import AccuracyError, InputError, suggest
from mc.estimate import Estimate
from mc.linear import Auto
from mc.linear.base import LinearSolver
from mc.process import Process
from mc.solution import Diagnostics, Solution
from mc.states import Value

Report: TypeAlias = Callable[[Mapping[str, Estimate]], Mapping[str, Estimate]]
"""From the means that are bounded to the measures that are wanted."""

_FIRST_STATES = 2000
_TUNING_WORK = 2e6
_MOST_TUNED_ENTRIES = 2e6
_MOST_UNKNOWNS = 40_000
_DEEPEST_GIVEN = 64
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Certificate(Solution):
    """Estimates of kind ``bound``, by name: ``certificate["length"]``."""

    measures: Mapping[str, Estimate]
    box: Mapping[str, int]
    """The largest value in the box of each infinite coordinate."""

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.measures:
            raise KeyError(f"no measure is named {name!r}: {suggest(name, self.measures)}")
        return self.measures[name]

    @property
    def worst_error(self) -> float:
        return max((estimate.relative_error for estimate in self.measures.values()), default=0.0)

    def records(self) -> list[dict[str, Any]]:
        return [{"measure": name, **estimate.as_dict()} for name, estimate in self.measures.items()]


@dataclass(frozen=True)
class _Stage:
    certificate: Certificate
    poisson: Poisson
    is_noise: bool
    """Whether the solver and rounding make up most of every width."""


class Prover:
    """Establishes the scope once, and then gives certificates from any number of boxes."""

    def __init__(
        self,
        process: Process,
        means: Mapping[str, Value],
        report: Report = dict,
        lyapunov: Value | None = None,
        solver: LinearSolver | None = None,
    ) -> None:
        self._process, self._means, self._report, self._solver = process, means, report, solver or Auto()
        started = time.perf_counter()
        self.table, self._measures = tabulate(process, means)
        self._depths = np.zeros_like(self.table.levels)
        self._given = None if lyapunov is None or not self.table.lengths else self._traced(lyapunov)
        self._build_seconds = time.perf_counter() - started

    def on_box(self, box: int | Mapping[str, int], tol: float = math.inf, tune: bool | None = None) -> Certificate:
        """The certificate from one box. By default U is tuned where that is cheap, or needed for ``tol``."""
        if isinstance(box, Mapping) and (missing := [name for name in self.table.lengths if name not in box]):
            raise InputError(f"the box must limit every infinite coordinate, and it leaves out {', '.join(missing)}")
        sides = [box[name] if isinstance(box, Mapping) else box for name in self.table.lengths]
        return self._stage(np.array(sides, dtype=np.int64), tol, tune, is_last=True).certificate

    def until(self, tol: float) -> Certificate:
        """The first certificate that meets ``tol``, or the best if rounding forbids that."""
        sides = self.table.levels + 2
        while sides.max(initial=40) < 40 and count_states(self.table, sides + 1) < _FIRST_STATES:
            sides = sides + 1
        best: Certificate | None = None
        try:
            while True:
                stage = self._stage(sides, tol, None, is_last=False)
                error = stage.certificate.worst_error
                best = stage.certificate if best is None or error <= best.worst_error else best
                if error <= tol or stage.is_noise or (larger := _grown(stage.poisson, error / tol)) is None:
                    return replace(best, diagnostics=replace(best.diagnostics, build_seconds=self._build_seconds))
                sides = larger
                del stage
        except AccuracyError as limit:
            raise AccuracyError(f"the proved error did not reach {tol:g}: {limit}", best) from None

    def _stage(self, sides: Array, tol: float, tune: bool | None, is_last: bool) -> _Stage:
        started = time.perf_counter()
        lyapunovs = self._lyapunovs(sides) if self.table.lengths else {}
        inside = Inside(self.table, sides)
        self._build_seconds += time.perf_counter() - started
        _log.info("proving bounds on %s states", f"{inside.size:,}")
        solves = len(self._measures) + len(lyapunovs) + 2
        poisson = Poisson(inside, Auto(solves * 4) if self._solver == Auto() else self._solver, 1e-13)
        to_constant = poisson.response(inside.exits.sum(axis=1))
        glues = {degree: Glue(poisson, lyapunov, to_constant) for degree, lyapunov in lyapunovs.items()}
        rewards: dict[tuple[str, int], Reward] = {}
        for name, measure in self._measures.items():
            rewards[name, 1] = Reward(measure, poisson.response(inside.at_most(measure)))
            rewards[name, -1] = -rewards[name, 1]
        glue_of = {key: glues[self._degree_for(reward.measure)] for key, reward in rewards.items() if glues}
        uppers = {
            key: glue_of[key].plain(reward) if glues else upper_if_finite(poisson, reward)
            for key, reward in rewards.items()
        }
        stage = self._judged(poisson, uppers, tol)
        if tune is None:
            unknowns = sum(glue.tuning_solves for glue in glues.values())
            is_missed = stage.certificate.worst_error > tol
            is_affordable = unknowns * inside.size <= _TUNING_WORK or (is_missed and is_last)
            fits = unknowns * len(inside.entries) <= _MOST_TUNED_ENTRIES
            tune = (is_missed or is_last) and is_affordable and fits and not stage.is_noise
        if tune and glues:
            uppers = {key: min(uppers[key], glue_of[key].tuned(reward)) for key, reward in rewards.items()}
            stage = self._judged(poisson, uppers, tol)
        return stage

    def _judged(self, poisson: Poisson, uppers: Mapping[tuple[str, int], Upper], tol: float) -> _Stage:
        means, is_noise = {}, True
        for name, measure in self._measures.items():
            above, below = uppers[name, 1], uppers[name, -1]
            means[name] = _estimate(-min(below.value, _largest(-measure)), min(above.value, _largest(measure)), tol)
            is_noise &= above.value + below.value <= 2 * (above.noise + below.noise) or not means[name].error
        box = dict(zip(self.table.lengths, poisson.inside.sides.tolist(), strict=True))
        diagnostics = Diagnostics(
            "certificate",
            poisson.inside.size,
            poisson.iterations,
            build_seconds=self._build_seconds,
            solver=poisson.solver_name,
            choice=poisson.choice,
            truncation=", ".join(f"{name} <= {side}" for name, side in box.items()),
        )
        return _Stage(Certificate(measures=self._report(means), box=box, diagnostics=diagnostics), poisson, is_noise)

    def _degree_for(self, measure: Piecewise) -> int:
        return max(2, measure.monomials.degree + 1) if self._given is None else self._given.monomials.degree

    def _lyapunovs(self, sides: Array) -> dict[int, Lyapunov]:
        """One for each degree that a measure needs. If a polynomial for each phase fails, try one for each class."""
        found = {}
        for degree in sorted({self._degree_for(measure) for measure in self._measures.values()} or {2}):
            space = Space(self.table, degree, self._depths)
            if space.size > _MOST_UNKNOWNS:
                raise NoCertificateError(f"the search for a Lyapunov function would have {space.size:,} unknowns")
            drift = Drift(space, sides)
            lyapunov = Lyapunov.found(drift) if self._given is None else Lyapunov.given(drift, self._given)
            if lyapunov is None and self._depths.any():
                raise NoCertificateError(
                    f"no Lyapunov function of degree {degree} was found; there is none if the process is unstable"
                )
            if lyapunov is None:
                self._deepen(self.table.levels)
                return self._lyapunovs(sides)
            found[degree] = lyapunov
        return found

    def _deepen(self, depths: Array) -> None:
        levels = np.maximum(self.table.levels, depths + self.table.falls).tolist()
        self.table, self._measures = tabulate(self._process, self._means, dict(zip(self.table.lengths, levels)))
        self._depths = depths

    def _traced(self, lyapunov: Value) -> Piecewise:
        """A user's function, on the coarsest pieces on which it is a polynomial."""
        while True:
            pieces = Space(self.table, 1, self._depths)
            try:
                is_open = pieces.corners == self._depths
                given = self.table.traced(lyapunov, "the Lyapunov function", pieces.phases, pieces.corners, is_open)
                break
            except Undecided as doubt:
                if not doubt.is_threshold or self._depths.max() >= _DEEPEST_GIVEN:
                    raise NoCertificateError(f"the Lyapunov function {doubt.deed}; it must be a polynomial") from None
                self._deepen(self._depths + np.isin(self.table.lengths, doubt.names) * (1 + self._depths // 2))
        needed = max([2, *(measure.monomials.degree + 1 for measure in self._measures.values())])
        if given.monomials.degree < needed:
            raise NoCertificateError(f"these measures need a Lyapunov function of degree {needed} or more")
        return given


def _largest(measure: Piecewise) -> float:
    """A number that the measure does not exceed in any state."""
    largest = float(measure.coefficients[:, 0].max())
    return math.inf if (measure.coefficients[:, 1:] > 0).any() else largest + 2 * LATITUDE * abs(largest)


def _estimate(low: float, high: float, tol: float) -> Estimate:
    if not math.isfinite(high - low):
        return Estimate(low if math.isfinite(low) else 0.0, math.inf, "bound")
    is_zero = low < 0 < high and max(-low, high) <= tol < math.inf  # as far as was asked
    middle = 0.0 if is_zero else low + (high - low) / 2
    radius = max(high - middle, middle - low)
    return Estimate(middle, math.nextafter(radius, math.inf) if radius else 0.0, "bound")


def _grown(poisson: Poisson, shortfall: float) -> Array | None:
    """Sides at which the chance of the box's edge should be smaller by the shortfall; None if it is nothing already."""
    inside, weights = poisson.inside, poisson.occupation()
    tails = [np.cumsum(np.bincount(lengths, weights)[::-1])[::-1] + 1e-300 for lengths in inside.lengths.T]
    edges, decays = np.zeros(len(tails)), np.zeros(len(tails))
    for axis, tail in enumerate(tails):
        near, far = len(tail) // 2, len(tail) * 3 // 4  # beyond that, the exits thin the tail
        decays[axis] = max(math.log(tail[near] / tail[far]) / max(far - near, 1), 1e-9)
        edges[axis] = math.log(tail[far]) - decays[axis] * (len(tail) - far)
    if not len(edges) or edges.max() < math.log(1e-40):
        return None
    falls = edges - edges.max() + math.log(2 * len(edges) * min(shortfall, 1e12))
    steps = falls / decays
    steps = (falls + 2 * np.log1p((steps / inside.sides).max().clip(0, 2))) / decays  # the cost of an exit grows too
    return inside.sides + np.ceil(steps.clip(0, 2 * inside.sides)).astype(np.int64) + 2 * (steps > 0)
