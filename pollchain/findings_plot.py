"""The plot of a study: the shapes, the schemes, and the three errors of one way to truncate."""

from __future__ import annotations

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from mc.arrays import Array
from mc.study.curve import Curve
from mc.study.findings import Findings
from pollchain import plots

_TRUTH = "true error"
_BAND = {"color": "0.7", "linewidth": 6, "markersize": 13, "fillstyle": "full"}  # a tight bound lies right on the truth


def draw(path: Path, findings: Findings, accuracy: float, title: str) -> None:
    curves = [findings.curve(*way) for way in findings.ways]
    best = winner[0] if (winner := findings.winner(accuracy)) else curves[0]
    shown = next((curve for curve in curves if np.isfinite(curve.bounds).any()), best)
    panels = {
        f"Shapes, with scheme {best.scheme}": {c.shape: _true(c) for c in curves if c.scheme == best.scheme},
        f"Schemes, on shape {best.shape}": {c.scheme: _true(c) for c in curves if c.shape == best.shape},
    }
    panels = {heading: lines for heading, lines in panels.items() if len(lines) > 1}
    panels[f"Shape {shown.shape}, scheme {shown.scheme}"] = {
        _TRUTH: _true(shown),
        "estimated": (shown.states, shown.estimates),
        "proved bound": (shown.states, shown.bounds),
    }
    with plots.panels(path, len(panels), title=title) as axes:
        for panel, (heading, lines) in zip(axes, panels.items(), strict=True):
            _draw_lines(panel, heading, lines)


def _true(curve: Curve) -> tuple[Array, Array]:
    return curve.states[curve.is_resolved], curve.errors[curve.is_resolved]


def _draw_lines(panel: Axes, heading: str, lines: dict[str, tuple[Array, Array]]) -> None:
    drawn, styles = {}, zip(cycle("os^vD<"), cycle(["-", "--", ":", "-."]))  # they must tell apart in print too
    for (name, (states, errors)), (marker, dashes) in zip(lines.items(), styles, strict=False):
        if (kept := np.isfinite(errors) & (errors > 0)).any():
            (drawn[name],) = panel.loglog(states[kept], errors[kept], marker=marker, ls=dashes, fillstyle="none")
            if name == _TRUTH:
                drawn[name].set(**_BAND)
    low, high = panel.get_xlim()
    if drawn and high < 300 * low:
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1, 3)))
        panel.xaxis.set_major_formatter("{x:,.0f}")
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set(title=plots.literal(heading), xlabel="states", ylabel="largest relative error")
    plots.legend(panel, list(drawn.values()), list(drawn))
