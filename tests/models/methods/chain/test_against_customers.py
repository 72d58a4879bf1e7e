"""Seeded random mixes of every concept, with users' rules, against a model that follows each customer."""

from functools import partial

import numpy as np
import pytest

import mc
from examples.adaptive_polling import Adaptive
from examples.balking import Balking
from examples.binomial_gated import BinomialGated
from examples.decrementing import Decrementing
from examples.minimum_green import MinimumGreen
from examples.threshold import Threshold
from models.files.plugins import Plugins
from models.files.tables import build_system
from models.process.events import polling_process
from models.process.layout import Layout
from tests.assertions import assert_within
from tests.mc.building.both_ways import assert_same, by_runs, state_by_state
from tests.models.methods.chain.by_customer import ByCustomer

PLUGINS = Plugins.given([Adaptive, Balking, BinomialGated, Decrementing, MinimumGreen, Threshold])
TIMER = {"dist": "exponential", "mean": 1.5}
DISCIPLINES = [
    {"name": "exhaustive"},
    {"name": "gated"},
    {"name": "k-limited", "k": 2},
    {"name": "globally-gated"},
    {"name": "two-stage-gated"},
    {"name": "kappa-gated", "kappa": 2},
    {"name": "probabilistically-limited", "probs": [0.6, 0.4]},
    {"name": "deficit-round-robin", "quantum": 3, "cost": 2},
    {"name": "time-limited", "timer": TIMER, "interrupted": "finish"},
    {"name": "time-limited", "timer": TIMER, "interrupted": "resume"},
    {"name": "autonomous", "timer": TIMER, "interrupted": "finish"},
    {"name": "minimum-green", "timer": TIMER},
    {"name": "binomial-gated", "p": 0.6},
    {"name": "decrementing"},
    {"name": "threshold", "watch": "Q2", "limit": 2},
]
ORDERS = [
    {"name": "cyclic"},
    {"name": "table", "visits": ["Q1", "Q2", "Q2"]},
    {"name": "elevator"},
    {"name": "adaptive"},
    {"name": "longest-queue"},
    {"name": "skip-empty"},
    {"name": "stations", "groups": [["Q1", "Q2"]]},
]
SOURCES = [
    {"rate": 0.2, "to": {"Q1": 1, "Q2": 1}, "batch": [0.7, 0.3]},
    {"rate": 0.1, "rate_at": {"Q1": 0.5}, "rate_after": {"Q2": 0.3}, "to": {"Q2": 1}},
    {"D0": [[-0.7, 0.1], [0.2, -0.35]], "D1": [[0.4, 0.2], [0.05, 0.1]], "to": {"Q1": 1}},
    {"rate": 0.3, "choose": {"name": "shortest", "among": ["Q1", "Q2"]}, "batch": [0.5, 0.5]},
    {"name": "balking", "queue": "Q2", "rate": 0.4, "keeps": 0.5},
]


def random_document(seed):
    """The first discipline and the order go through their lists with the seed; all else is drawn."""
    rng = np.random.default_rng(seed)

    def time(low, high):
        return {"dist": "exponential", "mean": rng.uniform(low, high)}

    def sometimes(share, **keys):
        return keys if rng.random() < share else {}

    has_orbit, order = rng.random() < 0.25, ORDERS[seed % len(ORDERS)]
    rules = [DISCIPLINES[seed % len(DISCIPLINES)], DISCIPLINES[rng.integers(len(DISCIPLINES) - 1)]]
    if order["name"] in (
        "longest-queue",
        "skip-empty",
        "stations",
    ):  # they would return for ever to those who must wait
        rules = [DISCIPLINES[1] if rule["name"] in ("globally-gated", "threshold") else rule for rule in rules]
    queues = [
        {"name": f"Q{i + 1}", "arrival_rate": rng.uniform(0.1, 0.4), "service": time(0.5, 1.2), "discipline": rule}
        | {
            "switchover": time(0.2, 0.6),
            "switchover_to": {f"Q{i + 1}": time(0.1, 0.2)},
            "capacity": 3 - (i or has_orbit),
        }
        | sometimes(0.4, patience=time(1, 4), abandon_to=sometimes(0.5, Q1=0.2, Q2=0.3))
        | sometimes(0.3, route={"Q1": 0.2, "Q2": 0.25})
        | sometimes(0.3, service_batch=2)
        for i, rule in enumerate(rules)
    ]
    queues[0] |= sometimes(0.3, overflow="Q2")
    if has_orbit:
        queues[1]["overflow"] = "orbit"
        queues.append({"name": "orbit", "patience": time(1, 2), "abandon_to": {"Q2": 0.8}, "capacity": 1})
    server = {"order": order} | sometimes(0.3, park={"at": "Q1", "wake_at": int(rng.integers(1, 3))})
    return {"server": server, "queue": queues} | sometimes(0.7, source=[SOURCES[rng.integers(len(SOURCES))]])


@pytest.mark.parametrize("seed", range(15))
def test_every_measure(seed):
    document = random_document(seed)
    other, system = ByCustomer(document), build_system(document, PLUGINS)
    truths = [other.measures(i, 2.5) for i in range(len(system.queues))]
    answer = mc.solve(system.ask(*(key for key in truths[0] if "cdf" not in key), cdf=[2.5]), "chain", 1e-9)
    for name, truth in zip(system.names, truths, strict=True):
        assert answer[name].labelled().keys() == truth.keys()
        for label, estimate in answer[name].labelled().items():
            assert_within(estimate, truth[label], 1e-11 * abs(truth[label]))


@pytest.mark.parametrize("seed", range(15))
def test_runs_give_the_same_chain_as_single_states(seed):
    document = random_document(seed)
    for queue in document["queue"][:2]:
        del queue["capacity"]
        queue.pop("overflow", None)
    process = polling_process(Layout(build_system(document, PLUGINS)))
    build = partial(mc.build, process, mc.Box(n1=9, n2=11) & mc.Total(15, n1=1, n2=1))
    assert_same(by_runs(build), state_by_state(build))
