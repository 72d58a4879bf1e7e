"""How far the next truncation reaches: to the end if the tails can be trusted that far, else to a cheap stop before."""

from __future__ import annotations

import math
from dataclasses import replace

from mc import memory
from mc.adaptive.boundary import TruncationBoundary, faces_of
from mc.adaptive.divergence import Watch, require_return
from mc.adaptive.exits import Face
from mc.adaptive.look import Look
from mc.adaptive.survey import Survey
from mc.adaptive.tails import Tails, TruncationRegion
from mc.bands import Bands
from mc.errors import AccuracyError, TooLargeError
from mc.process import Process
from mc.states import LARGEST_COORDINATE
from mc.truncation import Total

_FIRST_REACHES = (12, 12, 8, 5, 4, 3, 2)
"""By the number of coordinates: a few hundred states."""
_LONGEST_STRETCH, _LARGEST_ENLARGEMENT = 4.0, 24.0
_LAST_STRETCH, _LAST_ENLARGEMENT = 2.4, 14.0
"""How much smaller than the last truncation the one before it is planned, in depth or in states."""
_CHEAP_STRETCHES = 6.0, 16.0
"""The longest to the last truncation, whose stated error a longer one would loosen, and to another."""
_BLIND_STRETCHES = 1.5, 2.5
_LEAST_FALL = 3.5
_BYTES_PER_EXIT = 40
"""For each open face, with the coordinates of the source and the steps."""
_BYTES_WITH_BANDS = 230
_USEFUL_ENLARGEMENT = 1.5
_LONG_WAY, _MOST_MOVES = 100_000, 4
_HOPELESS_STATES, _HOPELESS = 10**6, 10


class Schedule:
    """The regions of a growing truncation. Unless the process ``is_stable`` for certain, its tails must decay.

    In several dimensions, ``cheap`` states take about as long as the fixed costs of a stage.
    """

    def __init__(self, process: Process, is_stable: bool, cheap: int = 0) -> None:
        self._is_stable, self._cheap, self._moves = is_stable, cheap, 0
        self._begin_at(process)

    def _begin_at(self, process: Process) -> None:
        faces = faces_of(process)
        names = [name for name, sign in faces if sign > 0]
        reach = _FIRST_REACHES[min(len(names), len(_FIRST_REACHES) - 1)]
        origin = sum(process.start[name] for name in names)
        total = Total(origin + 1.5 * reach, **dict.fromkeys(names, 1.0)) if len(names) > 1 else None
        self.region = TruncationRegion(process, dict.fromkeys(faces, reach), total)
        self._surveys: dict[Process, Survey] = {}
        self._watch = Watch()
        self._last: tuple[TruncationRegion, int] | None = None
        self._misses = 0  # how many truncations were planned as the last

    def look_from(self, boundary: TruncationBoundary) -> Look:
        process = boundary.process
        survey = Survey(process, has_one_mode=self._is_stable and process.single_well)
        return Look(self._surveys.setdefault(process, survey), boundary)

    def require_return(self, look: Look) -> None:
        if not self._is_stable:
            require_return(look)

    def advance(
        self, look: Look, error: float, tol: float, guide: float = math.inf, envelope: TruncationBoundary | None = None
    ) -> None:
        """Move on from a region whose answer has this error. ``guide`` stands in for an error that is not known.

        The region follows the tails of an ``envelope`` of several vectors, if there is one, and then stays in place.
        """
        if not self._is_stable:
            self._watch.require_decay(look)
        if look.is_worthwhile:
            self.require_return(look)
            if look.diverges:
                raise AccuracyError("a measure grows as fast as the tail falls, so its mean seems to be infinite")
            if (wanted := look.wanted(tol)) and (look.has_mode or fits(self.region, wanted, look.boundary)):
                return self._take_in(look, wanted, may_move=envelope is None)
            if look.needs_every_face:
                return self._take_in(look, {}, may_move=False)
        return self._follow_tails(envelope or look.boundary, error, tol, guide)

    def _take_in(self, look: Look, wanted: dict[Face, int], may_move: bool) -> None:
        """Reach for what the look has found, or begin anew at a mode if the way there is long."""
        boundary, process = look.boundary, self.region.process
        states = self.region.states_for(wanted, boundary)
        may_move &= states > _LONG_WAY and self._moves < _MOST_MOVES and len(boundary.chain.closed_classes()) == 1
        if may_move and (mode := look.distant_mode()):
            self._moves += 1
            return self._begin_at(replace(process, start=mode))
        if states > _room(boundary):
            raise _too_large("a truncation that takes in the probability beyond this one", states)
        self.region, self._last = self.region.taking_in(wanted, boundary), None
        return None

    def _follow_tails(self, boundary: TruncationBoundary, error: float, tol: float, guide: float) -> None:
        region = self.region
        tails = Tails(region, boundary.chain.states, boundary.weights, boundary.reaches, boundary.exhausted)
        size = boundary.chain.size
        level = _level(tails.log_mass, error if error < math.inf else guide, tol, error == math.inf)
        faces = list(tails.faces)
        power = self._power(region, faces, size)
        self._last = region, size

        volume = region.volume(faces)

        def states(planned: TruncationRegion) -> float:
            return size * (planned.volume(faces) / volume) ** power

        def stretched(stretch: float) -> TruncationRegion:
            if is_misled:
                return region.stretched(_leading(boundary), stretch)
            lowest = min(max(level, tails.level_at(stretch)), tails.log_mass - 1)
            return tails.region(lowest, stretch)

        final = tails.region(level, 1e6)
        needed = max(max(final.reaches[face] / region.reaches[face] for face in faces), 1.01)
        dimension = max(math.log(max(states(final) / size, 1)) / math.log(needed), 1)
        room = _room(boundary)
        cheap = min(self._cheap, room / _LARGEST_ENLARGEMENT) if len({name for name, _ in faces}) > 1 else 0
        stretch = _stretch(needed, dimension, cheap / size)

        blind = _BLIND_STRETCHES[self._misses > 1]
        is_misled = self._misses >= (1 if guide == math.inf else 3) and needed < blind
        self._misses += needed <= stretch
        if is_misled:
            stretch = needed = min(blind, _LARGEST_ENLARGEMENT ** (1 / dimension))

        if size > _HOPELESS_STATES and guide < math.inf and states(final) > _HOPELESS * room:
            raise _too_large("the truncation that would reach it", states(final))
        planned = stretched(stretch)
        while states(planned) > room:
            stretch = 1 + (min(stretch, needed) - 1) * 0.85
            smaller = stretched(stretch)
            if stretch < 1.01 or states(smaller) < _USEFUL_ENLARGEMENT * size:
                raise _too_large("a useful next truncation", states(planned))
            planned = smaller
        if max(planned.reaches[face] + abs(region.process.start[face[0]]) for face in faces) > LARGEST_COORDINATE // 2:
            raise TooLargeError(f"a coordinate would have to pass ±{LARGEST_COORDINATE // 2:,}")
        self.region = planned.clear_of(boundary)

    def _power(self, region: TruncationRegion, faces: list[Face], states: int) -> float:
        """How the number of states has grown with the volume. A gate, say, adds a coordinate as long as a queue."""
        if self._last is None:
            return 1.0
        before, size = self._last
        enlargement = region.volume(faces) / before.volume(faces)
        if enlargement < 1.2:
            return 1.0
        return min(max(math.log(states / size) / math.log(enlargement), 0.25), 3.0)


def _stretch(needed: float, dimension: float, cheap: float) -> float:
    """How many times deeper the next truncation may go, if the last seems to need so many.

    Up to ``cheap`` times the states, a step too far costs less than one more stage.
    """
    usual = min(_LONGEST_STRETCH, _LARGEST_ENLARGEMENT ** (1 / dimension))
    if_last, otherwise = (max(usual, min(cheap ** (1 / dimension), most)) for most in _CHEAP_STRETCHES)
    before_last = needed / min(_LAST_STRETCH, _LAST_ENLARGEMENT ** (1 / dimension))
    return if_last if needed <= if_last else min(otherwise, before_last)


def _level(log_mass: float, error: float, tol: float, is_guess: bool) -> float:
    """The level of the tails at which the error will be ``tol``, with a margin: falling short costs a whole stage."""
    if is_guess and error <= tol:  # something is sought further out, and nothing tells how far
        return 2 * log_mass - _LEAST_FALL
    depth = max(-log_mass, 3.0)
    # In the measure's own units a unit of flux costs about the square of its depth.
    fall = math.log(error / tol) if error < math.inf else log_mass + math.log(3 * depth**2 / tol)
    fall = max(fall, 0.0)
    fall += 2 * math.log1p(fall / depth) + 0.7
    return log_mass - max(fall * (1.02 + 0.8 / depth), _LEAST_FALL)  # a short tail looks steeper than it is


def _leading(boundary: TruncationBoundary) -> list[Face]:
    """The faces that carry a fair part of the flux."""
    costs = {face: flux.costs[0] for face, flux in boundary.fluxes.items()}
    return [face for face, cost in costs.items() if cost >= 1e-3 * max(costs.values())]


def fits(region: TruncationRegion, wanted: dict[Face, int], boundary: TruncationBoundary) -> bool:
    """Whether there is memory for the reaches that a look wants."""
    return region.states_for(wanted, boundary) <= _room(boundary)


def _room(boundary: TruncationBoundary) -> float:
    """How many states the next truncation may have. The last chain is kept, though not its solver."""
    chain = boundary.chain
    assert chain.exits is not None
    jumps, exits = chain.stored_rates.nnz / chain.size, chain.exits.rates.nnz / chain.size
    each = memory.BYTES_PER_STATE * max(1, (jumps + exits) / 7)
    if isinstance(chain.stored_rates, Bands) and len({name for name, _ in boundary.reaches}) > 2:
        bands = len(chain.stored_rates.data) / chain.size  # fewer dimensions may need the memory for aggregation
        each = min(each, _BYTES_WITH_BANDS + memory.SOLVING_BYTES_PER_BAND * (bands + exits))
    each += _BYTES_PER_EXIT * exits * len(boundary.reaches)
    return memory.budget() / each - chain.size / 2


def _too_large(what: str, states: float) -> TooLargeError:
    return TooLargeError(
        f"{what} has about {states:.2g} states, which would not fit in {memory.budget() / 1e9:.3g} GB of memory"
    )
