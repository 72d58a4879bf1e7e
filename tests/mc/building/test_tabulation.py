"""The tables of the events: what they are asked, how often, and what they may guess."""

from functools import partial

import numpy as np
import pytest

import mc
from mc.bands import Bands
from mc.building.growing import GrowingChain
from tests.mc.building.both_ways import assert_same, grown, state_by_state


def queues(*names):
    moves = [(mc.Event(0.5, {n: 1}), mc.Event(1.0, {n: -1}, lambda s, n=n: s[n] > 0)) for n in names]
    return [event for pair in moves for event in pair]


def assert_as_state_by_state(chain):
    assert isinstance(chain.stored_rates, Bands)
    assert_same(chain, state_by_state(partial(mc.build, chain.origin.process, chain.origin.truncation)))


def test_a_larger_truncation_evaluates_only_what_is_new():
    asked = []

    def rate(s):
        asked.extend(set(s.b.tolist()))
        return 1.0 + s.b

    process = mc.Process({"a": 0, "b": 0}, [*queues("a"), mc.Event(rate, {"b": 1})], pure=True)
    chain = grown(process, mc.Box(a=20, b=5), mc.Box(a=90, b=40), mc.Box(a=900, b=300))
    assert len(asked[1:]) == len(set(asked)) >= 301  # the first call only shows what it reads
    assert_as_state_by_state(chain)


def test_a_tie_in_a_total_rounds_as_in_the_truncation_itself():
    chain = mc.build(mc.Process({"a": 0, "b": 0}, queues("a", "b")), mc.Box(a=200, b=200) & mc.Total(0, a=0.1, b=-0.1))
    assert chain.size == 201 * 202 // 2


def test_a_vanishing_start_far_from_all_other_states_stays_the_start():
    names = [f"x{i}" for i in range(5)]
    leaves = mc.Event(1.0, to={"p": 0}, when=lambda s: s.p == 1025, instant=True)
    start = dict.fromkeys(names[:4], 0) | {"p": 1025, "x4": 0}
    process = mc.Process(start, [leaves, *queues(*names)], unbounded=names)
    chain = grown(process, *(mc.Box(**dict.fromkeys(names, side)) for side in (6, 8)))
    assert (chain.size, chain.label(chain.start)) == (9**5, "(x0=0, x1=0, x2=0, x3=0, p=0, x4=0)")


def test_coordinates_that_outgrow_their_room_in_turns():
    falls = [
        mc.Event(1.0, {name: -1}, lambda s, m=m, name=name: (s.n >= 9000) & (s.m == m) & (s[name] == 0))
        for m, name in enumerate("ab")
    ]
    events = [*queues("n"), mc.Event(1.0, to={"m": lambda s: 1 - s.m}), *falls]
    assert mc.build(mc.Process(dict.fromkeys("mabn", 0), events), mc.Box(n=9100)).size == 8 * 9101


def test_a_guess_stays_near_and_obeys_the_guard():
    seen = []

    def thinning(s):
        seen.extend(s.a.tolist())
        return [mc.Branch((k <= s.a) / s.a, {"a": -k}) for k in range(1, int(s.a.max()) + 1)]

    events = [*queues("b"), mc.Event(1.0, {"a": 1}), mc.Event(1.0, when=lambda s: s.a % 5 > 0, branches=thinning)]
    assert_as_state_by_state(grown(mc.Process({"a": 0, "b": 0}, events), mc.Box(a=3, b=3)))
    assert max(seen) < 30
    assert all(a % 5 for a in seen)


@pytest.mark.parametrize("sizes", [(1, 2), (2,)])
def test_batches_at_a_rate_that_reads_the_queue_take_few_calls(sizes):
    calls = []

    def rate(s):
        calls.append(len(s))
        return 1 + 1 / (1 + s.n)

    batches = mc.Event(rate, branches=[mc.Branch(1 / len(sizes), {"n": size}) for size in sizes])
    chain = grown(mc.Process({"m": 0, "n": 0}, [batches, queues("n")[1]], pure=True), mc.Box(n=30_000))
    assert chain.size == 30_001
    assert len(calls) < 50


def test_a_step_longer_than_its_field():
    events = [mc.Event(1.0, {"a": 1000}, lambda s: s.a == 2), mc.Event(1.0, {"a": 1}, lambda s: s.a < 3)]
    assert_as_state_by_state(grown(mc.Process(dict.fromkeys("abcdefghij", 0), events), mc.Box(a=2000)))


def test_a_process_without_events():
    assert mc.solve(mc.Means(mc.Process({"a": 3, "b": 0}, []), a=lambda s: s.a))["a"].value == 3


@pytest.mark.parametrize("step", [np.nan, None, "x", 10**30, [1, 2, 3]])
def test_a_bad_step_is_named(step):
    with pytest.raises(mc.InputError, match="the step of event 'odd' in 'a'"):
        GrowingChain(mc.Process({"a": 0, "b": 0}, [mc.Event(1.0, {"a": step}, name="odd")])).within(mc.Box(a=5))


def test_queues_in_a_row_whose_guard_reads_both_take_few_calls():
    calls = []

    def moves_on(s):
        calls.append(len(s))
        return (s.a > 0) & (s.b < 400)

    events = [mc.Event(1.0, {"a": 1}, lambda s: s.a < 400), mc.Event(1.0, {"a": -1, "b": 1}, moves_on), queues("b")[1]]
    assert grown(mc.Process({"a": 0, "b": 0}, events, pure=True), None).size == 401**2
    assert len(calls) < 40
