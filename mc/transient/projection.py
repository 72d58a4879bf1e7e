"""The finite state projection: the probability that leaves a truncation is gathered, and never returns.

Munsky and Khammash, "The finite state projection algorithm for the solution of the chemical master equation". Every
probability inside is then too small, and together they lack exactly what has left.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mc.arrays import Array, Sparse
from mc.building.assemble import build_from
from mc.chain import Chain
from mc.errors import InputError
from mc.process import Process
from mc.states import States, names_of, select, table_of

FURTHEST = 2**30
_FIRST_REACH = 8
_FIRST_STATES = 2000
_WIDENINGS = 4


@dataclass(frozen=True, eq=False)
class Region:
    """A box around a centre, whose far corners are cut by a limit on the total distance.

    Its faces are the upper limit of each coordinate, then the lower limits, and last the total.
    """

    names: tuple[str, ...]
    centre: Array
    reaches: Array

    @classmethod
    def first(cls, process: Process, starts: States, likeliest: int) -> Region:
        names = tuple(process.names if process.unbounded is None else process.unbounded)
        centre = np.array([starts[name][likeliest] for name in names], dtype=np.int64)
        reach = max(2, min(_FIRST_REACH, round(_FIRST_STATES ** (1 / max(len(names), 1))) - 1))
        reaches = np.append(np.full(2 * len(names), reach), reach * 3 // 2)
        return cls(names, centre, reaches + cls(names, centre, reaches).depths(starts).max(axis=1).clip(min=0))

    def __call__(self, states: States) -> Array:
        return np.logical_and.reduce(self.depths(states) <= self.reaches[:, None])

    def depths(self, states: States) -> Array:
        """A row for each face: how far towards it each state lies."""
        offsets = (
            np.array([states[name] for name in self.names], np.int64).reshape(-1, len(states)) - self.centre[:, None]
        )
        return np.vstack([offsets, -offsets, np.abs(offsets).sum(axis=0)])

    def describe(self, faces: Array) -> str:
        count = len(self.names)
        limits = [f"{name} <= {c + r}" for name, c, r in zip(self.names, self.centre, self.reaches, strict=False)]
        limits += [
            f"{name} >= {c - r}" for name, c, r in zip(self.names, self.centre, self.reaches[count:], strict=False)
        ]
        limits.append(f"distance from the start <= {self.reaches[-1]}")
        return ", ".join(limits[face] for face in faces)

    def reaching(self, reaches: Array) -> Region:
        return replace(self, reaches=np.ceil(reaches).clip(self.reaches, FURTHEST).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Projection:
    """A chain and its initial distribution. If it is a truncation, it has a sink for each face that can be crossed."""

    chain: Chain
    start: Array
    region: Region | None = None

    @classmethod
    def of(cls, process: Process, region: Region, starts: States, probabilities: Array, discrete: bool) -> Projection:
        for left in reversed(range(_WIDENINGS)):
            try:
                chain = build_from(process, region if region.names else None, starts, lose=False)
                break
            except InputError as error:  # a vanishing start may lead far away at once
                if not left or "time never passes" not in str(error):
                    raise
                region = region.reaching(10 * region.reaches)
        if discrete and chain.exits is not None:
            if (largest := (chain.rates.sum(axis=1) + chain.exits.totals).max()) > 1 + 1e-12:
                raise InputError(
                    f"in discrete time the rates are probabilities, but in some state they sum to {largest:g}"
                )
            chain = replace(chain, discrete=True)
        return cls(chain, probabilities @ chain.settle(starts), region)

    @cached_property
    def missed(self) -> float:
        """The probability of leaving at time 0, through vanishing states."""
        return lacking if (lacking := 1 - math.fsum(self.start[self.start > 0])) > 1e-14 else 0.0

    @cached_property
    def exit_depths(self) -> Array:
        """A row for each face, and a column for each state outside that a transition leads to."""
        if self.region is None or self.chain.exits is None or not len(self.chain.exits.states):
            return np.zeros((0 if self.region is None else len(self.region.reaches), 0), np.int64)
        return self.region.depths(self.chain.exits.states)

    @cached_property
    def exit_faces(self) -> Array:
        """The face beyond which each of those states lies. The total counts only where no other does."""
        if self.region is None or not self.exit_depths.size:
            return np.zeros(0, np.int64)
        beyond = self.exit_depths[:-1] / (self.region.reaches[:-1, None] + 1)
        return np.where(beyond.max(axis=0) >= 1, beyond.argmax(axis=0), len(beyond))

    @cached_property
    def faces(self) -> Array:
        """The face of each sink."""
        return np.unique(self.exit_faces)

    @cached_property
    def distances(self) -> Array:
        """How far from the centre each sink begins."""
        return np.zeros(0) if self.region is None else self.region.reaches[self.faces] + 1.0

    @cached_property
    def sinks(self) -> Sparse:
        """The rate from each state into each sink."""
        if self.chain.exits is None or not len(self.faces):
            return sparse.csr_array((self.chain.size, 0))
        jumps = self.chain.exits.rates
        columns = np.searchsorted(self.faces, self.exit_faces)[jumps.col]
        return sparse.csr_array((jumps.data, (jumps.row, columns)), shape=(self.chain.size, len(self.faces)))

    @cached_property
    def cut(self) -> dict[str, tuple[bool, bool]]:
        """The coordinates whose range the truncation cuts, and whether above and below. The others may be phases."""
        assert self.region is not None and self.chain.exits is not None
        inside, outside = self.chain.states, self.chain.exits.states
        sides = {n: (outside[n].max() > inside[n].max(), outside[n].min() < inside[n].min()) for n in self.region.names}
        return {name: side for name, side in sides.items() if any(side)}

    @cached_property
    def speed(self) -> float:
        """The largest rate of leaving a state, with each transition counted by the distance that it covers."""
        assert self.region is not None and self.chain.exits is not None
        jumps = self.chain.exits.rates
        steps = self.exit_depths[-1, jumps.col] - self.region.depths(select(self.chain.states, jumps.row))[-1]
        return float(np.bincount(jumps.row, jumps.data * steps.clip(min=1)).max(initial=1e-300))

    def beyond(self, stretches: Array, most: int) -> States:
        """For each stretch, about ``most`` of the states just outside, moved so many times further from the centre."""
        assert self.region is not None and self.chain.exits is not None
        region, outside = self.region, self.chain.exits.states
        spread = np.linspace(0, len(outside) - 1, most).astype(int)
        table = table_of(outside)[:, np.unique([*spread, *self.exit_depths.argmax(axis=1)])].astype(np.int64)
        moved = np.repeat(table[:, None, :], len(stretches), axis=1)
        for name, (above, below) in self.cut.items():
            row, centre = names_of(outside).index(name), region.centre[region.names.index(name)]
            offsets = table[row] - centre
            further = np.where(np.where(offsets > 0, above, below), stretches[:, None], 1) * offsets
            moved[row] = np.rint(centre + further).clip(1 - 2 * FURTHEST, 2 * FURTHEST - 1)
        return States(names_of(outside), moved.reshape(len(moved), -1).astype(np.int32))
