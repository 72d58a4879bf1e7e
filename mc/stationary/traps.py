"""Truncations that part what the process joins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from mc.arrays import Array
from mc.chain import Chain
from mc.errors import InputError
from mc.linear.base import LinearSolver
from mc.linear.matrix import Subgenerator
from mc.matrices import without_diagonal

_PRESSED = 0.05


def require_one_end(chain: Chain) -> None:
    """Raise if two classes are closed in the process itself, and not only by its truncation."""
    assert chain.exits is not None
    if chain.is_recurrent[chain.start]:
        return
    ends = [members for members in chain.closed_classes() if not chain.exits.totals[members].any()]
    if len(ends) > 1:
        first, second = (chain.label(int(members[0])) for members in ends[:2])
        raise InputError(
            f"the process has no single stationary distribution: it can end in several closed classes, such as "
            f"those of {first} and {second}. For the limit from one state, use Stationary(chain, start=...)"
        )


def is_trapped(chain: Chain, pi: Array) -> bool:
    """Whether the chain ends, wherever it ends, pressed against the boundary with no way back to its start.

    Blocking does this if the only way back begins with a step outwards, and then no larger truncation is better.
    """
    assert chain.exits is not None
    if chain.is_recurrent[chain.start]:
        return False
    masses, pressed = (np.bincount(chain.class_numbers, part) for part in (pi, pi * (chain.exits.totals > 0)))
    return bool((pressed >= _PRESSED * masses).all())


def returning(chain: Chain, state: int) -> Chain:
    """The chain in which every jump that would leave goes to one state. This converges for any stable process."""
    assert chain.exits is not None
    sources = np.flatnonzero(chain.exits.totals).astype(np.int32)
    jumps = chain.exits.totals[sources], (sources, np.full(len(sources), state, dtype=np.int32))
    return replace(chain, rates=without_diagonal(chain.rates + sparse.csr_array(jumps, chain.rates.shape)))


def strays(chain: Chain, solver: LinearSolver) -> Array:
    """For each transient state, the probability of trying to leave the truncation from it on the way from the start.

    The start is transient. Such a path might have ended in a closed class that the truncation does not hold.
    """
    assert chain.exits is not None
    probabilities, transient = np.zeros(chain.size), ~chain.is_recurrent
    if (leaving := chain.exits.totals[transient]).any():
        matrix = Subgenerator.of(chain, transient)
        start = np.eye(1, matrix.size, matrix.start)[0]
        times = solver.prepare(replace(matrix, exits=matrix.exits + leaving)).left(start, 1e-12)
        probabilities[transient] = times.x.clip(min=0) + times.error
    return probabilities
