"""Plot files. No display is needed, and a name with $ in it is drawn as typed."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pollchain import console

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
_PANEL_INCHES = (5.2, 3.9)
_MOST_LEGEND_ENTRIES = 12


def require_plottable(path: Path | None) -> None:
    """Refuse a plot that could not be saved, before the work is done."""
    from mc.errors import InputError
    from mc.files.output import require_writable

    if path is not None:
        if _format(path) not in _FORMATS:
            raise InputError(f"cannot draw {path}: end its name with one of .{', .'.join(_FORMATS)}")
        require_writable(path)


@contextmanager
def panels(path: Path, count: int = 1, columns: int = 3, title: str = "") -> Iterator[list[Axes]]:
    """Axes to draw on. The file is written when the block ends, whole or not at all."""
    from matplotlib.figure import Figure

    from mc.files.output import write_whole

    require_plottable(path)
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows), layout="constrained")
    if title:
        figure.suptitle(literal(title))
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.grid(alpha=0.3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        yield axes
        write_whole({path: lambda file: figure.savefig(file, format=_format(path), dpi=150)})
    if any("Glyph" in str(warning.message) for warning in caught):
        console.tell("note: the font lacks some letters of the names; set font.family in your matplotlibrc")


def literal(name: object) -> str:
    """Text that Matplotlib will not take for mathematics."""
    return console.printable(name).replace("$", r"\$")


def legend(axes: Axes, lines: Sequence[Any], names: Sequence[object]) -> None:
    """A legend that also shows a name beginning with an underscore. A very long one is left out."""
    if 0 < len(lines) <= _MOST_LEGEND_ENTRIES:
        for text, name in zip(axes.legend(lines, ["-"] * len(lines)).get_texts(), names, strict=True):
            text.set_text(literal(name))


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
