"""Keys and names are matched as people spell them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from mc.errors import InputError, suggest
from mc.files.text import MINUS_SIGNS

_SEPARATORS = re.compile(rf"[-_\s{MINUS_SIGNS}]")


def folded(word: str) -> str:
    """The word without its letter case, its width and its separators, so that ``K_Limited`` is ``k-limited``."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", word).casefold())


def match(word: str, choices: Collection[str]) -> str | None:
    """The choice that the word spells exactly, or else the only one that it spells loosely."""
    if word in choices:
        return word
    wanted = folded(word)
    loose = [choice for choice in choices if folded(choice) == wanted]
    return loose[0] if len(loose) == 1 else None


def chosen(what: str, word: Any, choices: Collection[str], hint: str | None = None) -> str:
    if isinstance(word, str) and (choice := match(word, choices)) is not None:
        return choice
    raise InputError(f"unknown {what} {word!r}: {hint or suggest(str(word)[:80].lower(), choices)}")


def respelled(table: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """The table with each known key in its proper spelling."""
    result: dict[str, Any] = {}
    for word, value in table.items():
        key = match(word, keys) or word
        if key in result:
            raise InputError(f"{key} is given twice: keep one")
        result[key] = value
    return result
