"""How the jumps that would leave a truncation are shared among its faces, against a product form."""

import numpy as np
import pytest

import mc
from mc.adaptive.boundary import TruncationBoundary
from mc.truncation import Total
from tests.mc.study.queues import independent


def boundary_of(process, truncation):
    pi = mc.solve(mc.Stationary(chain := mc.build(process, truncation)), "gth").pi
    return TruncationBoundary(chain, pi, np.zeros(chain.size))


def test_a_face_of_a_box_has_the_flux_of_its_own_queue():
    boundary = boundary_of(independent(a=0.5, b=0.8), mc.Box(a=6, b=9))
    assert boundary.reaches == {("a", +1): 6, ("b", +1): 9} and not (boundary.exhausted or boundary.is_overshot)
    for name, load, top in (("a", 0.5, 6), ("b", 0.8, 9)):
        full = load**top * (1 - load) / (1 - load ** (top + 1))
        assert boundary.fluxes[name, +1].rate == pytest.approx(load * full)


def test_the_faces_of_a_cut_corner_share_all_of_its_flux():
    boundary = boundary_of(independent(a=0.5, b=0.5), Total(8, a=1, b=1))
    masses = np.arange(1, 10) * 0.5 ** np.arange(9)
    assert [flux.rate for flux in boundary.fluxes.values()] == pytest.approx([masses[-1] / masses.sum() / 2] * 2)
    assert [flux.pace for flux in boundary.fluxes.values()] == pytest.approx([1, 1])


def test_a_long_jump_downwards_costs_the_cube_of_its_overshoot():
    events = [mc.Event(0.1, {"x": -4}), mc.Event(1.0, to={"x": 0}, when=lambda s: s.x < 0)]
    boundary = boundary_of(mc.Process({"x": 0}, events), mc.Box(x=(-8, 0)))
    ((face, flux),) = boundary.fluxes.items()
    assert face == ("x", -1) and boundary.is_overshot
    assert flux.flows[1] == pytest.approx(4 * flux.rate)
    assert flux.costs == pytest.approx(flux.flows * (12 / 9) ** 3)
