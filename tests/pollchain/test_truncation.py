import csv

import pytest

from tests.pollchain.running import VACATIONS, pollchain, saved, vacation_wait

QUICK = ("--sizes", "8,12,16", "--shapes", "box", "--schemes", "block,first-column")


def test_json_csv_and_plot(tmp_path):
    files = "--out", tmp_path / "rows.csv", "--plot", tmp_path / "errors.svg"
    ran = pollchain("truncation", saved(tmp_path), *QUICK, "--json", *files)
    assert (ran.status, ran.json["format"]) == (0, 1)
    rows = ran.json["rows"]
    assert len(rows) == 3 * 2 * 3
    for row in (row for row in rows if row["measure"] == "mean_wait"):
        assert (row["shape"], row["queue"]) == ("box", "Q1")
        assert row["true_error"] == pytest.approx(abs(row["value"] - vacation_wait()), abs=1e-12)
        assert row["true_error"] <= min(row["estimated_error"], row["proved_bound"] + row["resolution"])
    assert {truth["source"] for truth in ran.json["truth"]} == {"an exact transform"}
    assert ran.json["ranking"][0]["decay_rate"] == pytest.approx(0.3, rel=0.03)
    with (tmp_path / "rows.csv").open() as file:
        assert [(row["scheme"], float(row["value"])) for row in csv.DictReader(file)] == [
            (row["scheme"], row["value"]) for row in rows
        ]
    assert "proved bound" in (tmp_path / "errors.svg").read_text()


def test_the_table_names_the_truth_and_the_winner(tmp_path):
    worst, every = (pollchain("truncation", saved(tmp_path), *QUICK, "--no-certify", *more) for more in ([], ["--all"]))
    assert "an exact transform" in worst.out
    assert "fewest states: shape box, scheme block" in worst.out
    assert [ran.out.count("Q1.mean_") for ran in (worst, every)] == [6, 18]


def test_weights(tmp_path):
    model = saved(tmp_path, VACATIONS)
    ran = pollchain("truncation", model, "--sizes", 9, "--shapes", "box,total", "--weights", 3, "--json")
    small = pollchain("truncation", model, "--sizes", 3, "--shapes", "box", "--json")
    totals = [row["value"] for row in ran.json["rows"] if row["shape"] == "total"]
    assert totals == pytest.approx([row["value"] for row in small.json["rows"]], rel=1e-9)


def test_a_size_past_the_memory_keeps_the_smaller_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("POLLCHAIN_MEMORY_GB", "0.01")
    ran = pollchain("truncation", saved(tmp_path), "--sizes", "5,1000000", "--shapes", "box", "--no-certify", "--json")
    assert (ran.status, {row["size"] for row in ran.json["rows"]}) == (3, {5})
    assert "size 1000000 is out of reach" in ran.err


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("--sizes", "5,x"), "--sizes takes whole numbers"),
        (("--sizes", "0"), "positive whole numbers"),
        (("--schemes", "blok"), "did you mean 'block'"),
        (("--weights", "1,2"), "one weight for each of the 1 queues"),
        (("--weights", "-1"), "must be a positive number"),
        (("--accuracy", "0"), "--accuracy must be a positive number"),
        (("--out", "missing/rows.csv"), "does not exist"),
    ],
)
def test_bad_input(tmp_path, arguments, message):
    ran = pollchain("truncation", saved(tmp_path), *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
