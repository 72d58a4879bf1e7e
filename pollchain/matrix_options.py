"""What the subcommands that read a matrix file share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pollchain import progress

if TYPE_CHECKING:
    from mc.arrays import Array
    from mc.files.reading import ChainFile

_MOST_ROWS = 1000
_AS = {"generator": "a generator", "rates": "rates", "probabilities": "probabilities, in discrete time"}

Matrix = Annotated[Path, Argument(metavar="MATRIX", help="A .mtx, .npz, .npy, .mat, .csv, .txt, .tra or .drn file.")]
Kind = Annotated[
    str | None, Option("--kind", metavar="KIND", help="generator, rates or probabilities, if the file leaves it open.")
]
Transpose = Annotated[bool, Option("--transpose", help="Each column holds the transitions from one state.")]
Variable = Annotated[str | None, Option("--variable", metavar="NAME", help="Which matrix of a .mat or .npz file.")]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="Of text that is neither UTF-8 nor UTF-16, as cp1251.")
]


def read(path: Path, kind: str | None, transpose: bool, variable: str | None, encoding: str | None) -> ChainFile:
    from mc.files.matrix import Source
    from mc.files.reading import read_file

    with progress.working():
        return read_file(Source(path, encoding, variable), kind and kind.lower(), transpose)


def how_read(file: ChainFile) -> str:
    return f"read as {_AS[file.kind]}"


def likeliest(chances: Array) -> tuple[list[int], str]:
    """The rows that a table shows, in the file's order, and its title if those are not all."""
    shown = sorted((-chances).argsort(kind="stable")[:_MOST_ROWS].tolist())
    title = f"The {_MOST_ROWS:,} likeliest of {len(chances):,} states; --json gives all"
    return shown, title if len(chances) > _MOST_ROWS else ""
