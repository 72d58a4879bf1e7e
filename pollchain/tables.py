"""Plain tables, the same on a terminal and in a file. No cell is ever cut short or read as markup."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from pollchain import console

if TYPE_CHECKING:
    from mc.solution import Diagnostics

_COLUMNS_IN_A_BLOCK = 4


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table and an empty line. An ``Estimate`` shows the digits that hold, and None is a dash."""
    from rich.cells import cell_len

    cells = [["-" if cell is None else console.printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = [
        "   ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in cells
    ]
    console.show("\n".join([console.printable(title), ""] * bool(title) + lines + [""]))


def show_grid(corner: str, grid: Mapping[str, Mapping[str, object]], title: str = "") -> None:
    """Print ``grid[row][column]``, in as many tables as keep the lines short."""
    columns = list(dict.fromkeys(column for row in grid.values() for column in row))
    for first in range(0, len(columns), _COLUMNS_IN_A_BLOCK):
        block = columns[first : first + _COLUMNS_IN_A_BLOCK]
        rows = ([name, *map(row.get, block)] for name, row in grid.items())
        show_table([corner, *block], rows, "" if first else title)


def summary(diagnostics: Diagnostics) -> str:
    """How the answer was reached, on one line."""
    parts = [
        f"method {diagnostics.method}",
        f"{diagnostics.states:,} states" if diagnostics.states else "",
        diagnostics.truncation,
        f"solver {diagnostics.solver}" if diagnostics.solver not in ("", diagnostics.method) else "",
        f"{diagnostics.seconds:.2f} s",
    ]
    return "; ".join(filter(None, parts))
