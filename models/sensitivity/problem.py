"""Choosing how to differentiate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mc.errors import InputError
from mc.interface import Method, Problem, solve
from models.sensitivity.deviation import ByDeviation
from models.sensitivity.differences import ByDifferences
from models.sensitivity.solution import Sensitivities
from models.stability import require_stable
from models.system import PollingSystem


def sensitivities(system: PollingSystem, tol: float = 1e-6, method: str = "auto") -> Sensitivities:
    """The derivatives, each to the relative error ``tol``, by the method ``deviation`` or ``differences``.

    A time is stretched as a whole, so its shape stays. A time of zero has nothing to stretch, and is left out; at an
    arrival rate of zero the derivative is the one from above.
    """
    if not isinstance(system, PollingSystem):
        raise InputError(f"sensitivities takes a PollingSystem, not a {type(system).__name__}")
    return solve(Derivatives(system), method, tol)


@dataclass(frozen=True)
class Derivatives(Problem[Sensitivities]):
    system: PollingSystem

    def methods(self) -> Sequence[Method]:
        """Where a formula gives the means, many of them cost less than one chain. Many chains never do."""
        question = self.system.ask("mean_length")
        if any(method.name == "transform" and not method.objection(question) for method in question.methods()):
            return ByDifferences(), ByDeviation()
        return ByDeviation(), ByDifferences(automatic=ByDeviation().objection(self) is not None)

    def posed(self) -> Derivatives:
        require_stable(self.system)
        return self
