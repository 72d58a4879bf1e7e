"""The command as a process: its start, its pipes and its signals."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from importlib.metadata import version

import pytest

from models.core.stability import is_known_stable
from models.files import load
from pollchain import progress
from tests.models.files import plugin_files
from tests.pollchain.running import COMMAND, pollchain, saved


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from pollchain.app import run; run(['--help']); run(['solve', '--help']);"
        "sys.exit(' '.join({'numpy', 'numba', 'scipy', 'matplotlib', 'mc', 'models'} & set(sys.modules)) or None)"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (ran.returncode, ran.stderr, "--certify" in ran.stdout) == (0, "", True)


def test_version():
    assert pollchain("--version")[:2] == (0, f"pollchain {version('pollchain')}\n")


@pytest.mark.parametrize("name", ["mobile-relay", "random-access", "token-ring", "voice-and-data", "workshop"])
def test_each_example_is_listed_and_is_a_stable_model(tmp_path, name):
    assert name in pollchain("example").out
    assert is_known_stable(load(saved(tmp_path, pollchain("example", name).out)))


def test_an_unknown_example():
    ran = pollchain("example", "workshp")
    assert (ran.status, "did you mean 'workshop'" in ran.err) == (2, True)


def test_a_closed_pipe_gives_a_short_message():
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run([*COMMAND, "example"], stdout=writer, stderr=subprocess.PIPE, text=True, timeout=60)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (2, "pollchain: cannot write the output: Broken pipe\n")


@pytest.mark.parametrize(
    "work",
    ["time.sleep(60)", "signal.signal(signal.SIGINT, lambda *_: None); print('ready', flush=True); time.sleep(60)"],
    ids=["in Python", "where no exception is raised, as in compiled code"],
)
def test_ctrl_c_stops_cleanly(tmp_path, work):
    ready = "" if "ready" in work else "print('ready', flush=True); "
    model, plugin = plugin_files.write(tmp_path, f"import signal, time; {ready}{work}")
    with subprocess.Popen([*COMMAND, "solve", model, "--plugin", plugin], stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline() == "ready\n"
        process.send_signal(signal.SIGINT)
        assert (process.wait(30), "Traceback" in process.stderr.read()) == (130, False)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_and_warnings_go_to_standard_error(capsys, monkeypatch, terminal):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress.warnings_shown(), progress.working():
        logging.getLogger("models.methods.chain").info("growing [%d]", 7)
        for _ in range(2):
            logging.getLogger("mc").warning("compiling")
    out, err = capsys.readouterr()
    assert (out, "growing [7]" in err, err.count("note: compiling")) == ("", True, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a shell and /dev/full")
@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_the_answer_needs_no_standard_error_and_ignores_modules_named_like_ours(tmp_path, redirection):
    for name in ("mc", "models", "perturbation", "queue"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a script of the user')")
    model, plugin = plugin_files.write(tmp_path, plugin_files.PLUGIN + "\nprint('a message', flush=True)")
    arguments = ["sweep", model, "--plugin", plugin, "--vary", "Q1.arrival_rate=0.1,2", "--json"]
    command = ["sh", "-c", f'"$@" {redirection}', "sh", *COMMAND, *arguments]
    ran = subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, timeout=120)
    assert (ran.returncode, [point["status"] for point in json.loads(ran.stdout)["points"]]) == (0, ["ok", "unstable"])


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a shell")
def test_a_closed_standard_output_is_no_success():
    ran = subprocess.run(["sh", "-c", '"$@" >&-', "sh", *COMMAND, "--version"], stderr=subprocess.PIPE, timeout=60)
    assert (ran.returncode, b"cannot write the output" in ran.stderr) == (2, True)


def test_importing_models_beside_another_mc_says_what_to_do(tmp_path):
    (tmp_path / "mc.py").touch()
    ran = subprocess.run([sys.executable, "-c", "import models"], cwd=tmp_path, capture_output=True, timeout=60)
    assert b"mc.py hides pollchain's package mc: rename it" in ran.stderr


def test_ctrl_c_prints_the_best_answer_so_far(tmp_path):
    """The plug-in presses it once the truncation has passed a length at which an error is known."""
    plugin = tmp_path / "rule.py"
    plugin.write_text(
        "import models\n"
        "class Pressing(models.Discipline):\n"
        "    name = 'pressing'\n"
        "    def serves(self, visit):\n"
        "        if len(visit.length) > 1 and ((visit.length > 600) & (visit.length < 900)).sum() > 200:\n"
        "            raise KeyboardInterrupt\n"
        "        return visit.length > 0\n"
    )
    model = tmp_path / "model.toml"
    model.write_text(
        '[[queue]]\narrival_rate = 0.95\nservice = { dist = "exponential", mean = 1 }\ndiscipline = "pressing"\n'
    )
    ran = pollchain("solve", model, "--plugin", plugin, "--method", "chain", "--tol", "1e-12", "--json")
    length = json.loads(ran.out)["queues"]["Q1"]["mean_length"]
    assert ran.status == 130
    assert abs(length["value"] - 0.95 / 0.05) <= length["error"] < 1


def test_a_silent_step_still_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.5)
    with progress.working():
        logging.getLogger("mc").info("factorising")
        time.sleep(1.5)
    assert "factorising" in capsys.readouterr().err
