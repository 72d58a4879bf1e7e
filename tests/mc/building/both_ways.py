"""Building a chain by runs and state by state, and comparing the two."""

from unittest import mock

import numpy as np
import pytest

from mc.bands import Bands
from mc.building.growing import GrowingChain
from mc.building.index import index_of
from mc.building.runs.packing import IrregularChain


def by_runs(build):
    with (
        mock.patch("mc.building.assemble.FEWEST_FOR_RUNS", 0),
        mock.patch("mc.building.assemble.SHORTEST_AXIS", 0),
    ):
        chain = build()
    assert isinstance(chain.stored_rates, Bands)
    return chain


def state_by_state(build):
    with mock.patch("mc.building.runs.assemble.reachable", side_effect=IrregularChain):
        return build()


def grown(process, *truncations):
    growing = GrowingChain(process)
    return [growing.within(truncation) for truncation in truncations][-1]


def assert_same(chain, other):
    """The rates, the exits and the vanishing states, whatever the order of the states."""

    def places(states, others):
        found = index_of(states).find(others)
        assert sorted(found) == list(range(len(states)))
        return found

    def assert_close(matrix, rows, columns, expected):
        difference = matrix.tocsr()[rows][:, columns] - expected
        assert np.abs(difference.data).max(initial=0) <= 1e-13 * np.abs(expected.data).max(initial=0)

    own, theirs = chain.origin.instants, other.origin.instants
    timed, instant = places(chain.states, other.states), places(own.states, theirs.states)
    assert chain.rates.nnz == other.rates.nnz
    assert_close(chain.rates, timed, timed, other.rates)
    assert_close(chain.exits.rates, timed, places(chain.exits.states, other.exits.states), other.exits.rates.tocsr())
    assert_close(own.entering, timed, instant, theirs.entering)
    assert_close(own.settling, instant, timed, theirs.settling)
    rewards = np.random.default_rng(0).random(len(instant))
    assert own.reward_rates(rewards)[timed] == pytest.approx(theirs.reward_rates(rewards[instant]))
    start = chain.settle(chain.origin.process.start_state).toarray()[0]
    assert start[chain.start] == start.max()
