"""Polynomials in the lengths, as arrays of coefficients."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import comb

from mc.arrays import Array


@dataclass(frozen=True)
class Monomials:
    """The monomials up to a degree, lowest degree first. Those of a lower degree are a prefix of the list."""

    variables: int
    degree: int

    @cached_property
    def factors(self) -> list[tuple[int, ...]]:
        choose = itertools.combinations_with_replacement
        return [chosen for degree in range(self.degree + 1) for chosen in choose(range(self.variables), degree)]

    @cached_property
    def exponents(self) -> Array:
        return np.array([[chosen.count(i) for i in range(self.variables)] for chosen in self.factors], dtype=np.int64)

    @cached_property
    def degrees(self) -> Array:
        return self.exponents.sum(axis=1)

    def __len__(self) -> int:
        return len(self.factors)

    def at(self, points: Array) -> Array:
        """The value of each monomial (columns) at each point (rows). Whole numbers below 2^53 are exact."""
        values = np.ones((len(self), len(points)))
        for row, chosen in enumerate(self.factors[1:], 1):
            values[row] = values[self.factors.index(chosen[:-1])] * points[:, chosen[-1]]
        return values.T

    def within(self, is_open: Array) -> Array:
        """Whether each monomial (columns) has only factors that are open in each row."""
        return self.at(is_open) > 0

    def shifts(self, points: Array) -> tuple[Array, Array, Array]:
        """Expanding (point + m)^a gives ``weights[point, k]`` times m^b, for the k-th pair of ``a`` and ``b``."""
        a, b = np.nonzero((self.exponents[:, None] >= self.exponents).all(axis=2))
        listed = self.exponents.tolist()
        rests = [listed.index(rest) for rest in (self.exponents[a] - self.exponents[b]).tolist()]
        binomials = comb(self.exponents[a], self.exponents[b]).round().prod(axis=1)
        return a, b, self.at(points)[:, rests] * binomials
