"""The answer to a request for proved bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mc.errors import look_up
from mc.estimate import Estimate
from mc.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False)
class Certificate(Solution):
    """Estimates of kind ``bound``, by name: ``certificate["length"]``."""

    measures: Mapping[str, Estimate]
    box: Mapping[str, int]
    """The largest value in the box of each infinite coordinate."""

    def __getitem__(self, name: str) -> Estimate:
        return look_up(self.measures, name, "measure")

    @property
    def worst_error(self) -> float:
        return max((estimate.relative_error for estimate in self.measures.values()), default=0.0)

    def records(self) -> list[dict[str, Any]]:
        return [{"measure": name, **estimate.as_dict()} for name, estimate in self.measures.items()]


def enclosing(low: float, high: float, tol: float) -> Estimate:
    """The bound that covers an interval, rounded outwards."""
    if not math.isfinite(high - low):
        return Estimate(low if math.isfinite(low) else 0.0, math.inf, "bound")
    is_zero = low < 0 < high and max(-low, high) <= tol < math.inf  # as far as was asked
    middle = 0.0 if is_zero else low + (high - low) / 2
    radius = max(high - middle, middle - low)
    return Estimate(middle, math.nextafter(radius, math.inf) if radius else 0.0, "bound")
