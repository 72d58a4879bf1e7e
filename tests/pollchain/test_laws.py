"""Laws that every answer must obey, from the model file to the JSON, on seeded random models."""

import random

import pytest

from mc import Estimate
from tests.pollchain.running import pollchain, saved

DISCIPLINES = ['"exhaustive"', '"gated"', '{ name = "k-limited", k = 1 }']


def drawn(seed):
    chance = random.Random(seed)
    return [
        {
            "name": name,
            "rate": chance.uniform(0.05, 0.15),
            "k": chance.randint(1, 2),
            "service": chance.uniform(0.5, 1.2),
            "switch": chance.uniform(0.1, 0.6),
            "discipline": DISCIPLINES[(seed + i * (1 + seed // 3)) % 3],
        }
        for i, name in enumerate("ab")
    ]


def solved(folder, queues, unit=1.0):
    text = "".join(
        f'[[queue]]\nname = "{q["name"]}"\narrival_rate = {q["rate"] / unit}\ndiscipline = {q["discipline"]}\n'
        f'service = {{ dist = "erlang", k = {q["k"]}, mean = {q["service"] * unit} }}\n'
        f'switchover = {{ dist = "exponential", mean = {q["switch"] * unit} }}\n'
        for q in queues
    )
    answer = pollchain("solve", saved(folder, text), "--json").json["queues"]
    return {name: {measure: Estimate(**e) for measure, e in measures.items()} for name, measures in answer.items()}


def agree(first, second):
    difference = first - second
    return abs(difference.value) <= difference.error + 1e-13 * abs(first.value)


@pytest.mark.parametrize("seed", range(6))
def test_relabelling_rescaling_little_and_pseudo_conservation(tmp_path, seed):
    queues, unit = drawn(seed), 1000.0 if seed % 2 else 0.001
    answer = solved(tmp_path, queues)
    other = solved(tmp_path, [q | {"name": q["name"] * 2} for q in reversed(queues)], unit)
    for q in queues:
        own, twin = answer[q["name"]], other[q["name"] * 2]
        assert agree(own["mean_length"], twin["mean_length"]) and agree(own["mean_wait"] * unit, twin["mean_wait"])
        assert agree(own["mean_length"], q["rate"] * own["mean_sojourn"])

    # Boxma and Groenendijk's pseudo-conservation law, for exhaustive, gated and 1-limited queues.
    loads = [q["rate"] * q["service"] for q in queues]
    load, switch = sum(loads), sum(q["switch"] for q in queues)
    cycle, weighted = switch / (1 - load), 0.0
    work = load * sum(q["rate"] * q["service"] ** 2 * (1 + 1 / q["k"]) for q in queues) / (2 * (1 - load))
    work += load * (switch**2 + sum(q["switch"] ** 2 for q in queues)) / (2 * switch)
    work += cycle * (load**2 - sum(each**2 for each in loads)) / 2
    for q, each in zip(queues, loads, strict=True):
        work += cycle * each**2 * ("exhaustive" not in q["discipline"])
        weighted += each * (1 - q["rate"] * cycle * ("limited" in q["discipline"])) * answer[q["name"]]["mean_wait"]
    assert agree(weighted, work)
