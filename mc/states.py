"""Arrays of states, as the functions of an event or a measure see them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mc.arrays import Array, frozen
from mc.compiled import compiled, unsigned
from mc.errors import InputError, suggest
from mc.integers import Integers

LARGEST_COORDINATE = 2**31 - 1
BATCH = 1 << 17
"""How many states the builder takes at a time."""


class UnknownCoordinateError(InputError, AttributeError):
    """No coordinate has this name."""


class LazyTable(ABC):
    """Stands in for a table of coordinates, and works out only what is asked for."""

    shape: tuple[int, int]

    @abstractmethod
    def row(self, coordinate: int, columns: Array | None = None) -> Array:
        """One coordinate of all states or of some, in a new array of 64-bit integers."""

    def table(self, columns: Array | None = None) -> Array:
        table = np.empty((self.shape[0], self.shape[1] if columns is None else len(columns)), np.int32)
        for coordinate in range(len(table)):
            table[coordinate] = self.row(coordinate, columns)
        return table

    def changes(self, coordinate: int) -> Array:
        """The states in which a coordinate differs from the state before."""
        return np.flatnonzero(np.diff(self.row(coordinate))) + 1

    def ranges(self) -> tuple[Array, Array]:
        return (table := self.table()).min(axis=1), table.max(axis=1)


class States:
    """Many states at once: ``s.n`` and ``s["n"]`` are the coordinate ``n`` of each, as 64-bit integers.

    Attributes begin with an underscore, or are functions of this module, so that any name can be a coordinate.
    """

    def __init__(self, names: Sequence[str], table: Array | LazyTable, rows: Array | None = None) -> None:
        self._names = tuple(names)
        self._table = table
        self._rows = rows
        self._columns: dict[str, Array] = {}
        self._guarded: States | None = None

    def __len__(self) -> int:
        return self._table.shape[1] if self._rows is None else len(self._rows)

    def __getitem__(self, name: str) -> Array:
        if name in self._columns:
            return self._columns[name]
        if name not in self._names:
            raise UnknownCoordinateError(f"no coordinate is named {name!r}: {suggest(name, self._names)}")
        table, coordinate = self._table, self._names.index(name)
        if isinstance(table, LazyTable):
            column = frozen(table.row(coordinate, self._rows))
        else:
            column = frozen(
                (table[coordinate] if self._rows is None else table[coordinate][self._rows]).astype(np.int64)
            )
        if len(column) <= BATCH:  # a whole chain's columns would triple its size
            self._columns[name] = column
        return column

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __repr__(self) -> str:
        return f"<{len(self)} states with coordinates {', '.join(self._names)}>"


class _GuardedStates(States):
    """The states as a user's function sees them: its arithmetic cannot overflow."""

    def __getitem__(self, name: str) -> Array:
        column = super().__getitem__(name)
        return column.view(Integers) if type(column) is np.ndarray else column


def guarded(states: States) -> States:
    if type(states) is not States:
        return states
    if states._guarded is None:
        states._guarded = _GuardedStates(states._names, states._table, states._rows)
        states._guarded._columns = states._columns
    return states._guarded


Value: TypeAlias = float | Array | Callable[[States], Any]
"""A number, a number for each state, or a function that gives either."""


def states_from(coordinates: Mapping[str, Any]) -> States:
    """States from a whole number, or an array of them, for each coordinate."""
    columns = np.broadcast_arrays(*(whole(f"coordinate {name!r}", value) for name, value in coordinates.items()))
    return States(list(coordinates), np.array([column.ravel() for column in columns], dtype=np.int32))


def names_of(states: States) -> tuple[str, ...]:
    return states._names


def table_of(states: States) -> Array:
    """One row for each coordinate, and one column for each state."""
    if isinstance(states._table, LazyTable):
        return states._table.table(states._rows)
    if states._rows is None:
        return states._table
    table = np.empty((len(states._table), len(states._rows)), states._table.dtype)
    copy_columns(states._table, states._rows, table)
    return table


def stored_table(states: States) -> Array | LazyTable:
    """As ``table_of``, but a whole table that is lazy stays so."""
    return states._table if states._rows is None else table_of(states)


def ranges_of(table: Array | LazyTable) -> tuple[Array, Array]:
    """The lowest and the highest value of each coordinate."""
    return table.ranges() if isinstance(table, LazyTable) else (table.min(axis=1), table.max(axis=1))


def copy_columns(table: Array, columns: Array, target: Array) -> None:
    """target[:] = table[:, columns], for a table that may be a slice of a wider one."""
    columns = numbers_below(table.shape[1], columns)
    for row, taken in zip(table, target, strict=True):
        _take(frozen(row), columns, taken)


def numbers_below(count: int, numbers: Array) -> Array:
    """The numbers of some of so many states, as compiled code takes them, which would not check their range."""
    numbers = np.ascontiguousarray(numbers, np.int64)
    if len(numbers) and numbers.view(np.uint64).max() >= count:  # a negative one counts as huge
        raise IndexError(f"there are only {count} states, numbered from 0")
    return numbers


@compiled
def _take(values: Array, places: Array, taken: Array) -> None:
    """NumPy's checks the places again for each row, and buffers its output."""
    for k in range(len(places)):
        taken[k] = values[unsigned(places[k])]


def select(states: States, rows: Array) -> States:
    """The states with these indices. Nothing is copied until a coordinate is read."""
    return States(states._names, states._table, rows if states._rows is None else states._rows[rows])


def describe(states: States, row: int) -> str:
    table, column = states._table, row if states._rows is None else states._rows[row]
    values = (
        table.table(np.array([range(table.shape[1])[column]]))[:, 0]
        if isinstance(table, LazyTable)
        else table[:, column]
    )
    return "(" + ", ".join(f"{name}={value}" for name, value in zip(states._names, values, strict=True)) + ")"


def evaluate(value: Value, states: States, what: str) -> Array:
    """A value on the states: one number for each, or a 0-dimensional array if it is the same for all."""
    given = value(guarded(states)) if callable(value) else value
    result: Any = given if _is_symbolic(given) else np.asarray(given)
    if result.dtype.kind not in "biufc" or result.shape not in ((), (len(states),)):
        raise InputError(
            f"{what} must give a number, or one for each of the {len(states)} states; "
            f"it gave {result.dtype} of shape {result.shape}"
        )
    return result


def whole(what: str, value: Any) -> Array:
    if _is_symbolic(value):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biu" and not (array.dtype.kind == "f" and np.all(array == np.round(array))):
        raise InputError(f"{what} must be a whole number")
    largest = max(float(array.max()), -float(array.min())) if array.size > 1 else abs(float(array.sum()))
    if largest > LARGEST_COORDINATE:
        raise InputError(f"{what} must stay within ±{LARGEST_COORDINATE}")
    return array.astype(np.int64, copy=False)


def _is_symbolic(value: Any) -> bool:
    """Whether it is one of the polynomials with which a proof runs a function on infinitely many states."""
    return getattr(type(value), "is_symbolic", False)
