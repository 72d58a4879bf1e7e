import pytest

import mc
import models
from models import Erlang, Exponential, PollingSystem, Queue
from models.sensitivity import sensitivities

MIXED = PollingSystem(
    [
        Queue(
            interarrival=Erlang(2, 4.0),
            service=Erlang(2, 0.7),
            discipline=models.TimeLimited(Exponential(1.5)),
            switchover=Exponential(0.3),
            next={"Q1": 0.2, "Q2": 0.8},
            switchover_to={"Q1": Exponential(0.3)},
            route={"Q2": 0.5},
            capacity=2,
        ),
        Queue(service=Exponential(0.5), discipline=models.KLimited(2), capacity=2),
    ]
)


@pytest.mark.parametrize("method", ["deviation", "differences"])
def test_the_single_queue_with_vacations(method):
    """The mean length is rho / (1 - rho) + rate x vacation."""
    system = PollingSystem([Queue(arrival_rate=0.4, service=Exponential(2.0), switchover=Exponential(3.0))])
    exact = {"Q1.arrival_rate": 2 / 0.2**2 + 3, "Q1.service.mean": 0.4 / 0.2**2, "Q1.switchover.mean": 0.4}
    found = sensitivities(system, 1e-7, method)["Q1"]
    assert list(found) == list(exact)
    for path, truth in exact.items():
        assert abs(found[path].value - truth) <= found[path].error <= 1e-7 * truth


def test_every_kind_of_parameter_against_finite_differences():
    ours, theirs = sensitivities(MIXED, 1e-9), sensitivities(MIXED, 1e-2, "differences")
    assert ours.diagnostics.method == "deviation"
    assert list(ours["Q1"]) == [
        "Q1.interarrival.mean",
        "Q1.service.mean",
        "Q1.discipline.timer.mean",
        "Q1.switchover_to.Q1.mean",
        "Q1.switchover.mean",
        "Q2.arrival_rate",
        "Q2.service.mean",
    ]
    for a, b in zip(ours.records(), theirs.records(), strict=True):
        assert a["value"] and abs(a["value"] - b["value"]) <= a["error"] + b["error"]


def test_a_queue_without_customers_against_the_transform():
    queues = [Queue(arrival_rate=rate, service=Exponential(1), switchover=Exponential(0.5)) for rate in (0.4, 0)]
    ours, theirs = (sensitivities(PollingSystem(queues), 1e-5, method) for method in ("deviation", "differences"))
    assert ours["Q2"]["Q2.arrival_rate"].value > 1 and ours["Q1"]["Q2.service.mean"].value == 0
    for a, b in zip(ours.records(), theirs.records(), strict=True):
        assert abs(a["value"] - b["value"]) <= a["error"] + b["error"]


def test_times_that_no_chain_has():
    """Pollaczek and Khinchine: rho + rho^2 / (2 (1 - rho))."""
    found = sensitivities(PollingSystem([Queue(arrival_rate=0.5, service=models.Deterministic(1.0))]))
    slope = found["Q1"]["Q1.service.mean"]
    assert abs(slope.value - 0.5 * 2.5) <= slope.error < 1e-6


def test_refusals_name_their_cause():
    with pytest.raises(mc.UnstableError):
        sensitivities(PollingSystem([Queue(arrival_rate=2, service=Exponential(1))]))
    with pytest.raises(mc.InputError, match="infinite"):
        sensitivities(PollingSystem([Queue(arrival_rate=0.1, service=models.Lomax(1.5, 1.0))]))
