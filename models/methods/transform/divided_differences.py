"""Arithmetic on tables of divided differences: power series and difference quotients in one.

The table of a function f at nodes x_0, ..., x_n is the upper triangular matrix of the f[x_i, ..., x_j]. Sums,
products and quotients of functions are those of their tables (Opitz's formula). One node gives plain values, equal
nodes a Taylor series, and two nodes (f(a) - f(b)) / (a - b) with no subtraction. So a transform is written once, and
gives its values, its moments and the limits at its removable singularities.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from mc.arrays import Array

Operand: TypeAlias = "DividedDifferences | Array | float"


class DividedDifferences:
    """An array of tables, which lie along the last two axes of ``entries``. Other operands are constants."""

    __slots__ = ("entries",)
    __array_ufunc__ = None  # so that array * table comes here

    def __init__(self, entries: Array) -> None:
        self.entries = entries

    @classmethod
    def variable(cls, *nodes: Any) -> DividedDifferences:
        """The function x."""
        table = cls.diagonal(np.stack(np.broadcast_arrays(*nodes), axis=-1))
        for i in range(len(nodes) - 1):
            table.entries[..., i, i + 1] = 1
        return table

    @classmethod
    def series(cls, order: int) -> DividedDifferences:
        """The function x, expanded at zero up to x^order."""
        return cls.variable(*[0.0] * (order + 1))

    @classmethod
    def diagonal(cls, values: Array) -> DividedDifferences:
        size = values.shape[-1]
        table = cls(np.zeros((*values.shape, size), np.result_type(values, float)))
        table.values[...] = values
        return table

    @classmethod
    def stack(cls, tables: Sequence[DividedDifferences]) -> DividedDifferences:
        return cls(np.stack(np.broadcast_arrays(*(table.entries for table in tables))))

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.entries.shape[-1]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape[:-2]

    @property
    def values(self) -> Array:
        """The function at each node, along the last axis, as a view."""
        return np.einsum("...ii->...i", self.entries)

    @property
    def highest(self) -> Array:
        """The difference at all the nodes."""
        return self.entries[..., 0, -1]

    def constant(self, value: Operand) -> DividedDifferences:
        """A number or an array as a table of this size."""
        return (
            value
            if isinstance(value, DividedDifferences)
            else DividedDifferences(np.multiply.outer(value, np.eye(self.size)))
        )

    def zeros(self, *leading: int) -> DividedDifferences:
        """Zeros of this shape, under more axes."""
        return DividedDifferences(np.zeros((*leading, *self.entries.shape), self.entries.dtype))

    def dot(self, weights: Array) -> DividedDifferences:
        """The sum along the first axis, weighted by the last axis of ``weights``."""
        entries = np.ascontiguousarray(self.entries).reshape(len(self.entries), -1)
        is_complex = entries.dtype == complex and np.isrealobj(weights)  # as real pairs, half the products go
        flat = (weights @ entries.view(float)).view(complex) if is_complex else weights @ entries
        return DividedDifferences(flat.reshape(*weights.shape[:-1], *self.entries.shape[1:]))

    def sum(self) -> DividedDifferences:
        return DividedDifferences(self.entries.sum(axis=0))

    def replaced(self, index: Any, value: Operand) -> DividedDifferences:
        entries = self.constant(value).entries
        copy = self.entries.astype(np.result_type(self.entries, entries))
        copy[index] = entries
        return DividedDifferences(copy)

    def __getitem__(self, index: Any) -> DividedDifferences:
        return DividedDifferences(self.entries[index])

    def __setitem__(self, index: Any, value: DividedDifferences) -> None:
        self.entries[index] = value.entries

    def __add__(self, other: Operand) -> DividedDifferences:
        return DividedDifferences(self.entries + self.constant(other).entries)

    def __sub__(self, other: Operand) -> DividedDifferences:
        return DividedDifferences(self.entries - self.constant(other).entries)

    def __rsub__(self, other: Operand) -> DividedDifferences:
        return DividedDifferences(self.constant(other).entries - self.entries)

    def __mul__(self, other: Operand) -> DividedDifferences:
        if not isinstance(other, DividedDifferences):
            return DividedDifferences(self.entries * np.asarray(other)[..., None, None])
        left, right = self.entries, other.entries
        product = left * other.values[..., None, :]
        for k in range(self.size - 1):
            product[..., : k + 1, k + 1 :] += left[..., : k + 1, k, None] * right[..., None, k, k + 1 :]
        return DividedDifferences(product)

    def __truediv__(self, other: Operand) -> DividedDifferences:
        if not isinstance(other, DividedDifferences):
            return DividedDifferences(self.entries / np.asarray(other)[..., None, None])
        quotient = self.entries / other.values[..., None, :]
        for j in range(1, self.size):
            known = (quotient[..., :j, :j] * other.entries[..., None, :j, j]).sum(axis=-1)
            quotient[..., :j, j] -= known / other.entries[..., j, j, None]
        return DividedDifferences(quotient)

    def __rtruediv__(self, other: Operand) -> DividedDifferences:
        return self.constant(other) / self

    __radd__ = __add__
    __rmul__ = __mul__
