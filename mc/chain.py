"""A finite Markov chain: its off-diagonal rates and, if it was built from a process, where it came from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mc import matrices, stochastic
from mc.arrays import Array, Sparse
from mc.bands import SparseOnDemand, row_runs
from mc.building.index import picks
from mc.building.vanishing import VanishingStates
from mc.errors import InputError
from mc.graph import TransitionGraph
from mc.labels import LabelledMatrix
from mc.naming import StateNames
from mc.process import Event, Process
from mc.states import States, Value, evaluate, select, states_from, table_of


@dataclass(frozen=True)
class Exits:
    """The transitions that would leave a truncation."""

    states: States
    """Their targets."""
    rates: Sparse
    """The rate from each state of the chain to each target, in COO form."""

    @cached_property
    def totals(self) -> Array:
        return np.bincount(self.rates.row, self.rates.data, minlength=self.rates.shape[0])


@dataclass(frozen=True)
class Origin:
    """How a chain was built."""

    process: Process
    truncation: Callable[[States], Array] | None
    instants: VanishingStates
    lose: bool


@dataclass(frozen=True, eq=False)
class Chain(TransitionGraph, StateNames):
    """A finite Markov chain. Make one with ``mc.build``, ``mc.read_chain`` or a ``from_...`` method.

    Only the off-diagonal rates are kept, so that a small rate is never lost in a large diagonal. A chain in discrete
    time is kept as its off-diagonal probabilities: taken as rates, they give the same stationary distribution,
    absorption probabilities and mean times. A pandas ``DataFrame`` is aligned by its index and its columns, which
    become the labels.

    Parameters
    ----------
    rates : scipy.sparse.csr_array
        The transition rates between different states. A large, regular chain keeps them in a compact form, and makes
        this matrix only when it is asked for.
    states : States
        The coordinates of the states. A chain from a matrix has one coordinate, ``state``, which counts from 0.
    start : int, default 0
        The number of the initial state.
    labels : tuple of str, optional
        The name of each state.
    aliases : tuple of str, optional
        A second name for each state, where a table names its rows and its columns differently.
    rewards : mapping of str to ndarray, optional
        For each reward of a file, what each state earns per unit of time or per step.
    discrete : bool, default False
        Whether time counts steps.
    exits : Exits, optional
        The transitions that would leave the truncation, for a chain that was built from a process.
    origin : Origin, optional
        The process and the truncation from which the chain was built.

    Examples
    --------
    >>> import mc
    >>> chain = mc.Chain.from_generator([[-1, 1], [3, -3]], labels=["up", "down"])
    >>> mc.solve(mc.Stationary(chain)).pi.round(6).tolist()
    [0.75, 0.25]
    """

    rates: Sparse = SparseOnDemand()  # noqa: RUF009
    _: KW_ONLY
    states: States
    start: int = 0
    labels: tuple[str, ...] | None = None
    aliases: tuple[str, ...] | None = None
    rewards: Mapping[str, Array] = field(default_factory=dict)
    discrete: bool = False
    exits: Exits | None = None
    origin: Origin | None = None

    @classmethod
    def from_generator(cls, generator: Any, labels: Sequence[str] | None = None) -> Chain:
        """The continuous-time chain with this generator.

        Parameters
        ----------
        generator : array_like, sparse matrix or DataFrame
            Transition rates, with rows that sum to 0.
        labels : sequence of str, optional
            A different name for each state.

        Returns
        -------
        Chain

        Raises
        ------
        InputError
            The matrix is not square, a rate is negative, or a row does not sum to 0.

        Examples
        --------
        >>> Chain.from_generator([[-1, 1], [2, -2]])
        <Chain with 2 states and 2 transitions>
        """
        given = matrices.square_matrix(generator, labels)
        chain = cls._of(given.entries.astype(float), given)
        matrices.require_generator(given.entries, given.labels)
        return chain

    @classmethod
    def from_probabilities(cls, probabilities: Any, labels: Sequence[str] | None = None) -> Chain:
        """The discrete-time chain with this transition matrix.

        Parameters
        ----------
        probabilities : array_like, sparse matrix or DataFrame
            Transition probabilities, with rows that sum to 1. Rows that miss 1 by no more than their digits explain
            are scaled, and a row of zeros is an absorbing state; a note is logged for either.
        labels : sequence of str, optional
            A different name for each state.

        Returns
        -------
        Chain

        Raises
        ------
        InputError
            The matrix is not square, a probability is negative, or a row does not sum to 1.

        Examples
        --------
        >>> Chain.from_probabilities([[0.7, 0.3], [0.5, 0.5]]).discrete
        True
        """
        given = matrices.square_matrix(probabilities, labels, gaps=True)
        return cls._of(stochastic.from_rounded(given.entries, given.labels), given, discrete=True)

    @classmethod
    def from_counts(cls, counts: Any, labels: Sequence[str] | None = None) -> Chain:
        """The discrete-time chain whose transition probabilities are proportional to counts, or to percentages.

        Parameters
        ----------
        counts : array_like, sparse matrix or DataFrame
            How often each state (a row) was followed by each state, itself included.
        labels : sequence of str, optional
            A different name for each state.

        Returns
        -------
        Chain

        Raises
        ------
        InputError
            The matrix is not square, or a count is negative.

        Examples
        --------
        >>> Chain.from_counts([[6, 2], [1, 1]]).rates.toarray().tolist()
        [[0.0, 0.25], [0.5, 0.0]]
        """
        given = matrices.square_matrix(counts, labels, gaps=True)
        return cls._of(stochastic.from_counts(given.entries, given.labels), given, discrete=True)

    @classmethod
    def from_rates(cls, rates: Any, labels: Sequence[str] | None = None) -> Chain:
        """The continuous-time chain with these transition rates.

        Parameters
        ----------
        rates : array_like, sparse matrix or DataFrame
            The rate from each state (a row) to each other. The diagonal is ignored.
        labels : sequence of str, optional
            A different name for each state.

        Returns
        -------
        Chain

        Raises
        ------
        InputError
            The matrix is not square, or a rate is negative.

        Examples
        --------
        >>> Chain.from_rates([[0, 1], [2, 0]]).generator().diagonal()
        array([-1., -2.])
        """
        given = matrices.square_matrix(rates, labels)
        return cls._of(given.entries.astype(float, copy=False), given)

    @classmethod
    def _of(cls, matrix: Sparse, given: LabelledMatrix, discrete: bool = False) -> Chain:
        rates, states = matrices.without_diagonal(matrix), states_from({"state": np.arange(matrix.shape[0])})
        matrices.require_entries(rates, rates.data > 0, "a rate between two states cannot be negative", given.labels)
        labels, aliases = (None if names is None else tuple(names) for names in given[1:])
        return cls(rates, states=states, labels=labels, aliases=aliases, discrete=discrete)

    @property
    def is_truncated(self) -> bool:
        """Whether some transition of the process would leave the states that were kept."""
        return self.exits is not None and self.exits.rates.nnz > 0

    def generator(self) -> Sparse:
        """The generator Q with its diagonal, or P - I for a chain in discrete time.

        Returns
        -------
        scipy.sparse.csr_array

        Examples
        --------
        >>> Chain.from_rates([[0, 1], [2, 0]]).generator().toarray().tolist()
        [[-1.0, 1.0], [2.0, -2.0]]
        """
        return (self.rates - sparse.diags_array(self.rates.sum(axis=1))).tocsr()

    def values(self, function: Value, what: str = "a measure") -> Array:
        """The value of a function in every state.

        Parameters
        ----------
        function : callable, float or array_like
            A function of arrays of states, a constant, or a number for each state.
        what : str, optional
            What a message calls the function.

        Returns
        -------
        ndarray

        Raises
        ------
        InputError
            The function does not give one finite number for each state.

        Examples
        --------
        >>> Chain.from_rates([[0, 1], [2, 0]]).values(lambda s: 10 * s.state)
        array([ 0., 10.])
        """
        values = values_on(self, function, what)
        return np.broadcast_to(values.astype(np.result_type(values, float), copy=False), self.size)

    def settle(self, states: States) -> Sparse:
        """A row for each of these states: the state itself or, if it is vanishing, the distribution of the next."""
        timed = picks(self._index, states)
        if self.origin is None or timed.nnz == len(states):
            return timed
        return timed + picks(self.origin.instants.index, states) @ self.origin.instants.settling

    def rates_of(self, events: Iterable[Event]) -> Sparse:
        """The rates of some timed events alone, truncated as the chain was. Self-loops are on the diagonal."""
        if self.origin is None:
            raise InputError("a chain from a matrix has no events")
        total = sparse.csr_array(self.rates.shape)
        for event in events:
            for jumps in event.jumps(self.states):
                targets = jumps.targets(self.states)
                if event.lossy and self.origin.lose:
                    lost = np.flatnonzero(self.find(targets) < 0)
                    lost = lost[self.origin.instants.index.find(select(targets, lost)) < 0]
                    sources = select(self.states, jumps.sources[lost])
                    table_of(targets)[:, lost] = table_of(self.origin.process.landings(sources, select(targets, lost)))
                count = len(jumps.sources)
                entries = np.broadcast_to(jumps.rates, count), (jumps.sources, np.arange(count))
                total = total + sparse.csr_array(entries, (self.size, count)) @ self.settle(targets)
        return total

    def __repr__(self) -> str:
        return f"<Chain with {self.size:,} states and {row_runs(self.stored_rates).count:,} transitions>"


def values_on(chain: Chain, function: Value, what: str = "a measure") -> Array:
    """As ``Chain.values``, but 64-bit integers stay so, which spares a copy of each coordinate."""
    values = evaluate(function, chain.states, what)
    if values.dtype.kind in "fc" and not np.isfinite(values).all():
        raise InputError(f"{what} is not finite in state {chain.label(int(np.argmin(np.isfinite(values))))}")
    dtype = values.dtype if values.dtype == np.int64 else np.result_type(values, float)
    return np.broadcast_to(values.astype(dtype, copy=False), chain.size)


def note_irreducible(chain: Chain) -> None:
    """Spares the search for its classes, once a cheaper test has shown that there is only one."""
    vars(chain).setdefault("class_numbers", np.zeros(chain.size, np.int32))


def note_reached(chain: Chain) -> None:
    """Spares half of the test for irreducibility, once it is known that the start reaches every state."""
    vars(chain)["is_reached"] = True
