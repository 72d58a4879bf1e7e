"""The automatic truncation: its stated error covers the true one, whatever the process."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import zeta

import mc
from mc import Event, Process
from mc.adaptive.tails import Tail, TruncationRegion
from mc.linear import Auto
from mc.stationary.finite import means_of
from mc.stationary.means import AutomaticTruncation
from mc.truncation import Total
from tests.mc.study.queues import birth_death, independent, interrupted, length


def batches(single, size, rate):
    process = Process({"n": 0}, [*birth_death(single).events, Event(rate, {"n": size})])
    return process, length, (single + rate * size * (size + 1) / 2) / (1 - single - rate * size)


def power_law(exponent):
    """The chance of n is proportional to (n + 1)^-exponent."""
    return birth_death(lambda s: ((s.n + 1) / (s.n + 2)) ** exponent)


def breakdowns(*rates):
    process, mean = interrupted(*rates)
    return process, length, mean


def two_stations(arrival, second, may_serve=lambda s: True):
    moves = Event(1.0, {"a": -1, "b": +1}, lambda s: s.a > 0)
    leaves = Event(second, {"b": -1}, lambda s: (s.b > 0) & may_serve(s))
    return Process({"a": 0, "b": 0}, [Event(arrival, {"a": +1}), moves, leaves])


def shorter_queue(arrival):
    joins = Event(arrival, {"a": +1}, lambda s: s.a <= s.b), Event(arrival, {"b": +1}, lambda s: s.a > s.b)
    return Process({"a": 0, "b": 0}, [*joins, *independent(a=0, b=0).events])


def faults(count, rate, beside=None):
    """Machines that each fail at this rate, and are repaired at rate 1."""
    start, events = (dict(beside.start), list(beside.events)) if beside else ({}, [])
    for name in (f"x{i}" for i in range(count)):
        start[name] = 0
        events.append(Event(lambda s, x=name: np.where(s[x], 1.0, rate), to={name: lambda s, x=name: 1 - s[x]}))
    return Process(start, events)


def walk(outward):
    def rate(step):
        return lambda s: np.where(step * s.x < 0, 1.0, outward)

    return Process({"x": 0}, [Event(rate(step), {"x": step}) for step in (+1, -1)])


def stages_of(process, tol, is_stable=False, **measures):
    stages = []
    growth = AutomaticTruncation(process, lambda chain: means_of(measures, chain), Auto(), is_stable)
    growth.until(tol, lambda stage: stages.append(stage) or stage.distribution)
    return stages


KNOWN = {
    "heavy load": (birth_death(0.999), length, 0.999 / (1 - 0.999)),
    "third moment": (birth_death(0.5), lambda s: s.n**3, 13),
    "exponential moment": (birth_death(0.5), lambda s: 1.8**s.n, 5),
    "rates that grow": (birth_death(3.0, length), length, 3),
    "rates that fall": (birth_death(lambda s: 0.8 / (s.n + 1) ** 2, lambda s: 1 / s.n**2), length, 4),
    "mass far from the start": (birth_death(2000.0, length), length, 2000),
    "start far from the mass": (birth_death(0.5, start=1000), length, 1),
    "negative coordinates": (walk(0.7), lambda s: s.x**2, 2 * 0.7 * 1.7 / 0.3**3 / (1 + 2 * 0.7 / 0.3)),
    "batches": batches(0.2, 50, 0.01),
    "a rare far jump": batches(0.5, 2000, 1e-7),
    "a power law": (power_law(4), length, zeta(3) / zeta(4) - 1),
    "a tiny probability": (birth_death(0.5), lambda s: s.n > 100, 0.5**101),
    "one far state": (birth_death(0.9), lambda s: s.n == 150, 0.1 * 0.9**150),
    "a rare long breakdown": breakdowns(0.3, 1e-6, 1e-2),
    "queues in tandem": (two_stations(0.6, 0.8), lambda s: s.b, 3),
    "blocking would trap it": (two_stations(0.3, 1.0, lambda s: s.a == 0), lambda s: s.a, 3 / 7),
    "a light queue beside a heavy one": (independent(a=0.9, b=1e-4), lambda s: s.b, 1e-4 / (1 - 1e-4)),
    "joining the shorter queue": (shorter_queue(1.6), lambda s: np.sign(s.a) + np.sign(s.b), 1.6),
    "rare faults": (faults(12, 0.003), lambda s: s.x0, 0.003 / 1.003),
    "a queue beside rare faults": (faults(8, 0.002, birth_death(0.5)), length, 1),
    "six coordinates": (independent(**dict.fromkeys("abcdef", 0.05)), lambda s: s.a, 1 / 19),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("case", KNOWN)
def test_the_stated_error_covers_the_true_one(case, tol):
    process, measure, truth = KNOWN[case]
    found = mc.solve(mc.Means(process, f=measure), tol=tol)["f"]
    assert found.kind == "estimate"
    assert abs(found.value - truth) <= found.error <= tol * truth * (1 + tol)


@pytest.mark.parametrize("exponent, power", [(3, 1), (4, 2)])
def test_a_moment_that_barely_exists(exponent, power):
    found = mc.solve(mc.Means(power_law(exponent), f=lambda s: (s.n + 1) ** power), tol=1e-3)["f"]
    assert abs(found.value - zeta(2) / zeta(exponent)) <= found.error


@pytest.mark.parametrize("is_stable", [False, True])
@pytest.mark.parametrize("load", [0.3, 0.8, 0.97])
def test_every_stage_is_honest_and_the_last_is_tight_and_most_of_the_work(load, is_stable):
    stages = stages_of(independent(a=load, b=0.4), 1e-7, is_stable, a=lambda s: s.a)
    errors = [
        (abs(stage.distribution["a"].value - load / (1 - load)), stage.distribution["a"].error) for stage in stages
    ]
    assert all(true <= stated for true, stated in errors)
    assert errors[-1][1] <= 20 * errors[-1][0]
    assert sum(stage.distribution.chain.size for stage in stages) <= 2 * stages[-1].distribution.chain.size


def test_a_small_answer_takes_two_stages():
    stages = stages_of(independent(a=0.6, b=0.5), 1e-6, is_stable=True, a=lambda s: s.a)
    found = stages[-1].distribution["a"]
    assert len(stages) == 2 and abs(found.value - 1.5) <= found.error


def test_rates_from_a_table_are_not_read_far_beyond_the_need():
    servers = np.arange(50.0)
    events = [Event(10.0, {"a": +1}), Event(lambda s: servers[s.a], {"a": -1}), *independent(b=0.6).events]
    found = mc.solve(mc.Means(Process({"a": 0, "b": 0}, events), a=lambda s: s.a))["a"]
    assert abs(found.value - 10) <= found.error


def test_a_larger_truncation_does_not_try_sweeps_that_were_too_slow():
    process = replace(independent(a=0.95, b=0.93), single_well=True)
    *_, before, last = (stage.distribution for stage in stages_of(process, 1e-6, a=lambda s: s.a))
    assert before.diagnostics.solver == last.diagnostics.solver == "multilevel"
    assert "smaller truncation" in last.diagnostics.choice
    assert abs(last["a"].value - 19) <= last["a"].error


def test_the_truncation_follows_the_level_sets():
    last = stages_of(independent(a=0.8, b=0.4), 1e-8, a=lambda s: s.a, b=lambda s: s.b)[-1]
    a, b = (int(last.distribution.chain.states[name].max()) for name in "ab")
    assert a / b == pytest.approx(math.log(0.4) / math.log(0.8), rel=0.2)
    assert last.distribution.chain.size < 0.7 * (a + 1) * (b + 1)


def test_the_error_of_the_whole_law_and_of_each_probability():
    law = mc.solve(mc.Means(birth_death(0.8)), tol=1e-5)
    misses = np.abs(law.pi - 0.2 * 0.8**law.chain.states.n)
    assert misses.sum() + 0.8**law.chain.size <= law.worst_error <= 1e-5
    assert (misses <= law.errors).all()


@pytest.mark.parametrize("process, measure", [(walk(0.7), lambda s: s.x), (birth_death(0.5), lambda s: s.n < 0)])
def test_a_measure_that_is_zero(process, measure):
    found = mc.solve(mc.Means(process, f=measure), tol=1e-8)["f"]
    assert found.value == 0
    assert found.error <= 1e-8


def test_an_overloaded_queue_with_a_large_capacity_is_not_unstable():
    found = mc.solve(mc.Means(birth_death(2.0, capacity=210_000), n=length))["n"]
    assert abs(found.value - 209_999) <= found.error


UNSTABLE = {
    "overloaded": (birth_death(1.1), "n"),
    "null recurrent": (walk(1.0), "x"),
    "a power law without a sum": (power_law(0.9), "n"),
    "the second of two stations": (two_stations(0.9, 0.6), "b"),
    "doubling": (Process({"n": 1}, [Event(1.0, {"n": length})]), "n"),
}


@pytest.mark.parametrize("case", UNSTABLE)
def test_an_unstable_process_is_refused(case):
    process, coordinate = UNSTABLE[case]
    with pytest.raises(mc.UnstableError, match=f"the tail of {coordinate} does not decay"):
        mc.solve(mc.Means(process))


def test_a_closed_class_beyond_the_first_truncations_is_found():
    ruin = Process({"n": 3}, [Event(1.0, {"n": step}, lambda s: (s.n > 0) & (s.n < 100)) for step in (+1, -1)])
    with pytest.raises(mc.InputError, match=r"several closed classes.*\(n=0\) and \(n=100\)"):
        mc.solve(mc.Means(ruin, n=length))


def test_memory_stops_the_growth_with_an_honest_answer(monkeypatch):
    monkeypatch.setenv("POLLCHAIN_MEMORY_GB", "0.01")
    with pytest.raises(mc.AccuracyError, match=r"a useful next truncation .* would not fit") as miss:
        mc.solve(mc.Means(independent(a=0.93, b=0.93), a=lambda s: s.a), tol=1e-10)
    found = miss.value.best["a"]
    assert abs(found.value - 0.93 / 0.07) <= found.error < 1


def test_rounding_stops_the_growth_with_an_honest_answer():
    with pytest.raises(mc.AccuracyError) as miss:
        mc.solve(mc.Means(birth_death(0.5), n=length), tol=1e-18)
    assert abs(miss.value.best["n"].value - 1) <= miss.value.best["n"].error < 1e-13
    assert miss.value.best.chain.size < 1000


def test_the_fit_of_a_geometric_tail():
    depths = np.arange(41)
    tail = Tail.of(depths, 0.3 * 0.7**depths)
    assert tail.decay == pytest.approx(-math.log(0.7))
    assert tail.log_mass == pytest.approx(41 * math.log(0.7))


def test_the_volume_of_a_frame_is_about_its_number_of_states():
    process = independent(a=0.5, b=0.5, c=0.5)
    reaches = {(name, sign): reach for name, reach in zip("abc", (30, 15, 10), strict=True) for sign in (+1, -1)}
    frame = TruncationRegion(process, reaches, Total(40, a=1, b=2, c=3))
    assert frame.volume([(name, +1) for name in "abc"]) == pytest.approx(mc.build(process, frame.truncation).size, 0.05)
