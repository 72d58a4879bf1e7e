"""Chains on which an iteration is at its worst: no order follows the flow, or it stalls, or restarts mislead it."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse

import mc
import models
from mc.bands import Bands, backwards, row_runs, row_sums
from mc.linear import GTH, Auto, Multilevel, SparseLU
from mc.linear.base import in_total
from mc.linear.krylov import Krylov, OverRelaxedKrylov
from mc.linear.matrix import Subgenerator
from mc.linear.relaxation import Relaxation, far_and_near
from mc.linear.sweeps import Sweeps
from mc.reach import all_soon_reach
from models.gallery.landscapes import side_by_side, two_wells
from models.methods.chain.method import ChainMethod
from tests.mc.chains import independent_queues

LOADS = 0.5, 0.6, 0.4, 0.7, 0.5, 0.6


@pytest.fixture(scope="module")
def six_queues():
    return mc.build(independent_queues(*LOADS), mc.Box(**{f"n{i}": 5 for i in range(6)}))


def test_sweeps_in_place_find_a_product_form(six_queues):
    assert Subgenerator.of(six_queues).lacks_an_order
    weights = np.prod([load ** six_queues.states[f"n{i}"] for i, load in enumerate(LOADS)], axis=0)
    found = mc.solve(mc.Stationary(six_queues), "krylov", 1e-9)
    assert np.abs(found.pi - weights / weights.sum()).sum() <= found.errors.sum() <= 1e-9


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("shift", [0.1, 0.1 + 0.5j])
def test_sweeps_in_place_solve_from_either_side(six_queues, side, shift):
    matrix = Subgenerator(six_queues.rates, np.full(six_queues.size, shift))
    x, a = np.random.default_rng(0).random(matrix.size), matrix.assembled()
    solved = getattr(Krylov().prepare(matrix), side)(x @ a if side == "left" else a @ x, 1e-8)
    assert matrix.lacks_an_order
    assert np.abs(solved.x - x).sum() <= solved.error.sum() <= 1e-8 * matrix.size


def test_a_long_elimination_comes_last_and_is_announced(monkeypatch, caplog):
    matrix = Subgenerator.of(mc.build(independent_queues(0.5, 0.5, 0.5), mc.Box(n0=50, n1=50, n2=50)))
    assert [type(solver) for solver in Auto().plan(matrix)[1][-3:]] == [Krylov, SparseLU, GTH]
    monkeypatch.setattr("mc.linear.fill._OPERATIONS_A_SECOND", 1.0)
    with caplog.at_level(logging.WARNING):
        mc.solve(mc.Stationary(mc.build(independent_queues(0.5), mc.Box(n0=999))))
    assert "eliminating 1,000 states by lu (a narrow chain), which may take 17 minutes" in caplog.text


def test_runs_are_cut_where_their_diagonal_changes():
    rates = Bands(np.array([1, 0]), np.array([0, 7]), np.array([99, 93]), np.array([1.0, 0.5]), (100, 100))
    rng = np.random.default_rng(0)
    diagonal, x = row_sums(rates) + rng.random(100), rng.normal(size=100)
    sweeps = Sweeps(row_runs(rates), diagonal)
    assert sweeps.step(diagonal * x - rates @ x, sweeps.feedback(x)) == pytest.approx(x, abs=1e-12)


def queues_with_feedback(box, low, high, first, second, switching, back):
    events = [
        mc.Event(lambda s: np.where(s.m, high, low), {"n1": +1}),
        mc.Event(switching, to={"m": lambda s: 1 - s.m}),
        mc.Event(first, {"n1": -1, "n2": +1}, lambda s: s.n1 > 0, lossy=True),
        mc.Event(second, {"n2": -1}, lambda s: s.n2 > 0),
        mc.Event(back, {"n2": -1, "n1": +1}, lambda s: s.n2 > 0),
    ]
    process = mc.Process({"m": 0, "n1": 0, "n2": 0}, events, unbounded=["n1", "n2"], single_well=True)
    return mc.Stationary(mc.build(process, box), n1=lambda s: s.n1, n2=lambda s: s.n2)


def test_a_round_that_stalls_at_rounding_is_not_trusted(monkeypatch):
    """With the smallest basis, the last round hardly moves, though the error is still a thousand roundings."""
    monkeypatch.setattr("mc.linear.iterative._AMPLE_BASIS_BYTES", 0)
    problem = queues_with_feedback(mc.Box(n1=131, n2=37), 0.9127, 1.0983, 1.107, 1.2397, 0.023, 0.1294)
    with pytest.raises(mc.AccuracyError) as miss:
        mc.solve(problem, "krylov", 1e-14)
    found, truth = miss.value.best, mc.solve(problem, "gth")
    assert np.abs(found.pi - truth.pi).sum() <= found.errors.sum() < 1e-8


def test_a_restart_that_sheds_residual_but_not_error_is_not_trusted():
    """GMRES stalls for two rounds, and then seems to gain a factor of 30."""
    arrivals, services = (0.6077259530447936, 0.9934756911675768), (1.0172590831133514, 1.3079351799577292)
    problem = queues_with_feedback(
        mc.Box(n1=148, n2=27), *arrivals, *services, 0.32669729148420973, 0.16875731285214754
    )
    found, truth = mc.solve(problem, "krylov", 1.14e-4), mc.solve(problem, "gth")
    assert np.abs(found.pi - truth.pi).sum() <= found.errors.sum()
    assert abs(found["n1"].value - truth["n1"].value) <= found["n1"].error


@pytest.mark.parametrize("turned", [lambda matrix: matrix, lambda matrix: matrix.T, backwards])
def test_sweeps_in_blocks_are_those_of_over_relaxation(six_queues, turned):
    rng, rates = np.random.default_rng(0), six_queues.rates[:3000][:, :3000]
    rates.data[rng.integers(rates.nnz, size=40)] *= 2  # these break the bands that they lie in
    diagonal, b, x = 1 + rates.sum(axis=1), rng.random(3000), rng.random(3000)
    far, near = far_and_near(rates)
    inflow = turned(rates).toarray()
    behind, ahead = np.tril(inflow), np.triu(inflow) + (1 / 1.2 - 1) * np.diag(diagonal)
    expected = linalg.solve_triangular(np.diag(diagonal) / 1.2 - behind, b + ahead @ x, lower=True)
    assert far.nnz > near.nnz / 2 > 0
    assert Relaxation(turned(far), turned(near), diagonal, 1.2).step(b, x) == pytest.approx(expected, rel=1e-12)


def ring_against_its_flow(stations, customers):
    """A closed ring of queues, whose plain sweeps have the period stations - 1, and its product form."""
    rates, names = 1 + 0.15 * np.arange(stations), [f"n{i}" for i in range(stations)]
    events = [
        mc.Event(float(rate), {name: -1, following: +1}, lambda s, name=name: s[name] > 0)
        for rate, name, following in zip(rates, names, np.roll(names, -1).tolist(), strict=True)
    ]
    chain = mc.build(mc.Process(dict.fromkeys(names, 0) | {"n0": customers}, events))
    table = np.array([chain.states[name] for name in names])
    order = np.lexsort(table[::-1])
    weights = np.prod(rates[:, None] ** -table[:, order], axis=0)
    return Subgenerator.of(mc.Chain.from_rates(chain.rates[order][:, order])), weights / weights.sum()


@pytest.mark.parametrize(("stations", "customers"), [(5, 25), (7, 13), (9, 9)])
@pytest.mark.parametrize(("solver", "single_well"), [(Krylov(), False), (Krylov(), True), (Auto(), False)])
def test_periodic_sweeps_find_the_product_form(stations, customers, solver, single_well):
    matrix, pi = ring_against_its_flow(stations, customers)
    solved = solver.prepare(replace(matrix, single_well=single_well)).stationary(in_total(1e-8))
    assert matrix.lacks_an_order and solved.solver == "krylov"
    assert np.abs(solved.x - pi).sum() <= solved.error.sum() <= 1e-8


@pytest.mark.parametrize("phases", [3, 4, 5])
def test_periodic_sweeps_in_pairs_find_the_product_form(monkeypatch, phases):
    """A queue beside phases that go round against the order of the states: sweeps have the period phases - 1."""
    monkeypatch.setattr("mc.linear.krylov._has_costly_basis", lambda matrix: True)
    queue, paces = sparse.diags_array([[0.8] * 29, [1.0] * 29], offsets=[1, -1]), 0.1 * np.arange(1, phases + 1)
    rates = sparse.kronsum(queue, np.roll(np.diag(paces), -1, axis=1), format="csr")
    pi = np.kron(1 / paces, 0.8 ** np.arange(30))
    matrix = Subgenerator(sparse.csr_array(rates), np.zeros(len(pi)), single_well=True)
    solved = Krylov().prepare(matrix).stationary(in_total(1e-8))
    assert np.abs(solved.x - pi / pi.sum()).sum() <= solved.error.sum() <= 1e-8


def test_a_false_fixed_point_of_several_sweeps_is_refused(monkeypatch):
    monkeypatch.setattr("mc.linear.krylov._OverRelaxedGmres.factor", 1.0)
    with pytest.raises(mc.AccuracyError, match="goes round in a cycle"):
        OverRelaxedKrylov().prepare(ring_against_its_flow(7, 14)[0]).stationary(in_total(1e-8))


@pytest.mark.parametrize(("rare", "tol"), [(1e-3, 1e-6), (0.02, 1e-2)])
@pytest.mark.parametrize("solver", ["krylov", "multilevel"])
def test_wells_that_alternate_in_the_order_of_the_states_are_both_seen(solver, rare, tol):
    wells = [rare] * 4 + [1.0] * 3, [1.0] * 4 + [0.1 * rare] * 3
    chain, pi = side_by_side(*[([0.8] * 6, [1.0] * 6)] * 4, wells)
    try:
        found = mc.solve(mc.Stationary(chain), solver, tol)
    except mc.AccuracyError as miss:
        found = miss.best
    assert np.abs(found.pi - pi).sum() <= found.errors.sum()


@pytest.mark.parametrize("seed", [5, 7, 10, 14, 17, 28, 40, 50, 546, 717])
def test_a_well_that_is_left_unfilled_carries_its_own_error(seed):
    """It may hold less than ``tol``, so the solver need not fill it, but the error of its probability must cover it."""
    chain, pi, is_beyond = two_wells(np.random.default_rng(seed))
    found = mc.solve(mc.Stationary(chain), "krylov", 0.1).mean(is_beyond)
    assert abs(found.value - pi @ is_beyond) <= found.error


@pytest.mark.parametrize(
    ("solver", "seed"),
    [*((Multilevel(), seed) for seed in (199, 793, 882)), *((Krylov(), seed) for seed in (537, 1148, 1457, 5309))],
)
def test_a_light_well_that_swings_or_creeps_does_not_seem_settled(solver, seed):
    """A coarse chain overshoots, so that every second iterate is the same there; sweeps alone hardly move it."""
    chain, _, is_beyond = two_wells(rng := np.random.default_rng(seed))
    matrix = Subgenerator(chain.rates, np.full(chain.size, 10 ** rng.uniform(-6, -1)))
    start = np.eye(1, chain.size)[0]
    truth, prepared = GTH().prepare(matrix).left(start).x, solver.prepare(matrix)
    for tol in 10.0 ** -np.arange(1, 8):
        solved = prepared.left(start, tol)
        assert all(abs((solved.x - truth) @ well) <= solved.error @ well for well in (is_beyond, ~is_beyond))


@pytest.mark.parametrize("load", [0.01, 0.02])
def test_over_relaxation_does_not_lose_a_tiny_probability(load):
    chain, pi = side_by_side(*[([load] * 7, [1.0] * 7)] * 5)
    found = mc.solve(mc.Stationary(chain, full=lambda s: s.state == chain.size - 1))["full"]
    assert abs(found.value - pi[-1]) <= found.error <= 1e-6 * pi[-1]


def queue_beside_a_faster_one(load, capacity, length):
    fast = mc.Event(1.2, {"n1": +1}), mc.Event(4.0, {"n1": -1}, lambda s: s.n1 > 0)
    process = mc.Process({"n1": 0, "n0": 0}, [*independent_queues(load).events, *fast], single_well=True)
    chain = mc.build(process, mc.Box(n0=capacity, n1=length))
    weights = load**chain.states.n0 * 0.3**chain.states.n1
    return chain, weights / weights.sum()


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
@pytest.mark.parametrize(("load", "capacity"), [(0.6, 300), (0.8, 1000), (0.95, 2000)])
def test_a_tail_that_the_sweeps_have_not_reached_is_within_its_error(load, capacity, tol):
    chain, pi = queue_beside_a_faster_one(load, capacity, 20)
    found = mc.solve(mc.Stationary(chain), "krylov", tol)
    for level in np.linspace(0, capacity, 21):
        tail = found.mean(is_beyond := chain.states.n0 >= level)
        assert abs(tail.value - pi @ is_beyond) <= tail.error + 1e-14 * tail.value


def test_a_probability_too_tiny_for_an_iteration_is_found_by_elimination():
    queue = models.Queue(
        arrival_rate=0.02,
        service=models.Exponential(1),
        discipline=models.Exhaustive(),
        switchover=models.Exponential(0.3),
        capacity=55,
    )
    question = models.PollingSystem([queue, queue]).ask("blocking")
    found, truth = (mc.solve(question, ChainMethod(solver), 1e-9)["Q1"].blocking for solver in (Auto(), GTH()))
    assert abs(found.value - truth.value) <= found.error + truth.error < 1e-70


def test_a_trap_is_found_among_states_that_lack_an_order(six_queues):
    rates = six_queues.rates.copy()
    rates.data[rates.indptr[12_345] : rates.indptr[12_346]] = 0
    rates.eliminate_zeros()
    assert Subgenerator.of(six_queues).is_irreducible() and all_soon_reach(six_queues.rates, six_queues.start)
    assert (trapped := replace(Subgenerator.of(six_queues), stored_rates=rates)).lacks_an_order
    assert not trapped.is_irreducible()


@pytest.mark.parametrize("reach", [2, 3, 4, 9])
def test_the_ends_of_a_queue_join_its_run(reach):
    """Five pure arrival streams and one that is emptied, so that rows have from no entries to more than four."""
    events = [mc.Event(0.1 * (1 + i), {f"n{i}": 1}) for i in range(6)]
    events.append(mc.Event(1.0, to={f"n{i}": 0 for i in range(6)}))
    box = mc.Box(**{f"n{i}": reach if i == 5 else 2 for i in range(6)})
    matrix = Subgenerator.of(mc.build(mc.Process({f"n{i}": 0 for i in range(6)}, events), box))
    sweeps, x = matrix.sweeps, np.random.default_rng(0).normal(size=matrix.size)
    assert sweeps.step(x @ matrix.assembled(), sweeps.feedback(x)) == pytest.approx(x, abs=1e-12)
