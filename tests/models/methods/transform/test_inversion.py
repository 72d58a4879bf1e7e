"""Cdfs, quantiles and probabilities lie within their stated errors, also at jumps and corners."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from models import (
    Autonomous,
    Deterministic,
    Exponential,
    Gamma,
    Gated,
    Hyperexponential,
    Lomax,
    PhaseType,
    PollingSystem,
    Queue,
    Stream,
    TwoStageGated,
    Uniform,
)
from models.gallery import katayama, looped_network
from models.methods.transform.calculus import lst
from models.methods.transform.inverted import Numerics, TimeTransform
from models.methods.transform.method import transforms
from models.methods.transform.smoothness import CdfSmoothness
from tests.assertions import assert_within
from tests.models.methods.transform.systems import at_load, changed, single, solve


def md1_cdf(rate, t):
    """Erlang's formula for the wait in an M/D/1 queue with unit services."""
    with mpmath.workdps(80):
        ends = [mpmath.mpf(rate) * (k - mpmath.mpf(t)) for k in range(int(t) + 1)]
        return float(
            (1 - mpmath.mpf(rate)) * sum(mpmath.exp(-x) * x**k / mpmath.factorial(k) for k, x in enumerate(ends))
        )


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
@pytest.mark.parametrize("t", [0, 1e-6, 0.3, 0.999, 1 - 1e-6, 1, 1 + 1e-9, 1.0001, 2, 3.5, 7, 60])
def test_cdf_at_and_near_the_corners_of_an_md1_queue(t, tol):
    found = solve(single(0.9, Deterministic(1)), cdf=[t], tol=tol)["Q1"].wait_cdf[t]
    assert_within(found, md1_cdf(0.9, t))


def steps_and_a_slope(step, chance, weight):
    """A geometric number of steps of 1 or of ``step``, or else an exponential time: its law and its true cdf."""
    times = Deterministic(1), Deterministic(step), Exponential(2)

    def transform(s):
        steps = (1 - chance) / (1 - chance * (lst(times[0], s) + lst(times[1], s)) / 2)
        return weight * steps + (1 - weight) * lst(times[2], s)

    def cdf(t):
        counts = [(i, j) for i in range(int(t) + 1) for j in range(int(t / step) + 2) if i + j * step <= t + 1e-12]
        mass = sum((1 - chance) * (chance / 2) ** (i + j) * math.comb(i + j, i) for i, j in counts)
        return weight * mass - (1 - weight) * math.expm1(-t / 2)

    return TimeTransform(transform, Numerics(1, 1e-14, 1000), CdfSmoothness(times, has_atoms=True)), cdf


@pytest.mark.parametrize("parameters", [(0.7, 0.8, 0.5), (1, 0.98, 0.9), (2**0.5, 0.9, 0.5), (0.7, 0.8, 1e-5)])
def test_cdf_at_and_near_atoms(parameters):
    for t in (0, 1 - 1e-7, 1, 1 + 1e-7, 2.03, 7, 19.5, 60):
        law, true = steps_and_a_slope(*parameters)
        found = law.cdf(t, 1e-7)
        assert_within(found, true(t))
        assert t > 3 or found.error <= 1e-7, t


def test_a_quantile_inside_a_jump_is_the_atom():
    law, true = steps_and_a_slope(0.7, 0.8, 0.5)
    found = law.quantile((true(0.99) + true(1)) / 2)
    assert_within(found, 1)
    assert found.error <= 1e-6


@pytest.mark.parametrize("level", [0.2, 0.5, 0.51, 0.9, 0.999])
def test_quantiles_of_an_mm1_queue(level):
    found = solve(single(0.5, Exponential(1)), quantiles=[level])["Q1"].wait_quantiles[level]
    assert_within(found, max(0, 2 * math.log(0.5 / (1 - level))))


def test_a_fixed_time_plus_one_with_an_infinite_density():
    """Whoever is served at Q1 waits at Q3 for exactly two switch-overs."""
    system = PollingSystem([
        Queue(arrival_rate=1, service=Deterministic(0), switchover=Deterministic(1), route={"Q3": 1}),
        Queue(service=Deterministic(0), switchover=Gamma(0.2, 0.2)),
        Queue(service=Deterministic(0), discipline=Gated()),
    ])  # fmt: skip
    for t in (0.9, 1, 1.05, 2):
        true = float(mpmath.gammainc(0.2, 0, max(t - 1, 0), regularized=True))
        assert_within(transforms(system).wait("Q3").cdf(t, 1e-3 if t != 1 else 0.5), true)


def test_a_wait_on_a_lattice():
    """In light traffic a customer waits for Q3 just the one switch-over of 2."""
    wait = transforms(katayama(1e-9)).wait("Q3")
    assert [wait.cdf(t).value for t in (1.999999, 2, 2.5)] == pytest.approx([0, 1, 1], abs=1e-7)
    assert_within(wait.quantile(0.5), 2)


def test_the_atoms_of_a_lattice_law_give_its_mean():
    wait = transforms(katayama(0.3)).wait("Q3")
    assert sum(1 - wait.cdf(t).value for t in range(150, -1, -1)) == pytest.approx(wait.mean.value, rel=1e-8)


def test_routed_and_outside_customers_together():
    system = PollingSystem([Queue(arrival_rate=1e-10, service=Deterministic(1), discipline=Gated(),
                                  switchover=Deterministic(2), route={"Q1": 0.25})])  # fmt: skip
    found = solve(system, cdf=[1, 2 - 1e-6, 2])["Q1"].wait_cdf
    for t, true in [(1, 0.375), (2 - 1e-6, 0.75 - 0.375e-6), (2, 1)]:
        assert_within(found[t], true, 1e-8)


def test_length_distribution_of_an_mm1_queue():
    chances, errors = solve(single(0.8, Exponential(1))).length_distribution("Q1")
    assert (np.abs(chances - 0.2 * 0.8 ** np.arange(len(chances))) <= errors).all()
    assert errors.max() < 1e-10 and 1 - chances.sum() < 2e-9


@pytest.mark.parametrize("switchover", [Exponential(0.02), Exponential(0.5)])
def test_fine_ripples_far_out_are_not_missed(switchover):
    """Routed customers wait a switch-over and a number of unit services, whose law is that of a plain count."""
    system = PollingSystem([
        Queue(arrival_rate=0.5, service=Deterministic(0), switchover=switchover, route={"Q2": 1}),
        Queue(service=Deterministic(1), switchover=Exponential(30)),
    ])  # fmt: skip
    exact, t = transforms(system), 40.1
    batch, _ = exact.length_at_poll("Q2").probabilities()
    ahead = (1 - np.cumsum(batch))[:41] / exact.length_at_poll("Q2").mean.value
    true = ahead @ -np.expm1((np.arange(41) - t) / switchover.mean)
    for tol in (1e-1, 1e-3):
        assert_within(transforms(system).wait("Q2").cdf(t, tol), true, 1e-9)


def blurred_steps(seed):
    """A geometric number of steps on a lattice, alone or plus an exponential time of any speed; and the true cdf."""
    rng = np.random.default_rng(seed)
    step, stay, sharp = rng.choice([0.05, 0.1, 0.25]), rng.uniform(0.3, 0.9), rng.uniform(0, 1)
    times = Deterministic(2 * step), Deterministic(5 * step), Exponential(10 ** rng.uniform(rng.choice([-11, -2]), 1))

    def transform(s):
        steps = (1 - stay) / (1 - stay * (lst(times[0], s) + lst(times[1], s)) / 2)
        return steps * (sharp + (1 - sharp) * lst(times[2], s))

    def cdf(t):
        masses = [1 - stay]
        for k in range(1, int(t / step + 1e-9) + 1):
            masses.append(stay / 2 * sum(masses[k - back] for back in (2, 5) if back <= k))
        past = (t - step * np.arange(len(masses))).clip(min=0)
        return np.dot(masses, sharp - (1 - sharp) * np.expm1(-np.where(past < 1e-12, 0, past) / times[2].mean))

    t = step * (rng.integers(2, 40) + rng.choice([0, 0, 1e-3, 0.5, 0.999]))
    return (
        TimeTransform(transform, Numerics(1, 1e-14, 10_000), CdfSmoothness(times, has_atoms=True)),
        t,
        cdf(t),
        times[2],
    )


@pytest.mark.parametrize("seed", range(30))
def test_atoms_on_a_lattice_take_few_values_of_the_transform(seed):
    distribution, t, true, blur = blurred_steps(seed)
    found = distribution.cdf(t, 1e-7)
    assert_within(found, true)
    assert blur.mean < 0.1 or found.error <= 1e-7


LONG_PRODUCTS = {
    "routing": changed(at_load(looped_network(), 0.9), switchover=Uniform(0, 1)),
    "batches": PollingSystem(
        [
            Queue(arrival_rate=0.3, service=Gamma(0.5, 1), switchover=Deterministic(0.2)),
            Queue(service=Hyperexponential([0.9, 0.1], [0.2, 8]), discipline=TwoStageGated()),
        ],
        sources=[Stream(rate=0.2, to={"Q1": 1, "Q2": 2})],
    ),
    "one busy queue": PollingSystem(
        [
            Queue(arrival_rate=0.9, service=Deterministic(1), switchover=Exponential(1)),
            Queue(arrival_rate=0.09, service=Exponential(1), discipline=Gated()),
        ]
    ),
}


@pytest.mark.parametrize("name", LONG_PRODUCTS)
def test_the_compiled_end_of_the_product_agrees_with_the_closed_forms(name, monkeypatch):
    points, found = np.array([1e-9, 1e-3, 0.02 + 0.3j, 2 + 40j, 100]), []
    for least in (0, math.inf):
        monkeypatch.setattr("models.methods.transform.branching._LONG_MEMORY", least)
        analysis = transforms(LONG_PRODUCTS[name])
        found.append([analysis.wait("Q2")(points), analysis.length_at_poll("Q1")(np.array([0.3, 0.999]))])
        assert (analysis._cycle._compiled is None) == (least > 0)
    for compiled, closed in zip(*found, strict=True):
        assert compiled == pytest.approx(closed, abs=2e-14)


def one_plus(time):
    """The wait at the third queue is 1 plus this time."""
    first = Queue(arrival_rate=1, service=Deterministic(0), switchover=Deterministic(1), route={"Q3": 1})
    others = Queue(service=Deterministic(0), switchover=time), Queue(service=Deterministic(0), discipline=Gated())
    return transforms(PollingSystem([first, *others])).wait("Q3")


@pytest.mark.parametrize(
    ("time", "past", "true"),
    [
        (Gamma(100, 0.01), 0.005, stats.gamma.cdf(0.005, 100, scale=1e-4)),
        (Gamma(1000, 0.03), 0.03, stats.gamma.cdf(0.03, 1000, scale=3e-5)),
        (Gamma(30, 0.02), 0.015, stats.gamma.cdf(0.015, 30, scale=0.02 / 30)),
        (Gamma(0.1, 1e-6), 4.1e-5, stats.gamma.cdf(4.1e-5, 0.1, scale=1e-5)),
        (Lomax(3.5, 2.5e-6), 4.1e-5, stats.lomax.cdf(4.1e-5, 3.5, scale=2.5e-6)),
    ],
)
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_a_steep_rise_after_a_fixed_time_is_not_taken_for_a_jump(time, past, true, tol):
    assert_within(one_plus(time).cdf(1 + past, tol), true)


def test_the_timers_count_among_the_times_that_blur_a_jump():
    visit = {"service": Exponential(1), "discipline": Autonomous(Exponential(1e-3))}
    system = PollingSystem([Queue(arrival_rate=1e-9, switchover=Deterministic(1), **visit), Queue(**visit)])
    assert_within(transforms(system).cycle_time("Q1").cdf(1.001), stats.gamma.cdf(1, 2))


def test_a_fast_loop_of_phases_keeps_its_digits():
    rate, s = 1e7, np.array([1e-3, 0.5 + 2j])
    looping = PhaseType([1, 0], [[-rate, rate], [rate - 3, -rate]])
    assert looping.lst(s) == pytest.approx(3 * rate / (s**2 + 2 * rate * s + 3 * rate), rel=1e-14, abs=0)
