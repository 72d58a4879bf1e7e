"""TOML as people type it: what has only one meaning is mended, and the rest is refused with its line."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from mc.errors import InputError
from mc.files.numbers import PLAIN_DECIMAL, PLAIN_SIGNS
from mc.files.text import PLAIN_SPACES, FilePath, decode, is_guessed, read_bytes

MOST_BYTES = 32 << 20
_MOST_DOTS = 16  # tomllib needs memory in the square of the number of parts in a dotted key
_MOST_DIGITS = 300

_CURLY_OPEN, _CURLY_CLOSE = "\u201c\u201d\u201e\u2018", "\u201c\u201d\u2019"
_TOKEN = re.compile(
    rf"""(?P<header>^[ \t]*\[\[?[ \t]*(?i:queue)(?=[ \t]*[].]))
    | (?P<comment>\#.*)
    | (?P<string>"{{3}}(?s:\\.|[^\\])*?(?:"{{3,5}}|\\?\Z) | '{{3}}(?s:.)*?(?:'{{3,5}}|\Z)
        | "(?:\\.|[^"\\\n])*+"? | '[^'\n]*+'?)
    | [{_CURLY_OPEN}](?P<curly>[^{_CURLY_CLOSE}"\n]*+)[{_CURLY_CLOSE}"]?
    | (?P<word>[^\s=,\#"'\[\]{{}}{_CURLY_OPEN}]++(?:[ ]*+(?:/|(?<=/))[ ]*+[0-9.]++)?)(?P<assigned>[^\S\n]*+=)?
    | (?P<mark>[][{{}},=\n])""",
    re.VERBOSE | re.MULTILINE,
)
_NUMBER = re.compile(rf"[-+]?{PLAIN_DECIMAL}", re.ASCII)
_FRACTION = re.compile(rf"\s*([-+]?{PLAIN_DECIMAL})\s*/\s*({PLAIN_DECIMAL})\s*", re.ASCII)
_HINTS = (
    (r"=\s*-?\d+,\d", "write a number with a decimal point, as 0.5"),
    (r"^\s*\[\s*queues?\s*\]\s*$", "begin each queue with [[queue]]"),
    (r"=\s*[^\W\d]", 'put text in quotes, as "gated"'),
    (r"^[^=]*:", "write key = value"),
)
_CODE_PAGE = (  # there, half of a letter can look like a quote, a bracket or a backslash
    "the likely cause is a code page such as Shift-JIS, GBK or Big5, which cannot be told apart for sure: "
    "save the file as UTF-8"
)


def read_document(path: FilePath) -> dict[str, Any]:
    data = read_bytes(path, MOST_BYTES)
    text = decode(data)
    try:
        return tomllib.loads(_Mender().mend(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text, is_guessed(data))) from None
    except RecursionError:
        raise InputError("the brackets are nested too deeply for a model file") from None


def fraction(text: str) -> float | None:
    """The value of text such as ``1/3``; None if it is no fraction."""
    found = _FRACTION.fullmatch(text.translate(PLAIN_SIGNS)) if len(text) <= _MOST_DIGITS else None
    return float(found[1]) / float(found[2]) if found and float(found[2]) else None


class _Mender:
    """Rewrites the tokens outside strings, keeping every line in its place."""

    def __init__(self) -> None:
        self._brackets: list[str] = []
        self._in_value = False
        self._dots = 0

    def mend(self, text: str) -> str:
        pieces, end = [], 0
        for token in _TOKEN.finditer(text):
            pieces += [text[end : token.start()].translate(PLAIN_SPACES), self._mended(token)]
            end = token.end()
        return "".join([*pieces, text[end:].translate(PLAIN_SPACES)])

    def _mended(self, token: re.Match[str]) -> str:
        if token["header"]:  # [[Queue]] and [[queue]] must join one list, or the order would be lost
            self._brackets += "[" * token[0].count("[")
            return token[0].lower()
        if token["comment"]:
            return ""
        if token["curly"] is not None:
            return f'"{token["curly"]}"'
        if token["mark"]:
            self._follow(token["mark"])
        if not token["word"]:
            return token[0]
        word = token["word"].translate(PLAIN_SPACES)
        if self._in_value and not token["assigned"]:
            return _value(word)
        key = self._key(word)
        if token["assigned"]:
            self._follow("=")
        return key + (token["assigned"] or "").translate(PLAIN_SPACES)

    def _follow(self, mark: str) -> None:
        self._dots = 0
        if mark in "[{":
            self._brackets.append(mark)
        elif mark in "]}" and self._brackets:
            self._brackets.pop()
        self._in_value = mark == "=" or (self._in_value and (mark != "\n" or bool(self._brackets)))
        if mark in "{," and self._brackets[-1:] == ["{"]:
            self._in_value = False
        elif mark in "]}" and self._brackets[-1:] == ["["]:
            self._in_value = True

    def _key(self, word: str) -> str:
        """TOML wants quotes around a key that is not ASCII."""
        self._dots += word.count(".")
        if self._dots > _MOST_DOTS:
            raise InputError(f"a key has more than {_MOST_DOTS} dots, so this is no model file")
        return ".".join(part if part.isascii() else f'"{part}"' for part in word.split("."))


def _value(word: str) -> str:
    if len(word) > _MOST_DIGITS:
        raise InputError(f"the value {word[:20]}... has more than {_MOST_DIGITS} characters")
    word = word.translate(PLAIN_SIGNS)
    if (ratio := fraction(word)) is not None:
        return repr(ratio)
    if _NUMBER.fullmatch(word) and not word.lstrip("+-").isdigit():
        return repr(float(word))  # TOML wants a digit on each side of the point
    return word.lower() if word.lower() in ("true", "false") else word


def _explained(message: str, text: str, code_page_is_guessed: bool) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", message)
    if not place:
        return f"this is not valid TOML: {message}" + f"; {_CODE_PAGE}" * code_page_is_guessed
    line = text.split("\n")[int(place[1]) - 1].strip()[:120]
    reason = message[: place.start()]
    if code_page_is_guessed and not line.partition("#")[0].isascii():
        hint = _CODE_PAGE
    elif "overwrite" in reason.lower() or "duplicate" in reason.lower():
        hint = "give each key once, and begin each queue with [[queue]]"
    elif line.count("{") > line.count("}"):
        hint = "close { } on the line where it opens"
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f"line {place[1]} is not valid TOML ({reason}){'; ' if hint else ''}{hint}\n  {line}"
