"""``pollchain solve``."""

from __future__ import annotations

import math
from typing import Annotated

from typer import Option

from pollchain import console, exits, options, performance, plots, progress


def solve(
    model: options.Model,
    method: options.Method = "auto",
    tol: Annotated[
        float | None,
        Option(metavar="T", show_default=str(options.DEFAULT_TOL), help="The relative error asked of every number."),
    ] = None,
    measures: options.Measures = "",
    cdf: options.Cdf = "",
    quantiles: options.Quantiles = "",
    box: options.Box = None,
    certify: Annotated[bool, Option("--certify", help="Give proved bounds in place of estimated errors.")] = False,
    json: options.Json = False,
    plot: options.Plot = None,
    plugins: options.Plugins = None,
) -> None:
    """Find the queue lengths and waits of a polling system."""
    import mc

    plots.require_plottable(plot)
    system = options.load(model, plugins)
    question = system.ask(*options.words(measures), **options.waits(cdf, quantiles), box=box, certify=certify)
    if tol is None:  # the bounds that a given box proves are as wide as they are
        tol = math.inf if certify and box is not None else options.DEFAULT_TOL
    with exits.answer(lambda: mc.solve(question, method, tol)) as solution:
        if json:
            console.show_json(performance.as_json(solution))
        else:
            performance.show(solution, system.name)
        performance.tell_notes(solution)
        if plot is not None:
            from pollchain.distributions_plot import draw

            with progress.working():
                draw(plot, question, solution, method)
