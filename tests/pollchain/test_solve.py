import json
import math
from pathlib import Path

import pytest

import mc
from mc import AccuracyError, Estimate
from tests.models.files import plugin_files
from tests.pollchain.fixed_method import offer
from tests.pollchain.running import VACATIONS, pollchain, saved, vacation_wait

SAMPLE = json.loads((Path(__file__).parent / "solve-format-1.json").read_text())


def keys_of(result):
    """Every path of keys into a JSON value."""
    if isinstance(result, list):
        return keys_of(result[0]) if result else set()
    return (
        {(key, *rest) for key in result for rest in {(), *keys_of(result[key])}} if isinstance(result, dict) else set()
    )


def test_json_has_the_closed_form_and_every_key_of_format_1(tmp_path):
    ran = pollchain("solve", saved(tmp_path), "--json", "--tol", "1e-9", "--method", "chain")
    wait = ran.json["queues"]["Q1"]["mean_wait"]
    assert (ran.status, ran.json["format"], ran.json["method"]) == (0, 1, "chain")
    assert abs(wait["value"] - vacation_wait()) <= wait["error"] <= 1e-9
    assert wait["value"] == pytest.approx(SAMPLE["queues"]["Q1"]["mean_wait"]["value"])
    assert keys_of(SAMPLE) <= keys_of(ran.json)


def test_the_table_shows_only_the_digits_that_hold(tmp_path, monkeypatch):
    offer(monkeypatch, set=Estimate(1.23456789, 3e-5))
    ran = pollchain("solve", saved(tmp_path), "--tol", "1e-3")
    assert "Q1      1.2346 ± 7e-05\n" in ran.out
    assert (ran.status, ran.err) == (0, "note: a remark\n")


def test_an_infinite_value_is_valid_json(tmp_path, monkeypatch):
    offer(monkeypatch, Infinity=Estimate(math.inf, 0.0))
    result = pollchain("solve", saved(tmp_path), "--json").json
    assert (result["method"], result["queues"]["Q1"]["mean_wait"]["value"]) == ("Infinity", math.inf)


@pytest.mark.parametrize(
    ("outcome", "status", "printed", "message"),
    [
        (Estimate(2.5, 0.04), 3, "2.5 ± 4e-02", "not 1e-06"),
        (AccuracyError("too large"), 3, "", "too large"),
        (MemoryError(), 3, "", "out of memory"),
        (KeyboardInterrupt(), 130, "", "interrupted"),
        ("it is shy", 2, "", "set: it is shy"),
    ],
)
def test_exit_statuses(tmp_path, monkeypatch, outcome, status, printed, message):
    offer(monkeypatch, set=outcome)
    ran = pollchain("solve", saved(tmp_path))
    assert (ran.status, printed in ran.out, bool(ran.out), message in ran.err) == (status, True, bool(printed), True)


def test_a_certified_box_is_as_wide_as_it_is_unless_tol_is_given(tmp_path, monkeypatch):
    offer(monkeypatch, set=Estimate(2.5, 1.0, "bound"))
    command = ["solve", saved(tmp_path), "--certify", "--box", 5]
    assert (pollchain(*command).status, pollchain(*command, "--tol", 1e-6).status) == (0, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--measures", "mean_wiat"], "did you mean 'mean_wait'"),
        (["--method", "chian"], "did you mean 'chain'"),
        (["--cdf", "1;2"], "--cdf takes numbers"),
        (["--quantiles", "95"], "between 0 and 1"),
        (["--tol", "-1"], "tol must be a positive"),
        (["--box", "0"], "box must be"),
        (["--box", "many"], "--box"),
        (["--plot", "no/such/folder.png"], "does not exist"),
        (["--plot", "plot.doc"], ".png"),
        (["--plugin", "none.py"], "plug-in none.py: cannot read"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    ran = pollchain("solve", saved(tmp_path), *arguments)
    assert (ran.status, ran.out, message in ran.err) == (2, "", True)


def test_an_unstable_model_is_refused(tmp_path):
    ran = pollchain("solve", saved(tmp_path, VACATIONS.replace("0.3", "1.3")))
    assert (ran.status, ran.out, "unstable" in ran.err) == (2, "", True)


def test_a_plugin_is_solved_like_its_built_in_twin_and_what_it_prints_is_no_result(tmp_path):
    model, plugin = plugin_files.write(tmp_path, plugin_files.PLUGIN + "print('hello')\n")
    twin = saved(tmp_path, plugin_files.MODEL.replace('"At-Most", most', '"k-limited", k'), "twin.toml")
    ours, theirs = (
        pollchain("solve", path, "--plugin", plugin, "--json").json["queues"]["Q1"] for path in (model, twin)
    )
    assert ours["mean_wait"]["value"] == pytest.approx(theirs["mean_wait"]["value"], rel=2e-6)


def test_an_exception_in_a_plugin_names_its_line(tmp_path):
    model, plugin = plugin_files.write(tmp_path, plugin_files.PLUGIN.replace("self.most", "self.mots"))
    ran = pollchain("solve", model, "--plugin", plugin)
    assert (ran.status, "mine.py, line 12, in serves: AttributeError" in ran.err) == (2, True)


def test_names_are_shown_as_typed(tmp_path):
    name = r"_[bold]:smile: $\frac{$ [/x]"
    model = saved(tmp_path, f"name = 'T{name}'\n{VACATIONS}name = '{name}'")
    ran = pollchain("solve", model, "--method", "chain", "--plot", tmp_path / "plot.SVG")
    assert (ran.status, ran.out.count(name)) == (0, 2)
    drawn = (tmp_path / "plot.SVG").read_text()
    assert "P(length = n)" in drawn and drawn.count(name) >= 2


def test_a_terminal_obeys_nothing_in_a_name(tmp_path):
    ran = pollchain("solve", saved(tmp_path, VACATIONS + r'name = "a\u001b[2J\nb"'))
    assert r"a\x1b[2J\nb" in ran.out


def test_the_cdf_and_quantiles_of_an_mm1_queue(tmp_path):
    model = saved(tmp_path, VACATIONS.replace("switchover", "#"))
    queue = pollchain("solve", model, "--cdf", "2", "--quantiles", "0.9", "--json").json["queues"]["Q1"]
    (point,), (quantile,) = queue["wait_cdf"], queue["wait_quantiles"]
    assert (point["t"], point["value"]) == (2, pytest.approx(1 - 0.3 * math.exp(-0.7 * 2)))
    assert (quantile["level"], quantile["value"]) == (0.9, pytest.approx(math.log(3) / 0.7))


def test_sensitivities_have_the_closed_form(tmp_path):
    derivatives = pollchain("solve", saved(tmp_path), "--sensitivity", "--json").json["sensitivity"]["Q1"]
    assert derivatives["Q1.arrival_rate"]["value"] == pytest.approx(1 / 0.7**2 + 0.5)
    assert "Q1.switchover.mean   0.30000" in pollchain("solve", saved(tmp_path), "--sensitivity").out


def test_the_measures_are_printed_even_if_their_derivatives_are_refused(tmp_path, monkeypatch):
    def refuse(system, tol):
        raise mc.InputError("no derivatives here")

    monkeypatch.setattr("models.sensitivity.sensitivities", refuse)
    ran = pollchain("solve", saved(tmp_path), "--sensitivity")
    assert (ran.status, "mean_wait" in ran.out, "--sensitivity: " in ran.err) == (2, True, True)
