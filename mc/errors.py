"""What can go wrong: the input is at fault (a ``ValueError``), or the accuracy asked is out of reach."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """The input cannot be answered as given. The message names the cause."""


class UnstableError(InputError):
    """The model has no stationary law."""


class NoMethodError(InputError):
    """No method applies, or not the one asked for. The message gives each method's reason."""


class AccuracyError(ArithmeticError):
    """``tol`` was not reached within the limits. ``best`` is the best solution with its honest error, or None."""

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best


class TooLargeError(AccuracyError):
    """The next step would not fit in memory, so it was not taken."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice if one is near, and all of them."""
    known = list(choices)
    nearest = difflib.get_close_matches(str(word), known, n=1, cutoff=0.55)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}(known: {', '.join(known)})"


def look_up(items: Mapping[str, T], name: str, what: str) -> T:
    if name not in items:
        raise KeyError(f"no {what} is named {name!r}: {suggest(name, items)}")
    return items[name]
