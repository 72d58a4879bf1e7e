"""A finite Markov chain: its off-diagonal rates and, if it was built from a process, where it came from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mc import matrices
from mc.arrays import Array, Sparse
from mc.building.index import StateIndex
from mc.building.instants import Instants
from mc.errors import InputError, suggest
from mc.process import Event, Process
from mc.states import States, Value, describe, evaluate, names_of, select, states_from, table_of

if TYPE_CHECKING:
    import networkx

_LARGEST_GRAPH = 100_000


@dataclass(frozen=True)
class Exits:
    """The jumps that would leave a truncation."""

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
    instants: Instants
    lose: bool


@dataclass(frozen=True, eq=False)
class Chain:
    """A finite chain. Make one with ``mc.build`` or a ``from_...`` method.

    Only the off-diagonal rates are kept, so that a small rate is never lost in a large diagonal. A chain in discrete
    time is kept as its off-diagonal probabilities: taken as rates, they give the same stationary law, absorption
    probabilities and mean times.
    """

    rates: Sparse
    _: KW_ONLY
    states: States
    """The coordinates. A chain from a matrix has one, ``state``, which counts from 0."""
    start: int = 0
    labels: tuple[str, ...] | None = None
    discrete: bool = False
    exits: Exits | None = None
    origin: Origin | None = None

    @classmethod
    def from_generator(cls, generator: Any, labels: Sequence[str] | None = None) -> Chain:
        """From a dense or sparse matrix of rates whose rows sum to 0."""
        matrix, rounding = matrices.square_matrix(generator)
        chain = cls._from_off_diagonal(matrix.copy(), labels)
        matrices.require_row_sums(matrix, 0, rounding, "a generator", "a matrix of probabilities")
        return chain

    @classmethod
    def from_probabilities(cls, probabilities: Any, labels: Sequence[str] | None = None) -> Chain:
        """From a dense or sparse matrix whose rows sum to 1: a chain in discrete time."""
        matrix, rounding = matrices.square_matrix(probabilities)
        matrices.require_row_sums(matrix, 1, rounding, "a matrix of probabilities", "a generator")
        on_diagonal = matrix.indices == matrices.row_numbers(matrix)
        matrices.require_entries(matrix, matrix.data >= -rounding * on_diagonal, "a probability cannot be negative")
        return cls._from_off_diagonal(matrix, labels, discrete=True)

    @classmethod
    def from_rates(cls, rates: Any, labels: Sequence[str] | None = None) -> Chain:
        """From a dense or sparse table of rates. Its diagonal is ignored."""
        return cls._from_off_diagonal(matrices.square_matrix(rates)[0], labels)

    @classmethod
    def _from_off_diagonal(cls, matrix: Sparse, labels: Sequence[str] | None, discrete: bool = False) -> Chain:
        rates, size = matrices.without_diagonal(matrix), matrix.shape[0]
        matrices.require_entries(rates, rates.data > 0, "a rate between two states cannot be negative")
        names = None if labels is None else tuple(map(str, labels))
        if names is not None and not len(names) == len(set(names)) == size:
            raise InputError(f"the chain has {size} states, so it needs {size} different labels")
        return cls(rates, states=states_from({"state": np.arange(size)}), labels=names, discrete=discrete)

    @property
    def size(self) -> int:
        return self.rates.shape[0]

    @property
    def is_truncated(self) -> bool:
        return self.exits is not None and self.exits.rates.nnz > 0

    def generator(self) -> Sparse:
        """Q, with its diagonal; P - I in discrete time."""
        return (self.rates - sparse.diags_array(self.rates.sum(axis=1))).tocsr()

    def label(self, state: int) -> str:
        if self.labels is not None:
            return self.labels[state]
        return str(state) if self.origin is None else describe(self.states, state)

    def index(self, state: int | str | Mapping[str, int]) -> int:
        """The number of a state that is given by its number, its label or its coordinates."""
        if isinstance(state, Mapping):
            if set(state) != set(names := names_of(self.states)):
                raise InputError(f"a state needs a value for exactly these coordinates: {', '.join(names)}")
            if (found := int(self.find(states_from({name: state[name] for name in names}))[0])) >= 0:
                return found
        elif isinstance(state, str) and self.labels is not None:
            if state in self.labels:
                return self.labels.index(state)
            raise InputError(f"no state has the label {state!r}: {suggest(state, self.labels[:50])}")
        elif isinstance(state, Integral) and 0 <= int(state) < self.size:
            return int(state)
        raise InputError(f"{state!r} is not one of the chain's {self.size} states, which are numbered from 0")

    def values(self, function: Value, what: str = "a measure") -> Array:
        """A function of the states, or a number for each, as an array."""
        values = evaluate(function, self.states, what)
        if not np.isfinite(values).all():
            raise InputError(f"{what} is not finite in state {self.label(int(np.argmin(np.isfinite(values))))}")
        return np.broadcast_to(values.astype(np.result_type(values, float), copy=False), self.size)

    def find(self, states: States) -> Array:
        """The number of each of these states in the chain, or -1."""
        return self._index.find(states)

    def settle(self, states: States) -> Sparse:
        """A row for each of these states: the state itself or, if it is instant, the chances of where it leads."""
        picks = self._index.picks(states)
        if self.origin is None or picks.nnz == len(states):
            return picks
        return picks + self.origin.instants.index.picks(states) @ self.origin.instants.settling

    def rates_of(self, events: Iterable[Event]) -> Sparse:
        """The rates of some timed events alone, truncated as the chain was. Standing still is on the diagonal."""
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
                picks = np.broadcast_to(jumps.rates, count), (jumps.sources, np.arange(count))
                total = total + sparse.csr_array(picks, (self.size, count)) @ self.settle(targets)
        return total

    def classes(self) -> list[Array]:
        """The communicating classes, each as the numbers of its states."""
        return self._grouped(np.ones(self.size, dtype=bool))

    def closed_classes(self) -> list[Array]:
        """The communicating classes that cannot be left. The other states are transient."""
        return self._grouped(self.is_recurrent)

    @cached_property
    def class_numbers(self) -> Array:
        """The communicating class of each state."""
        return connected_components(self.rates, connection="strong")[1]

    @cached_property
    def is_recurrent(self) -> Array:
        """Whether each state lies in a closed class."""
        numbers = self.class_numbers
        is_closed = np.ones(numbers.max() + 1, dtype=bool)
        if len(is_closed) > 1:
            origins = np.repeat(numbers, np.diff(self.rates.indptr))
            is_closed[origins[origins != numbers[self.rates.indices]]] = False
        return is_closed[numbers]

    def to_networkx(self) -> networkx.DiGraph:
        """The transition graph of a small chain. Nodes are the states' numbers, and edges carry their ``rate``."""
        import networkx

        if self.size > _LARGEST_GRAPH:
            raise InputError(f"a graph of {self.size:,} states is past the limit of {_LARGEST_GRAPH:,}")
        graph = networkx.from_scipy_sparse_array(self.rates, create_using=networkx.DiGraph, edge_attribute="rate")
        for name in names_of(self.states):
            networkx.set_node_attributes(graph, dict(enumerate(self.states[name].tolist())), name)
        networkx.set_node_attributes(graph, dict(enumerate(self.labels or ())), "label")
        return graph

    def __repr__(self) -> str:
        return f"<Chain with {self.size:,} states and {self.rates.nnz:,} transitions>"

    @cached_property
    def _index(self) -> StateIndex:
        return StateIndex.of(self.states)

    def _grouped(self, included: Array) -> list[Array]:
        members = np.flatnonzero(included)
        members = members[np.argsort(self.class_numbers[members], kind="stable")]
        groups = np.split(members, np.flatnonzero(np.diff(self.class_numbers[members])) + 1)
        return sorted(groups, key=lambda group: group[0])


def note_irreducible(chain: Chain) -> None:
    """Spares the search for its classes, once a cheaper test has shown that there is only one."""
    vars(chain).setdefault("class_numbers", np.zeros(chain.size, np.int32))
