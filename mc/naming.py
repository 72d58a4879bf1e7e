"""The three ways to name a state of a chain: by its number, its label or its coordinates."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import cached_property
from numbers import Integral

from mc.arrays import Array
from mc.building.index import StateIndex, index_of
from mc.building.runs.table import RunTable
from mc.errors import InputError, suggest
from mc.labels import Position, canonical
from mc.states import States, describe, names_of, states_from


class StateNames:
    """How a ``Chain`` finds and names its states."""

    states: States
    labels: tuple[str, ...] | None
    aliases: tuple[str, ...] | None
    origin: object

    def label(self, state: int) -> str:
        """The name of a state: its label, or else its coordinates or its number.

        Parameters
        ----------
        state : int
            The number of the state, from 0.

        Returns
        -------
        str

        Examples
        --------
        >>> import mc
        >>> mc.Chain.from_rates([[0, 1], [2, 0]], ["up", "down"]).label(1)
        'down'
        """
        if self.labels is not None:
            return self.labels[state]
        return str(state) if self.origin is None else describe(self.states, state)

    def index(self, state: int | str | Mapping[str, int]) -> int:
        """The number of a state, which is its row in the matrix.

        Parameters
        ----------
        state : int, str or mapping
            The number of the state, its label, or the value of each coordinate. An integer is always the number, from
            0. If it is also the label of another state, there is a warning: write ``"2"`` for the label, or
            ``{"state": 2}`` for the number.

        Returns
        -------
        int

        Raises
        ------
        InputError
            The chain has no such state.

        Examples
        --------
        >>> import mc
        >>> mc.Chain.from_rates([[0, 1], [2, 0]], ["up", "down"]).index("down")
        1
        """
        if isinstance(state, Mapping):
            if set(state) != set(names := names_of(self.states)):
                raise InputError(f"a state needs a value for exactly these coordinates: {', '.join(names)}")
            if (found := int(self.find(states_from({name: state[name] for name in names}))[0])) >= 0:
                return Position(found)
        elif isinstance(state, str) and self.labels is not None:
            if (named := self.labelled(state)) is not None:
                return named
            raise InputError(f"no state has the label {state!r}: {suggest(state, self.labels[:50])}")
        elif isinstance(state, Integral):
            named = None if isinstance(state, Position) else self.labelled(str(state))
            if 0 <= int(state) < len(self.states):
                if named not in (None, state):
                    warnings.warn(
                        f"{state} is taken as a position from 0, which is the state labelled {self.label(int(state))!r}"
                        f'; write "{state}" for the state with that label, or {{"state": {state}}} for the position',
                        stacklevel=2,
                    )
                return Position(state)
            if named is not None:
                raise InputError(f'an integer is a position from 0: write "{state}" for the state with that label')
        raise InputError(f"{state!r} is not one of the chain's {len(self.states)} states, which are numbered from 0")

    def labelled(self, text: str) -> int | None:
        """The number of the state with this label or alias; None if there is none. ``"1"`` also finds ``"1.0"``."""
        found = self._by_label.get(text, self._by_label.get(canonical(text)))
        return None if found is None else Position(found)

    def find(self, states: States) -> Array:
        """The number of each of these states in the chain, or -1."""
        return self._index.find(states)

    @cached_property
    def _by_label(self) -> dict[str, int]:
        named = [*enumerate(self.aliases or ()), *enumerate(self.labels or ())]
        return {canonical(name): i for i, name in named} | {name: i for i, name in named}

    @cached_property
    def _index(self) -> StateIndex | RunTable:
        return index_of(self.states)
