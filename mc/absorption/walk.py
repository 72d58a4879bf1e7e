"""A finite absorbing chain, whatever its start: which states end it, and the matrix of the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from mc.absorption.stopping import Marks, Stopped
from mc.arrays import Array, Sparse
from mc.chain import Chain
from mc.errors import InputError
from mc.linear.matrix import Subgenerator
from mc.states import States

_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Walk:
    """Each state is an end, a trap (in a closed class without an end) or transient."""

    chain: Chain
    """No jump leaves an end."""
    is_end: Array
    boundary_flux: Array
    """The rate at which each state leaves the truncation. What leaves is lost, and so probabilities err downwards."""
    clock: Array
    """1 in the states in which time passes, and 0 in the instant ones."""
    marks: Marks = field(default_factory=Marks.none)
    counters: tuple[str, ...] = ()

    @classmethod
    def of_chain(cls, chain: Chain, is_end: Array | None) -> Walk:
        if is_end is None:
            is_end = np.diff(chain.rates.indptr) == 0
        else:
            chain = replace(chain, rates=sparse.diags_array(~is_end, dtype=float, format="csr") @ chain.rates)
        return cls(chain, is_end, np.zeros(chain.size), np.ones(chain.size))

    @classmethod
    def of_process(
        cls, stopped: Stopped, truncation: Callable[[States], Array] | None, starts: States, discrete: bool = False
    ) -> Walk:
        chain, marks = stopped.build(truncation, starts)
        assert chain.exits is not None
        boundary_flux, is_end = chain.exits.totals, stopped.has_ended(chain.states)
        is_timed = is_end | ~stopped.process.is_instant(chain.states)
        if stopped.until is None:
            is_end = (np.diff(chain.rates.indptr) == 0) & (boundary_flux == 0)
            if (ticking := marks.sources[is_end[marks.sources]]).size:
                raise InputError(f"only counters change in state {chain.label(ticking[0])}: say with until if it ends")
        if discrete:
            loops = marks.sources == marks.targets
            totals = (
                chain.rates.sum(axis=1) + boundary_flux + np.bincount(marks.sources, marks.rates * loops, chain.size)
            )
            if totals[worst := int(np.argmax(totals * is_timed))] * is_timed[worst] > 1 + _ROUNDING:
                raise InputError(
                    f"in discrete time rates are probabilities, but in state {chain.label(worst)} "
                    f"they sum to {totals[worst]:.12g}"
                )
        return cls(
            replace(chain, discrete=discrete), is_end, boundary_flux, is_timed.astype(float), marks, stopped.counters
        )

    @cached_property
    def is_transient(self) -> Array:
        classes = self.chain.class_numbers
        return ~self.chain.is_recurrent | np.isin(classes, classes[self.boundary_flux > 0])

    @cached_property
    def is_trap(self) -> Array:
        return ~self.is_transient & ~self.is_end

    @cached_property
    def ends(self) -> Array:
        return np.flatnonzero(self.is_end)

    @cached_property
    def matrix(self) -> Subgenerator:
        """On the transient states."""
        return replace(Subgenerator.of(self.chain), exits=self.boundary_flux).restricted(self.is_transient)

    def counted(self, weights: Array) -> Sparse:
        """The marked jumps as a matrix, each rate times its weight."""
        marks = self.marks
        return sparse.csr_array((marks.rates * weights, (marks.sources, marks.targets)), shape=self.chain.rates.shape)

    def discounted(self, s: complex, factors: Array) -> Subgenerator:
        """The matrix of a transform: time is discounted at rate s, and each marked jump by its factor."""
        transient, matrix = self.is_transient, self.matrix
        lost = self.counted(1 - factors)[transient][:, transient]
        moves = lost - sparse.diags_array(lost.diagonal())
        rate = np.expm1(s) if self.chain.discrete else s
        exits = matrix.exits + lost.sum(axis=1) + rate * self.clock[transient]
        return replace(matrix, stored_rates=(matrix.rates - moves).tocsr().astype(exits.dtype), exits=exits)


def reached(rates: Sparse, seeds: Array) -> Array:
    """Whether each state can be reached from the states with these numbers."""
    size, starts = rates.shape[0], np.append(rates.indptr, rates.nnz + len(seeds))
    rooted = sparse.csr_array((np.ones(starts[-1]), np.append(rates.indices, seeds), starts), (size + 1, size + 1))
    return np.bincount(breadth_first_order(rooted, size, return_predecessors=False), minlength=size)[:size] > 0
