import numpy as np
import pytest

import mc
from mc.errors import TooLargeError
from mc.states import states_from
from tests.mc.chains import geometric, independent_queues, queue


def transitions(chain):
    jumps = chain.rates.tocoo()
    return {(chain.label(i), chain.label(j)): rate for i, j, rate in zip(jumps.row, jumps.col, jumps.data, strict=True)}


def test_a_queue_gets_its_generator_and_keeps_the_rate_that_leaves():
    chain = mc.build(queue(0.8), mc.Box(n=2))
    assert chain.generator().toarray() == pytest.approx(np.array([[-0.8, 0.8, 0], [1, -1.8, 0.8], [0, 1, -1]]))
    assert (chain.exits.totals.tolist(), chain.exits.states.n.tolist()) == ([0, 0, 0.8], [3])


@pytest.mark.parametrize(
    ("truncation", "size"),
    [
        (mc.Box(n0=3, n1=5), 24),
        (mc.Total(10, n0=1, n1=1), 66),
        (mc.Total(0.6, n0=0.1, n1=0.2), 16),
        (mc.Total(10, n0=1, n1=1) & mc.Box(n0=1), 21),
        (lambda s: s.n0**2 + s.n1**2 <= 25, 26),
    ],
)
def test_shapes_of_truncation(truncation, size):
    chain = mc.build(independent_queues(0.5, 0.3), truncation)
    weights = 0.5**chain.states.n0 * 0.3**chain.states.n1  # a reversible chain keeps its shape on any set
    assert chain.size == size
    assert mc.solve(mc.Stationary(chain)).pi == pytest.approx(weights / weights.sum())


def test_a_long_line_takes_few_calls_of_its_functions():
    calls = []
    arrival = mc.Event(1.0, {"n": 1}, when=lambda s: calls.append(1) or s.n < 300_000)
    chain = mc.build(mc.Process({"n": 0}, [arrival, mc.Event(2.0, {"n": -1}, lambda s: s.n > 0)]))
    assert (chain.size, chain.is_truncated, len(calls) < 60) == (300_001, False, True)


def test_looking_ahead_finds_nothing_unreachable_and_survives_a_short_table():
    rates = np.array([1.0] * 7 + [0.0, 1.0])
    process = mc.Process({"n": 0}, [mc.Event(lambda s: rates[s.n], {"n": 1}), mc.Event(1, to={"n": 0})])
    assert mc.build(process).states.n.tolist() == list(range(8))
    falls = mc.Process({"n": 50}, [mc.Event(1, {"n": -1}, lambda s: s.n != 0)])
    assert mc.build(falls).size == 51


def test_steps_that_are_functions_and_coordinates_that_are_large_or_negative():
    process = mc.Process({"x": -1}, [mc.Event(1, {"x": lambda s: 9 * s.x}, lambda s: s.x**2 < 10**17)])
    assert mc.build(process).states.x.tolist() == [-(10**k) for k in range(9, -1, -1)]


def test_more_coordinates_than_bits():
    names = [f"c{i}" for i in range(80)]
    passes = [
        mc.Event(1, {name: -1, names[i - 1]: 1}, lambda s, name=name: s[name] == 1) for i, name in enumerate(names)
    ]
    chain = mc.build(mc.Process(dict.fromkeys(names, 0) | {"c0": 1}, passes))
    assert mc.solve(mc.Stationary(chain)).pi == pytest.approx(np.full(80, 1 / 80))


def test_parallel_events_add_up_and_standing_still_is_no_transition():
    branches = [mc.Branch(0.25, {"n": 1}), mc.Branch(0.75)]
    events = [mc.Event(2, when=lambda s: s.n == 0, branches=branches), mc.Event(3, to={"n": 1})]
    assert transitions(mc.build(mc.Process({"n": 0}, events))) == {("(n=0)", "(n=1)"): 3.5}


@pytest.mark.parametrize("again", [0.0, 1.0, 1e9])
def test_instant_states_are_passed_through_even_in_loops(again):
    def at(n):
        return lambda s: s.n == n

    events = [
        mc.Event(4, to={"n": 1}, when=at(0)),
        mc.Event(again, to={"n": 2}, when=at(1), instant=True),
        mc.Event(1, to={"n": 1}, when=at(2), instant=True),
        mc.Event(1, to={"n": 3}, when=at(1), instant=True),
        mc.Event(3, to={"n": 4}, when=at(1), instant=True),
    ]
    chain = mc.build(mc.Process({"n": 0}, events))
    assert transitions(chain) == pytest.approx({("(n=0)", "(n=3)"): 1, ("(n=0)", "(n=4)"): 3}, rel=1e-14)
    assert chain.settle(states_from({"n": [1, 4, 9]})).toarray().tolist() == [
        pytest.approx([0, 0.25, 0.75]),
        [0, 0, 1],
        [0, 0, 0],
    ]


@pytest.mark.parametrize(("lossy", "extra"), [(False, {}), (True, {("(a=1, b=1)", "(a=0, b=1)"): 2})])
def test_at_the_edge_a_lossy_move_still_happens(lossy, extra):
    move = mc.Event(2, {"a": -1, "b": 1}, lambda s: s.a > 0, lossy=lossy)
    chain = mc.build(mc.Process({"a": 2, "b": 0}, [move]), mc.Box(b=1))
    assert transitions(chain) == {("(a=2, b=0)", "(a=1, b=1)"): 2} | extra
    assert chain.exits.totals[chain.index({"a": 1, "b": 1})] == 2
    assert (chain.rates_of([move]) != chain.rates).nnz == 0


def test_states_are_ordered_so_that_a_sweep_follows_the_flow():
    events = [
        mc.Event(1, {"down": -1}, lambda s: s.down > 0),
        mc.Event(1, {"up": 1}, lambda s: s.up < 9),
        mc.Event(1, {"stage": 1}, lambda s: s.stage < 2),
    ]
    jumps = mc.build(mc.Process({"stage": 0, "up": 0, "down": 9}, events)).rates.tocoo()
    assert (jumps.col > jumps.row).all()


def test_the_graph_has_the_rates_and_the_coordinates():
    graph = mc.build(queue(0.8), mc.Box(n=2)).to_networkx()
    assert (graph[1][2]["rate"], graph.nodes[2]["n"], graph.number_of_edges()) == (0.8, 2, 4)


def test_the_truncated_mean_of_a_queue():
    law = mc.solve(mc.Stationary(mc.build(queue(0.8), mc.Box(n=20))))
    mean = law.mean(lambda s: s.n)
    assert abs(mean.value - geometric(21, 0.8) @ np.arange(21)) <= mean.error < 1e-12
    assert mean.kind == "truncated"


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (mc.Event(lambda s: 2.5 - s.n, {"n": 1}, name="grow"), r"event 'grow' is -0\.5 in state \(n=3\)"),
        (mc.Event(np.nan, {"n": 1}), "is nan"),
        (mc.Event(1, {"n": 0.5}), "whole number"),
        (mc.Event(1, {"m": 1}), "'m', which is no coordinate"),
        (mc.Event(1, {"n": 1}, lambda s: s.m > 0), "no coordinate is named 'm'"),
        (mc.Event(lambda s: np.ones(3), {"n": 1}), "one for each"),
        (mc.Event(1, {"n": 1}, lambda s: None), "must give a number"),
        (mc.Event(1, to={"n": lambda s: 1 - s.n}, instant=True), "time never passes"),
    ],
)
def test_a_faulty_event_is_named(event, message):
    with pytest.raises(mc.InputError, match=message):
        mc.build(mc.Process({"n": 0}, [event]), mc.Box(n=9))


def test_a_start_outside_the_truncation():
    with pytest.raises(mc.InputError, match=r"\(n=0\) lies outside"):
        mc.build(queue(), mc.Box(n=(1, 5)))


def test_an_infinite_process_without_a_truncation_is_stopped(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_MEMORY_GB", "0.05")
    with pytest.raises(TooLargeError, match="needs a truncation"):
        mc.build(queue())


def test_a_state_past_the_last_has_no_label():
    chain = mc.build(mc.Process({"n": 0}, [mc.Event(1.0, {"n": 1})]), mc.Box(n=3))
    assert chain.label(-1) == "(n=3)"
    with pytest.raises(IndexError):
        chain.label(10**11)
