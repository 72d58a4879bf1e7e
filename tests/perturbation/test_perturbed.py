import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

import mc
from perturbation import Perturbed, Series, check_lyapunov
from tests.perturbation.chains import generator, random_pair, two_queues


def close(a, b):
    return np.abs(a - b).max() <= 1e-10 * max(1, np.abs(b).max())


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 3))
def test_the_matrices_meet_their_definitions(seed, classes, transients):
    g0, g1 = random_pair(seed, classes, transients)
    p, one = Perturbed.from_matrices(g0, g1), np.eye(len(g0))
    assert (len(p.classes()), len(p.transient_states)) == (classes, transients)
    operators = p.ending_chances, p.unperturbed_deviation, p.aggregated_deviation, p.multiplier
    v, gamma, w, h, phi, u = (each.toarray() for each in (p.class_laws, p.aggregated_generator, *operators))
    assert np.abs(w @ v - expm(1e4 * g0)).max() < 1e-9
    assert close(gamma, v @ g1 @ w)
    assert close(g0 @ h, w @ v - one) and close(h @ g0, w @ v - one) and close(v @ h, 0) and close(h @ w, 0)
    limit = np.tile(p.limit @ w, (classes, 1))
    assert close(gamma @ phi, limit - np.eye(classes)) and close(limit @ phi, 0) and close(phi @ limit, 0)
    assert close(u, g1 @ h @ (one + g1 @ w @ phi @ v))
    for operator, dense in zip(operators, (w, h, phi, u), strict=True):
        assert close(np.eye(len(dense)) @ operator, dense)


def test_many_classes_with_transient_states():
    g0, g1 = random_pair(1, 40, 25)
    p = Perturbed.from_matrices(g0, g1)
    assert close(p.aggregated_generator.toarray(), p.class_laws @ g1 @ p.ending_chances.toarray())


def test_the_closed_forms_of_the_paper():
    p = Perturbed.from_process(two_queues((0.5, 0.3), 2.0), mc.Box(a=4, b=4))
    s = p.unperturbed.states
    assert close(p.unperturbed_deviation.toarray(), -p.unperturbed.generator().toarray() / 4)  # (7.17)
    weights = 0.5**s.a * 0.3**s.b * np.where(s.k, 0.4, 0.6)  # (7.12)
    assert close(p.limit, weights / weights.sum())


def test_a_class_whose_first_state_is_very_unlikely():
    drifting = generator(np.eye(60, k=1) + 0.1 * np.eye(60, k=-1))
    swap = generator(np.kron([[0, 1], [3, 0]], np.eye(60)))
    expansion = mc.solve(Series(Perturbed.from_matrices(block_diag(drifting, drifting), swap), 3), tol=1e-12)
    assert expansion.law().pi[[59, 119]] == pytest.approx([0.9 * 0.75, 0.9 * 0.25], rel=1e-12)
    assert expansion.radius.value == np.inf


def test_a_reducible_aggregated_chain_is_named():
    """States 0 and 3 reach each other only by two jumps of G1 in a row."""
    g0, g1 = np.zeros((4, 4)), np.zeros((4, 4))
    g0[1, 0] = g0[2, 3] = g1[0, 1] = g1[1, 3] = g1[3, 2] = g1[2, 0] = 1
    with pytest.raises(mc.InputError, match=r"aggregated chain is reducible.*state 0 with state 3"):
        mc.solve(Series(Perturbed.from_matrices(generator(g0), generator(g1))))


def test_bad_input_is_named():
    g = generator([[0, 1], [0, 0]])
    for g1, cause in [(np.zeros((3, 3)), "G1 has 3"), (np.eye(2), "must sum to 0"), (-g[::-1, ::-1], "cannot lower")]:
        with pytest.raises(mc.InputError, match=cause):
            Perturbed.from_matrices(g, g1)
    with pytest.raises(mc.InputError, match="at eps = 2 it must still be a rate"):
        mc.solve(Series(Perturbed.from_matrices(g, -g), at=2))
    with pytest.raises(mc.InputError, match="several closed classes"):
        mc.solve(Series(Perturbed.from_matrices(g, -g), at=1))
    with pytest.raises(mc.InputError, match="no event of the process is scaled"):
        Series(mc.Process({"n": 0}, [mc.Event(1.0, {"n": 1})]))
    with pytest.raises(mc.InputError, match="instant"):
        Series(mc.Process({"n": 0}, [mc.Event(1.0, {"n": 1}, instant=True, scaled=True)]))


def test_the_constants_of_section_7_2():
    """With arrival rates 0.06 and 0.05, service rates 0.2 and 0.4, and the server leaving at rates 0.08 and 0.12."""
    whole = Perturbed.from_process(two_queues((0.5, 0.3125), 1.0), mc.Box(a=25, b=25))
    p = Perturbed.from_matrices(
        whole.unperturbed.generator() / 5, (whole.at(1).generator() - whole.at(0).generator()) / 5
    )
    s, (z1, z2) = whole.unperturbed.states, np.sqrt([2, 3.2])
    printed = check_lyapunov(p, z1**s.a * z2**s.b)
    assert printed.rate == 1
    assert printed.unperturbed.delta == pytest.approx(1 - 0.08 * 0.12 / 0.2)
    assert printed.unperturbed.b == pytest.approx(1 - printed.unperturbed.delta + 0.08**2 / 0.12)
    assert printed.aggregated.delta == pytest.approx(1 + 0.06 * (z1 - 1) + 0.12 * (1 / z1 - 1) + 0.05 * (z2 - 1))
    assert not printed.holds
    assert printed.norm == pytest.approx(0.06 * (1 + z1) + 0.05 * (1 + z2) + 0.4 * (1 + 1 / z2))

    u, gap = z1**s.a + z2**s.b, (0.12**0.5 - 0.06**0.5) ** 2
    b = 0.12 * (1 - 1 / z1) + 0.16 * (1 - 1 / z2)
    corrected = check_lyapunov(p, u, exceptions=u <= 2 * b / gap)
    assert corrected.holds and corrected.aggregated.delta <= 1 - gap / 2 and corrected.aggregated.b <= b
    assert 0 < corrected.guaranteed_radius < corrected.observed_radius.value


@pytest.mark.parametrize("seed", range(6))
def test_the_guaranteed_radius_bounds_the_norm_of_u(seed):
    p = Perturbed.from_matrices(*random_pair(seed, 1 + seed % 3, seed % 2 * 2))
    conditions = check_lyapunov(p, 1.0, class_weights=1.0)
    assert 0 < conditions.guaranteed_radius * np.abs(p.multiplier.toarray()).sum(axis=1).max() <= 1
