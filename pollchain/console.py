"""Results go to standard output and messages to standard error, with every name shown as it was typed."""

from __future__ import annotations

import codecs
import io
import json
import re
import sys
from collections.abc import Mapping
from typing import Any

JSON_FORMAT = 1

_CONTROLS = {code: repr(chr(code))[1:-1] for code in (*range(32), *range(127, 160))}
_CONTROLS_WITHIN_LINES = {code: shown for code, shown in _CONTROLS.items() if chr(code) != "\n"}
_STRING_OR_SPECIAL = re.compile(r'"(?:[^"\\]|\\.)*"|Infinity|NaN')
_IN_ASCII = str.maketrans({"±": "+/-", "≈": "~"})
_VALID_JSON = {"Infinity": "1e999", "NaN": "null"}


def printable(name: object) -> str:
    """A name on one line, with nothing in it that a terminal would obey."""
    return str(name).translate(_CONTROLS)


def show(text: str) -> None:
    """Print a result."""
    print(text.translate(_CONTROLS_WITHIN_LINES), flush=True)


def show_file(text: str) -> None:
    """Print what is meant to be saved, as UTF-8 whatever the terminal's encoding."""
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()


def tell(message: object) -> None:
    """Print a message."""
    print(str(message).translate(_CONTROLS_WITHIN_LINES), file=sys.stderr, flush=True)


def show_json(result: Mapping[str, Any]) -> None:
    """Print a result as JSON, after ``"format": 1``. It may hold an ``Estimate`` or an array anywhere.

    JSON has no word for infinity, so that is written as the number 1e999, which readers take for it.
    """
    text = json.dumps({"format": JSON_FORMAT, **result}, default=_plain)
    if any(special in text for special in _VALID_JSON):
        text = _STRING_OR_SPECIAL.sub(lambda found: _VALID_JSON.get(found[0], found[0]), text)
    print(text, flush=True)


def tolerate_any_encoding() -> None:
    """Spell out a character that the terminal lacks, in place of failing."""

    def spell(error: Any) -> tuple[str, int]:
        lacking = error.object[error.start : error.end].translate(_IN_ASCII)
        return lacking.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("pollchain", spell)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="pollchain")


def _plain(value: Any) -> Any:
    return value.as_dict() if hasattr(value, "as_dict") else value.tolist()
