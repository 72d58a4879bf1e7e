"""Assembling the sparse rates of a process."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from mc import threads
from mc.arrays import Array, Sparse
from mc.bands import Bands
from mc.building.explore import Exploration
from mc.building.jumps import INSTANT, KINDS, OUTSIDE, TIMED, blocks, permuted_sum
from mc.building.ordering import sweep_order
from mc.building.purity import require_pure
from mc.building.runs.assemble import FEWEST_FOR_RUNS, build_by_runs, packing_for
from mc.building.runs.axes import SHORTEST_AXIS
from mc.building.runs.packing import IrregularChain
from mc.building.runs.tabulation import Tabulation
from mc.building.vanishing import VanishingStates, pass_through
from mc.chain import Chain, Exits, Origin, note_reached
from mc.errors import InputError
from mc.matrices import renumbered
from mc.process import Process
from mc.states import States, describe, select, table_of


def build(process: Process, truncation: Callable[[States], Array] | None = None) -> Chain:
    """Build the chain on the states that a process reaches inside a truncation.

    Parameters
    ----------
    process : Process
        The process.
    truncation : Box, Total or callable, optional
        Which states are kept. A finite process needs none. A jump that would leave is blocked, unless its event is
        lossy.

    Returns
    -------
    Chain
        The builder chooses the order of the states. ``states`` gives their coordinates, and ``exits`` the jumps that
        would leave.

    Raises
    ------
    InputError
        If a function of the process gives no valid rate or step, or if time never passes.
    AccuracyError
        If the chain would not fit in memory.

    Examples
    --------
    >>> import mc
    >>> queue = mc.Process({"n": 0}, [mc.Event(0.5, {"n": +1}), mc.Event(1.0, {"n": -1}, when=lambda s: s.n > 0)])
    >>> mc.build(queue, mc.Box(n=3)).exits.totals
    array([0. , 0. , 0. , 0.5])
    """
    if not isinstance(process, Process):
        raise InputError(f"build takes a Process, not a {type(process).__name__}")
    if truncation is not None and not callable(truncation):
        raise InputError(f"a truncation is a Box, a Total or a function of the states, not {truncation!r}")
    return build_from(process, truncation, process.start_state)


def build_from(
    process: Process, truncation: Callable[[States], Array] | None, starts: States, lose: bool = True
) -> Chain:
    """As ``build``, from many start states. Without ``lose``, lossy events are blocked like the others."""
    found = Exploration(process, truncation, starts, lose)
    if not found.run(most=FEWEST_FOR_RUNS):  # the states so far show which coordinate is longest
        with suppress(IrregularChain):
            if np.ptp(table_of(reached := found.index.states), axis=1).max() >= SHORTEST_AXIS:
                chain = build_by_runs(Tabulation(process, packing_for(process, reached), lose), truncation, reached)
                return checked(chain, starts)
    return checked(state_by_state(process, truncation, found, lose), starts)


def checked(chain: Chain, starts: States) -> Chain:
    """Test the functions of its process, and note if the search has shown that its start reaches every state."""
    assert chain.origin is not None
    process, vanishing = chain.origin.process, chain.origin.instants
    if not process.pure:
        require_pure(process, chain.states, vanishing.states)
    if len(starts) == 1 and (isinstance(chain.stored_rates, Bands) or not len(vanishing.states)):
        is_single = (passed := int(vanishing.index.find(starts)[0])) < 0 or vanishing.settling_from(passed).nnz == 1
        if is_single and not vanishing.stored[1].nnz:  # the probability of a long passage may underflow
            note_reached(chain)
    return chain


def state_by_state(
    process: Process, truncation: Callable[[States], Array] | None, found: Exploration, lose: bool
) -> Chain:
    found.run()
    kinds, edges, losses = found.kinds, found.edges, found.losses
    members = [np.flatnonzero(kinds == kind) for kind in KINDS]
    parts = {kind: select(found.index.states, members[kind]) for kind in KINDS}
    if not len(members[TIMED]):
        start = describe(found.index.states, 0)
        raise InputError(f"time never passes from state {start}: every state it leads to is instant")
    del found.index  # the search holds much memory, which the steps below free as they go

    def beside_the_jumps() -> tuple[dict[tuple[int, int], Sparse], States, States]:
        instant, outside = (States(process.names, table_of(parts.pop(kind))) for kind in (INSTANT, OUTSIDE))
        return blocks(losses, kinds, members), instant, outside

    jumps, (lost, instant, outside) = threads.together([partial(blocks, edges, kinds, members), beside_the_jumps])
    moves, settling, escaping = pass_through([jumps[INSTANT, kind] for kind in KINDS], lost[INSTANT, OUTSIDE], instant)
    entering = jumps[TIMED, INSTANT]
    direct, indirect = jumps.pop((TIMED, TIMED)), entering @ settling

    order, table = sweep_order(process, parts.pop(TIMED), lambda rows: direct[rows] + indirect[rows])
    places = np.empty(len(order), dtype=np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)

    def the_rest() -> tuple[Sparse, Sparse, Sparse]:
        leaving = sparse.csr_array(jumps[TIMED, OUTSIDE].shape)
        if len(outside):
            leaving = (jumps[TIMED, OUTSIDE] + lost[TIMED, OUTSIDE] + entering @ escaping)[order]
        return leaving.tocoo(), entering[order], renumbered(settling, places)

    rates, (leaving, entering, settling) = threads.together(
        [partial(permuted_sum, direct, indirect, order, places), the_rest]
    )
    return Chain(
        rates,
        states=States(process.names, table),
        start=int(places[0] if kinds[0] == TIMED else settling[[0]].argmax()),
        exits=Exits(outside, leaving),
        origin=Origin(process, truncation, VanishingStates(instant, (entering, moves, settling)), lose),
    )
