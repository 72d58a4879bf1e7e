"""The chains of one process on ever larger truncations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mc.arrays import Array
from mc.bands import Bands, row_runs
from mc.building.assemble import build, checked, state_by_state
from mc.building.explore import Exploration
from mc.building.runs.assemble import FEWEST_FOR_RUNS, build_by_runs, packing_for
from mc.building.runs.packing import IrregularChain
from mc.building.runs.tabulation import Tabulation
from mc.chain import Chain, note_reached
from mc.process import Process
from mc.reach import reaches_all
from mc.states import States

_MOST_KEPT_BYTES = 1e7
"""Larger tables would take memory from the solver, and save a small part of the next build."""


class GrowingChain:
    """Each chain takes over the tables of the events or, if runs cannot hold it, the states of the last."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self._tabulation: Tabulation | None = None
        self._last: Chain | None = None

    def within(self, truncation: Callable[[States], Array]) -> Chain:
        self._last = self._by_runs(truncation) or self._extended(truncation) or build(self.process, truncation)
        return self._last

    def _by_runs(self, truncation: Callable[[States], Array]) -> Chain | None:
        process, start, last = self.process, self.process.start_state, self._last
        if len(process.names) == 1 and not (last and last.size > FEWEST_FOR_RUNS):  # its tables would save nothing
            return None
        try:
            if not (self._tabulation and last and isinstance(last.stored_rates, Bands)):
                packing = packing_for(process, start, *([last.states] if last else []))
                self._tabulation = self._tabulation or Tabulation(process, packing, lose=True)
                self._tabulation.repack(packing)
            return checked(build_by_runs(self._tabulation, truncation, start), start)
        except IrregularChain:
            return None
        finally:
            if self._tabulation and self._tabulation.bytes > _MOST_KEPT_BYTES:
                self._tabulation = None

    def _extended(self, truncation: Callable[[States], Array]) -> Chain | None:
        """None if some of the old states cannot be reached, as when only a loss at the old boundary led to them."""
        process, last = self.process, self._last
        if last is None or len(process.names) == 1 or not last.is_recurrent.all():
            return None
        found = Exploration(process, truncation, process.start_state, lose=True)
        found.index.add(last.states)
        chain = state_by_state(process, truncation, found, lose=True)
        assert chain.exits is not None
        is_entered = np.bincount(chain.exits.rates.col, minlength=len(chain.exits.states)).all()
        if not (is_entered and reaches_all(row_runs(chain.stored_rates), chain.start)):
            return None
        note_reached(chain)
        return checked(chain, process.start_state)
