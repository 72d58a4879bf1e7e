"""Upper bounds on a stationary mean, from a function h with f + Qh <= bound in every state.

The principle is that of Glynn and Zeevi, Bounding stationary expectations of Markov processes. Here h solves Poisson's
equation inside a box, and is a polynomial U outside it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mc.arrays import Array
from mc.certify.lyapunov import Lyapunov
from mc.certify.poisson import Poisson, Response
from mc.certify.programs import minimise_closely
from mc.certify.rounding import rounding
from mc.certify.table import Piecewise


@dataclass(frozen=True)
class Reward:
    """A measure f on the classes, and its response."""

    measure: Piecewise
    response: Response

    def __neg__(self) -> Reward:
        return Reward(-self.measure, -self.response)


@dataclass(frozen=True, order=True)
class Upper:
    value: float
    noise: float = 0.0
    """How much of the value is due to the solver and to rounding, which a larger box would not reduce."""


def upper_if_finite(poisson: Poisson, reward: Reward) -> Upper:
    """The bound for a process that never leaves the box."""
    inside = poisson.inside
    value = inside.drift_at_most(inside.at_most(reward.measure), reward.response.values, np.zeros(0)).max()
    return Upper(value, value - reward.response.mean) if np.isfinite(value) else Upper(np.inf)


class Glue:
    """Bounds from one box and one space of polynomials."""

    def __init__(self, poisson: Poisson, lyapunov: Lyapunov, to_constant: Response) -> None:
        """``to_constant`` is the response to the rate of exit: what h gains inside if it is 1 higher outside."""
        self._poisson, self._inside, self._to_constant = poisson, poisson.inside, to_constant
        self._lyapunov, self._drift, space = lyapunov, lyapunov.drift, lyapunov.drift.space
        self._on_shell, self._on_entries = space.values(*self._inside.shell), space.values(*self._inside.entrances)
        self._doubt = rounding(len(space.monomials) + 2)

    @property
    def tuning_solves(self) -> int:
        return self._drift.space.size

    def plain(self, reward: Reward) -> Upper:
        """With a multiple of the Lyapunov function as U."""
        rows, lyapunov = self._drift.of_measure(reward.measure), self._lyapunov.unknowns
        unknowns, outside = self._lyapunov.repaired(np.zeros(len(lyapunov)), rows, reward.response.mean)
        multiple = unknowns @ lyapunov / (lyapunov @ lyapunov)
        return self._glued(reward, unknowns, outside, reward.response.plus(multiple, self._to_lyapunov))

    def tuned(self, reward: Reward) -> Upper:
        """With the U that a linear program finds best. It takes a solve for each unknown, shared by all measures."""
        drift, (at_entries, means) = self._drift, self._to_unknowns
        rows, is_constant, mean = drift.of_measure(reward.measure), drift.degrees == 0, reward.response.mean
        # The bound, mean + means @ u, must cover f + QU outside; h must not exceed U where the chain re-enters.
        outside = drift.matrix - sparse.csr_array(is_constant[:, None] * 1.0) @ sparse.csr_array(means[None])
        conditions = sparse.vstack([outside, sparse.csr_array(at_entries - self._on_entries)])
        limits = np.concatenate([mean * is_constant - rows, -reward.response.values[self._inside.entries]])
        if (proposal := minimise_closely(means, conditions, limits)) is None:
            return Upper(np.inf)
        unknowns, bound = self._lyapunov.repaired(proposal, rows, mean + means @ proposal)
        return self._glued(reward, unknowns, bound, reward.response.plus(1.0, self._response(unknowns)))

    def _response(self, unknowns: Array) -> Response:
        return self._poisson.response(self._inside.exits @ (self._on_shell @ unknowns))

    @cached_property
    def _to_lyapunov(self) -> Response:
        return self._response(self._lyapunov.unknowns)

    @cached_property
    def _to_unknowns(self) -> tuple[Array, Array]:
        count = self._drift.space.size
        at_entries, means = np.zeros((len(self._inside.entries), count)), np.zeros(count)
        for unknown in range(count):
            response = self._response(np.eye(1, count, unknown)[0])
            at_entries[:, unknown], means[unknown] = response.values[self._inside.entries], response.mean
        return at_entries, means

    def _glued(self, reward: Reward, unknowns: Array, outside: float, response: Response) -> Upper:
        """Raise U by a constant until it is at least h wherever the chain re-enters, and check the drift inside."""
        inside, entries = self._inside, self._inside.entries
        ceiling = self._on_entries @ unknowns - self._doubt * (self._on_entries @ np.abs(unknowns))
        floor = self._on_shell @ unknowns + self._doubt * (self._on_shell @ np.abs(unknowns))
        with np.errstate(all="ignore"):
            needs = (response.values[entries] - ceiling) / (1 - self._to_constant.values[entries])
            lift = float(needs.max()) if len(entries) else 0.0
            glued, margin = response.plus(lift, self._to_constant), self._doubt * abs(lift)
            glued.values[entries] = np.minimum(glued.values[entries], ceiling + (lift - margin))
            within = inside.drift_at_most(inside.at_most(reward.measure), glued.values, floor + (lift + margin)).max()
        if not np.isfinite(within + outside):
            return Upper(np.inf)
        value = max(float(within), outside)
        return Upper(value, value - max(glued.mean, outside))
