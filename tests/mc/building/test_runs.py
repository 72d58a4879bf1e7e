"""A chain that is built by runs is the chain that is built state by state."""

from functools import partial

import numpy as np
import pytest

import mc
from mc.bands import Bands
from mc.errors import TooLargeError
from mc.linear import Multilevel
from mc.linear.base import in_total
from mc.linear.matrix import Subgenerator
from mc.states import select, states_from, table_of
from tests.mc.building.both_ways import assert_same, by_runs, grown, state_by_state
from tests.mc.chains import independent_queues, queue


def random_process(seed):
    """Thresholds, comparisons, parities, resets, growing rates and vanishing states, on coordinates of either sign."""
    rng, names = np.random.default_rng(seed), ["p", "a", "b", "c"]

    def guard():
        (x, y), k = rng.choice(names[1:], 2, replace=False), int(rng.integers(-3, 9))
        guards = [None, None, lambda s: s[x] > k, lambda s: s[x] <= s[y] + k, lambda s: s[x] % 3 != 1]
        return [*guards, lambda s: s.p == k % 3, lambda s: (s[x] != k) & (s.p > 0)][rng.integers(7)]

    def event():
        (x, y), rate = rng.choice(names[1:], 2, replace=False), rng.uniform(0.5, 2)
        effects = [
            {"step": {x: 1}},
            {"step": {x: -1}},
            {"step": {x: int(rng.integers(1, 3)), y: -1}},
            {"to": {x: 0}},
            {"to": {x: lambda s: s[y]}},
            {"to": {"p": lambda s: (s.p + 1) % 4}},
            {"branches": [mc.Branch(0.25, {x: 2}), mc.Branch(lambda s: 0.75 * (s[y] > 0), {y: -1}, {"p": 3})]},
        ]
        rates = [rate, rate, lambda s: rate * s[x].clip(0, 4), lambda s: rate + abs(s[y])]
        return mc.Event(rates[rng.integers(4)], when=guard(), lossy=rng.random() < 0.5, **effects[rng.integers(7)])

    moves = [mc.Branch(0.5, to={"p": 0}), mc.Branch(lambda s: 1.0 + (s.a > 2), {"b": 1}, {"p": 1}), mc.Branch(0.3)]
    instant = mc.Event(1.0, when=lambda s: s.p == 3, branches=moves, instant=True, lossy=seed % 2 == 0)
    events = [mc.Event(1.0, {"a": 1}), mc.Event(1.0, {"c": 1}), instant, *(event() for _ in range(6))]
    return mc.Process({"p": 3 * (seed % 3 == 0), "a": 0, "b": 0, "c": 0}, events, unbounded=names[1:])


BOX = mc.Box(a=(-2, 12), b=(-3, 9), c=(-1, 14))
SHAPES = [BOX, BOX & mc.Total(15.5, a=1, b=0.7, c=1.3), lambda s: BOX(s) & ((s.a + s.c) % 11 != 7)]


@pytest.mark.parametrize("seed", range(24))
def test_random_processes(seed, monkeypatch):
    monkeypatch.setattr("mc.building.runs.function._MANY", 1 if seed % 4 < 2 else 4096)
    build = partial(mc.build, random_process(seed), SHAPES[seed // 3 % 3])
    assert_same(by_runs(build), state_by_state(build))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("way", [by_runs, state_by_state])
def test_a_grown_chain_is_the_one_built_afresh(seed, way):
    process, smaller = random_process(seed), mc.Box(a=(-2, 5), b=(0, 4), c=(0, 20 if seed == 5 else 6))
    chain = way(lambda: grown(process, smaller, SHAPES[1]))
    assert_same(chain, state_by_state(lambda: mc.build(process, SHAPES[1])))


@pytest.mark.parametrize("way", [by_runs, state_by_state])
def test_a_lossy_jump_that_cannot_land_leaves_once(way):
    events = [mc.Event(1.0, {"a": 1, "b": -1}, lossy=True), mc.Event(2.0, {"b": 1}, lambda s: s.b < 20)]
    chain = way(lambda: mc.build(mc.Process({"a": 0, "b": 0}, events), mc.Box(a=20, b=(0, 20))))
    assert chain.exits.totals.tolist() == ((chain.states.a == 20) | (chain.states.b == 0)).tolist()
    assert (chain.exits.states.a[chain.exits.rates.col] == chain.states.a[chain.exits.rates.row] + 1).all()


def test_a_state_that_only_a_loss_led_to_is_not_carried_into_a_larger_truncation():
    process = mc.Process({"n": 0, "m": 0}, [mc.Event(1.0, {"n": 1, "m": -1}, lambda s: s.m > -9, lossy=True)])
    chain = state_by_state(lambda: grown(process, mc.Box(n=3), mc.Box(n=20)))
    assert (chain.states.n + chain.states.m).tolist() == [0] * 10


def test_a_large_chain_is_solved_without_its_matrix_or_its_table_of_coordinates():
    loads = 0.5, 0.3, 0.6
    chain = mc.build(independent_queues(*loads), mc.Box(n0=40, n1=30, n2=60))
    found = mc.solve(mc.Stationary(chain, length=lambda s: s.n2), "krylov", 1e-9)["length"]
    assert abs(found.value - np.average(np.arange(61), weights=0.6 ** np.arange(61))) <= found.error
    assert len(chain.stored_rates.data) < chain.size / 5
    assert "whole" not in vars(chain.stored_rates)
    assert repr(chain) == f"<Chain with {41 * 31 * 61:,} states and {chain.rates.nnz:,} transitions>"


def test_aggregation_needs_no_matrix_either():
    chain = mc.build(independent_queues(0.9, 0.8, 0.95), mc.Box(n0=40, n1=30, n2=60))
    found = mc.solve(mc.Stationary(chain, length=lambda s: s.n2), "multilevel", 1e-9)["length"]
    assert abs(found.value - np.average(np.arange(61), weights=0.95 ** np.arange(61))) <= found.error
    matrix = Subgenerator.of(chain)
    Multilevel().prepare(matrix).stationary(in_total(1e-6))
    assert "whole" not in vars(chain.stored_rates) and "incoming" not in vars(matrix)


def test_the_look_beyond_a_large_truncation_needs_no_matrix():
    """The first queue has a server for each customer, so its rates are not constant, and its length is Poisson."""
    arrivals = [mc.Event(rate, {name: 1}) for name, rate in (("a", 9.0), ("b", 0.5), ("c", 0.7))]
    services = [mc.Event(1.0, {name: -1}, lambda s, name=name: s[name] > 0) for name in "bc"]
    process = mc.Process(dict.fromkeys("abc", 0), [*arrivals, *services, mc.Event(lambda s: s.a, {"a": -1})])
    found = mc.solve(mc.Means(process, a=lambda s: s.a), tol=1e-8)
    assert abs(found["a"].value - 9) <= found["a"].error
    assert found.chain.size > 20_000 and "whole" not in vars(found.chain.stored_rates)


def test_states_and_their_numbers_follow_from_each_other():
    chain = by_runs(lambda: mc.build(random_process(1), BOX))
    rows = np.random.default_rng(0).integers(chain.size, size=50)
    assert (table_of(select(chain.states, rows)) == table_of(chain.states)[:, rows]).all()
    assert (chain.find(select(chain.states, rows)) == rows).all()
    assert (chain.find(chain.states) == np.arange(chain.size)).all()
    assert chain.find(states_from({"p": 0, "a": [13, -(10**9), 10**9], "b": 0, "c": 0})).tolist() == [-1] * 3
    with pytest.raises(IndexError):
        chain.label(chain.size)


def test_one_odd_state_in_a_long_run_is_seen():
    slowed = mc.Event(lambda s: np.where((s.n == 654_321) & (s.m == 1), 0.5, 1.0), {"n": -1}, lambda s: s.n > 0)
    flips = mc.Event(1.0, to={"m": lambda s: 1 - s.m})
    chain = mc.build(mc.Process({"m": 0, "n": 0}, [mc.Event(0.9, {"n": 1}), slowed, flips]), mc.Box(n=10**6))
    odd = chain.stored_rates.only(chain.stored_rates.data == 0.5)
    assert ([chain.label(row) for row in odd.rows], odd.nnz) == (["(m=1, n=654321)"], 1)


def test_an_error_names_a_true_state():
    broken = mc.Event(lambda s: 1.0 - 2 * (s.n == 30_000), {"n": -1}, lambda s: s.n > 0)
    with pytest.raises(mc.InputError, match=r"is -1 in state \(m=7, n=30000\)"):
        mc.build(mc.Process({"m": 7, "n": 0}, [mc.Event(0.9, {"n": 1}), broken]), mc.Box(n=10**5))


@pytest.mark.parametrize(
    "rate", [lambda s: np.random.default_rng().random(len(s)) + 1, lambda s: 1.0 + s.n / (1 + s.n.max())]
)
def test_an_impure_function_is_still_reported(rate):
    process = mc.Process({"n": 0}, [mc.Event(0.9, {"n": 1}), mc.Event(rate, {"n": -1}, lambda s: s.n > 0)])
    with pytest.raises(mc.InputError, match=r"is random|mixes states"):
        mc.build(process, mc.Box(n=10**5))


@pytest.mark.parametrize(
    ("start", "step"), [({"n": 0}, 2), ({"n": 10**9}, 1), (dict.fromkeys(["n", *map(str, range(70))], 0), 1)]
)
def test_a_chain_that_runs_cannot_hold_is_built_state_by_state(start, step):
    chain = mc.build(mc.Process(start, [mc.Event(1.0, {"n": step})]), mc.Box(n=start["n"] + 10**5))
    assert chain.size == 10**5 // step + 1
    assert not isinstance(chain.stored_rates, Bands)


def test_an_infinite_process_is_refused_at_once(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_MEMORY_GB", "1")
    with pytest.raises(TooLargeError, match="it needs a truncation"):
        mc.build(queue())


def test_a_function_that_catches_every_exception_still_sees_its_coordinates():
    def rate(s):
        try:
            return 1.0 + 0 * s.n + s.a + s.b + s.c + s.d
        except BaseException:
            return 1.0

    events = [mc.Event(1.0, {"n": 1}), mc.Event(rate, {"n": -1}, lambda s: s.n > 0)]
    chain = mc.build(mc.Process({"a": 1, "b": 1, "c": 1, "d": 1, "n": 0}, events), mc.Box(n=9000))
    assert set(chain.rates.data) == {1.0, 5.0}
    assert chain.label(-1) == "(a=1, b=1, c=1, d=1, n=9000)"


def test_steps_of_two_without_a_truncation_are_refused(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_MEMORY_GB", "0.1")
    with pytest.raises(TooLargeError, match="it needs a truncation"):
        mc.build(mc.Process({"n": 0}, [mc.Event(1.0, {"n": 2}), mc.Event(3.0, {"n": -1}, lambda s: s.n > 0)]))


def test_bands_too_short_to_fit_give_way_to_single_jumps(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_MEMORY_GB", "0.01")
    falls = [mc.Event(lambda s, j=j: s.n / j, {"n": -j}, lambda s, j=j: s.n >= j) for j in range(1, 11)]
    chain = mc.build(mc.Process({"n": 0}, [mc.Event(1.0, {"n": 1}), *falls]), mc.Box(n=12_000))
    assert chain.rates[[12_000]].sum() == pytest.approx(sum(12_000 / j for j in range(1, 11)))


def test_a_passage_of_tiny_probability_is_kept():
    onward = mc.Event(
        1.0,
        when=lambda s: s.n % 41 > 0,
        branches=[mc.Branch(0.01, {"n": 1}), mc.Branch(0.99, to={"n": 0})],
        instant=True,
    )
    events = [
        mc.Event(1.0, {"n": 1}, lambda s: s.n == 0),
        onward,
        mc.Event(1e-80, to={"n": 0}, when=lambda s: s.n == 41),
    ]
    assert mc.solve(mc.Stationary(mc.build(mc.Process({"n": 0}, events)))).pi == pytest.approx([0.5, 0.5])
