"""The transition graph of a chain, and its communicating classes."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.csgraph import connected_components

from mc.arrays import Array, Sparse
from mc.bands import Bands
from mc.errors import InputError
from mc.states import States, names_of

if TYPE_CHECKING:
    import networkx

_LARGEST_GRAPH = 100_000


class TransitionGraph:
    """What a ``Chain`` can tell from which transitions are possible, whatever their rates."""

    rates: Sparse
    stored_rates: Sparse | Bands
    states: States
    labels: tuple[str, ...] | None
    is_reached = False

    @property
    def size(self) -> int:
        """The number of states."""
        return self.stored_rates.shape[0]

    def classes(self) -> list[Array]:
        """The communicating classes.

        Returns
        -------
        list of ndarray
            The numbers of the states in each class.

        Examples
        --------
        >>> import mc
        >>> [group.tolist() for group in mc.Chain.from_rates([[0, 1], [0, 0]]).classes()]
        [[0], [1]]
        """
        return self._grouped(np.ones(self.size, dtype=bool))

    def closed_classes(self) -> list[Array]:
        """The communicating classes that cannot be left. The other states are transient.

        Returns
        -------
        list of ndarray
            The numbers of the states in each closed class.

        Examples
        --------
        >>> import mc
        >>> [group.tolist() for group in mc.Chain.from_rates([[0, 1], [0, 0]]).closed_classes()]
        [[1]]
        """
        return self._grouped(self.is_recurrent)

    @cached_property
    def class_numbers(self) -> Array:
        """The communicating class of each state."""
        return connected_components(self.rates, connection="strong")[1]

    @cached_property
    def is_recurrent(self) -> Array:
        """Whether each state lies in a closed class."""
        if not (numbers := self.class_numbers).any():
            return np.ones(self.size, dtype=bool)
        is_closed, origins = np.ones(numbers.max() + 1, dtype=bool), np.repeat(numbers, np.diff(self.rates.indptr))
        is_closed[origins[origins != numbers[self.rates.indices]]] = False
        return is_closed[numbers]

    def to_networkx(self) -> networkx.DiGraph:
        """The transition graph of a small chain.

        Returns
        -------
        networkx.DiGraph
            The nodes are the numbers of the states, and each edge carries its ``rate``.

        Raises
        ------
        InputError
            The chain has more than 100,000 states.

        Examples
        --------
        >>> import mc
        >>> graph = mc.Chain.from_rates([[0, 1], [2, 0]]).to_networkx()
        >>> [(i, j, float(rate)) for i, j, rate in graph.edges(data="rate")]
        [(0, 1, 1.0), (1, 0, 2.0)]
        """
        import networkx

        if self.size > _LARGEST_GRAPH:
            raise InputError(f"a graph of {self.size:,} states is past the limit of {_LARGEST_GRAPH:,}")
        graph = networkx.from_scipy_sparse_array(self.rates, create_using=networkx.DiGraph, edge_attribute="rate")
        for name in names_of(self.states):
            networkx.set_node_attributes(graph, dict(enumerate(self.states[name].tolist())), name)
        networkx.set_node_attributes(graph, dict(enumerate(self.labels or ())), "label")
        return graph

    def _grouped(self, included: Array) -> list[Array]:
        members = np.flatnonzero(included)
        members = members[np.argsort(self.class_numbers[members], kind="stable")]
        groups = np.split(members, np.flatnonzero(np.diff(self.class_numbers[members])) + 1)
        return sorted(groups, key=lambda group: group[0])
