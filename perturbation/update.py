"""The updating formula pi(eps) = pi_0 (I - eps U)^-1, equation (7.19) of Saxena et al., on a finite chain.

It holds wherever G(eps) is a generator with one law, inside the radius of convergence or not. GMRES needs only products
with U. Each round starts from the imbalance of the last in G(eps) itself, so its correction is the error of the last.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence

import numpy as np

from mc import memory
from mc.arrays import EPSILON, Array
from mc.errors import InputError
from mc.linear.base import Goal
from mc.linear.gmres import Gmres
from perturbation.perturbed import Perturbed
from perturbation.rows import Rows
from perturbation.terms import law_terms

_SAFETY = 4.0
_CHECK = 1e-5
"""How far a round must lower the residual before its correction counts as a measurement."""
_DEEPEST = 1e-13
_MOST_ROUNDS = 6
_LONGEST_BASIS, _MOST_PRODUCTS = 500, 5000
_log = logging.getLogger(__name__)


def updated_laws(
    perturbed: Perturbed, at: Sequence[float], goal: Goal, tol: float, guesses: Array | None = None
) -> Rows:
    """The law at each eps, refined until it meets the goal or rounding stops it. ``tol`` is about what that takes."""
    values, errors = (np.empty((len(at), perturbed.unperturbed.size)) for _ in range(2))
    products = 0
    for row, eps in enumerate(at):
        if eps == 0:
            limit = law_terms(perturbed, 0, _DEEPEST)
            values[row], errors[row] = limit.values[0], limit.errors[0]
            continue
        _require_one_law(perturbed, eps)
        update = _Update(perturbed, eps)
        guess = perturbed.limit if guesses is None else guesses[row] / guesses[row].sum()
        values[row], errors[row] = update.refined(guess, goal, tol)
        products += update.products
    return Rows(perturbed, values, errors, products)


def _require_one_law(perturbed: Perturbed, eps: float) -> None:
    """Only a rate that G1 has lowered to zero can part what the aggregated chain joins."""
    if perturbed.change.nnz and perturbed.change.data.min() < 0 and len(perturbed.at(eps).closed_classes()) > 1:
        raise InputError(f"at eps = {eps:g} the chain has several closed classes, so it has no single stationary law")


class _Update:
    def __init__(self, perturbed: Perturbed, eps: float) -> None:
        self._perturbed, self._eps, self.products = perturbed, eps, 0
        self._room = int(np.clip(memory.budget() / 4 / (8 * perturbed.unperturbed.size), 20, _LONGEST_BASIS))

    def refined(self, x: Array, goal: Goal, tol: float) -> tuple[Array, Array]:
        previous, error = math.inf, np.full(len(x), math.inf)
        for round_ in range(_MOST_ROUNDS):
            correction, is_measured = self._correction(x, None if round_ else tol / 300)
            x = x + correction
            x /= x.sum()
            if not is_measured:
                return x, np.full(len(x), math.inf)
            error, size = _SAFETY * np.abs(correction) + 16 * EPSILON * np.abs(x), np.abs(correction).sum()
            if goal(x, error) <= 1 or size <= 64 * EPSILON or size > previous / 4:
                break
            previous = size
        return x, error

    def _correction(self, x: Array, accuracy: float | None) -> tuple[Array, bool]:
        """The e with (x + e) G(eps) = 0, to an absolute accuracy or just well enough to tell its size."""
        perturbed, eps = self._perturbed, self._eps
        imbalance = perturbed.imbalance(x, eps * x)
        inner = 1e-2 * (_CHECK if accuracy is None else float(np.clip(accuracy, 100 * _DEEPEST, _CHECK)))
        b = perturbed.response(imbalance, imbalance / eps, inner)
        opening = float(np.linalg.norm(b))
        wanted = math.inf if accuracy is None else accuracy * float(np.linalg.norm(x))
        target = min(_CHECK * opening, max(wanted, _DEEPEST * opening))

        def step(z: Array) -> Array:
            self.products += 1
            if self.products % 10 == 0:
                _log.info("updating formula: %d products on %s states", self.products, f"{len(x):,}")
            return eps * perturbed.next_term(z, inner)

        correction, residual, left = np.zeros(len(x)), b, opening
        while left > target:
            gmres = Gmres(step, residual, self._room)
            while not gmres.is_spent and gmres.norms[-1] > target:
                gmres.advance()
            correction += gmres.iterate(gmres.count)
            residual = b - correction + step(correction)
            before, left = left, float(np.linalg.norm(residual))
            if gmres.norms[-1] <= target or not left < 0.7 * before or self.products > _MOST_PRODUCTS:
                break
        return correction, left <= 30 * _CHECK * opening
