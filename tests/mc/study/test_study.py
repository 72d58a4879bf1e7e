"""Shapes and schemes against dense algebra, and the decay of the error against theory."""

import math

import numpy as np
import pytest

import mc
from mc import study
from tests.mc.study.queues import birth_death, independent, interrupted, length

LOAD = 0.8


@pytest.fixture(scope="module")
def mm1():
    return mc.solve(study.Study(birth_death(LOAD), [20, 40, 60, 80], ["box"], truth={"n": 4.0}, n=length))


def rows_of(findings, **wanted):
    return [row for row in findings.rows if all(getattr(row, key) == value for key, value in wanted.items())]


def test_the_true_error_and_the_distance_of_mm1_are_the_closed_forms(mm1):
    for row in rows_of(mm1, scheme="block"):
        beyond = LOAD ** (row.size + 1)
        assert row.states == row.size + 1
        assert abs(row.true_error - (row.size + 1) * beyond / (1 - beyond)) <= row.resolution
        assert abs(row.distance - beyond) <= mm1.distance_error


@pytest.mark.parametrize("scheme", ["block", "first-column", "last-column", "linear", "quasi-stationary", "censored"])
def test_the_error_of_mm1_decays_at_the_rate_of_the_load(mm1, scheme):
    assert mm1.curve("box", scheme).rate == pytest.approx(LOAD, abs=0.003)


def test_the_error_of_the_autonomous_queue_decays_at_the_rate_of_its_tail():
    """The rate is the root z < 1 of det(up + z local + z^2 down) = 0, for the two places of the server."""
    arrival, leaving, returning = 0.3, 0.4, 0.6
    here, away = [1, -(arrival + 1 + leaving), arrival], [-(arrival + returning), arrival]
    roots = np.roots(np.polysub(np.polymul(here, away), [leaving * returning, 0, 0]))
    process, mean = interrupted(arrival, leaving, returning)
    findings = mc.solve(study.Study(process, [20, 30, 40], ["box"], ["block"], {"n": mean}, n=length))
    assert findings.curve("box", "block").rate == pytest.approx(roots[roots < 0.999].max(), rel=0.002)


def test_the_estimate_and_the_proof_cover_the_true_error(mm1):
    for row in mm1.rows:
        assert row.true_error <= row.estimated_error <= 15 * row.true_error
        assert row.true_error - row.resolution <= row.proved_bound


@pytest.mark.parametrize("accuracy, is_extrapolated", [(1e-4, False), (1e-12, True)])
def test_the_size_needed(mm1, accuracy, is_extrapolated):
    size = next(n for n in range(1, 999) if (n + 1) / (LOAD ** -(n + 1) - 1) <= 4 * accuracy)
    need = mm1.curve("box", "block").needed(accuracy)
    assert (need.size, need.states, need.is_extrapolated) == (size, size + 1, is_extrapolated)


def test_each_scheme_against_dense_algebra():
    process, size = independent(a=0.6, b=0.3), 4
    leaning = study.Linear(lambda s: s.a, name="leaning")
    schemes = ["block", "first-column", "last-column", "linear", leaning, "quasi-stationary", "censored"]
    findings = mc.solve(study.Study(process, [size], ["box"], schemes, certify=False, a=lambda s: s.a))

    def killed(load):
        return load * np.eye(size + 1, k=1) + np.eye(size + 1, k=-1) - np.diag([load] + [1 + load] * size)

    inside = np.kron(killed(0.6), np.eye(size + 1)) + np.kron(np.eye(size + 1), killed(0.3))
    a, b = np.divmod(np.arange(len(inside)), size + 1)
    values, vectors = np.linalg.eig(inside.T)
    returns = {"first-column": a + b == 0, "last-column": a + b == 2 * size, "linear": a >= 0, "leaning": a}
    laws = {name: np.linalg.solve(inside.T, where) for name, where in returns.items()}
    laws["quasi-stationary"] = vectors[:, values.real.argmax()].real
    laws["block"] = laws["censored"] = 0.6**a * 0.3**b
    assert {row.scheme: row.value for row in findings.rows} == pytest.approx(
        {name: law @ a / law.sum() for name, law in laws.items()}, rel=1e-9
    )
    assert min(findings.rows, key=lambda row: row.distance).distance == pytest.approx(
        1 - (1 - 0.6**5) * (1 - 0.3**5), 1e-4
    )


def test_the_shapes_and_their_ranking():
    disc = study.Predicates("disc", lambda s, size: s.a**2 + s.b**2 <= size**2)
    shapes = ["box", study.Totals(b=2), "level-set", disc]
    measures = {"a": lambda s: s.a, "b": lambda s: s.b}
    findings = mc.solve(study.Study(independent(a=0.7, b=0.2), [4, 30, 50], shapes, ["block"], **measures))
    assert [row.states for row in rows_of(findings, size=4, measure="a") if row.shape != "level-set"] == [25, 9, 17]
    assert [curve.shape for curve, _ in findings.ranking(1e-6)] == ["level-set", "total", "disc", "box"]
    assert findings.sources["a"].startswith("a chain of")
    assert abs(findings.truth["a"].value - 7 / 3) <= findings.truth["a"].error < 1e-8
    assert all((row.proved_bound is not None) == (row.shape == "box") for row in findings.rows)


def test_a_users_own_scheme():
    class Uniform(study.Scheme):
        name = "uniform"

        def law(self, chain, tools):
            return mc.solve(mc.Stationary(mc.build(birth_death(1.0), mc.Box(n=chain.size - 1))))

    (row,) = mc.solve(study.Study(birth_death(0.5), [10], ["box"], [Uniform()], n=length)).rows
    assert (row.value, row.estimated_from) == (pytest.approx(5), "pilot")
    assert 4 <= row.estimated_error < 4.01


def test_without_a_certificate_the_reason_is_noted():
    findings = mc.solve(study.Study(birth_death(3.0, length), [8], ["box"], ["block"], n=lambda s: np.sqrt(s.n)))
    assert findings.rows[0].proved_bound is None
    assert "no certificate" in findings.notes[0]


def test_errors_below_the_resolution_are_not_fitted():
    findings = mc.solve(study.Study(birth_death(0.5), [10, 20, 200], ["box"], ["block"], certify=False, n=length))
    curve = findings.curve("box", "block")
    assert curve.is_resolved.tolist() == [True, True, False]
    assert curve.rate == pytest.approx(0.5, rel=1e-3)
    assert curve.needed(1e-8).size == next(n for n in range(99) if (n + 1) * 0.5 ** (n + 1) <= 1e-8)


def test_a_finite_process_has_no_error_once_it_fits():
    findings = mc.solve(study.Study(birth_death(2.0, capacity=6), [1, 3, 6], n=length))
    assert all(row.true_error <= row.resolution < 1e-12 for row in rows_of(findings, size=6))
    assert all(row.true_error <= row.estimated_error < math.inf for row in findings.rows)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sizes": []}, "positive whole numbers"),
        ({"sizes": [2.5]}, "positive whole numbers"),
        ({"shapes": ["bax"]}, "did you mean 'box'"),
        ({"schemes": [study.Linear(), study.Linear(length)]}, "two schemes are named 'linear'"),
        ({"schemes": [study.Linear(lambda s: s.n > 9)]}, "zero in the whole truncation"),
        ({"shapes": [study.Totals(m=1)]}, "no coordinate"),
        ({"truth": {"m": 1.0}}, "no measure"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mc.InputError, match=message):
        mc.solve(study.Study(birth_death(0.5), **{"sizes": [5], **options}, n=length))
