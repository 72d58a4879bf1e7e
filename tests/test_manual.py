"""Every example runs: the scripts and models in examples/, and the code and commands of the manual."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import mc
import models
from pollchain.app import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_a_script_prints_its_result_or_defines_a_discipline(script, capsys):
    defined = runpy.run_path(str(script), run_name="__main__").values()
    assert capsys.readouterr().out or any(isinstance(x, type) and issubclass(x, models.Discipline) for x in defined)


@pytest.mark.parametrize("model", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_a_model_is_solved(model):
    system = models.load(model)
    answer = mc.solve(system.ask("mean_length"), tol=1e-4)
    assert all(answer[name].mean_length.value > load for name, load in zip(system.names, system.loads, strict=True))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_page_runs_and_its_links_lead_somewhere(page):
    namespace = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        for command in re.findall(r"^\$ pollchain (.*)$", text, re.MULTILINE) if language == "console" else ():
            assert run(shlex.split(command, comments=True)) == 0, command
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
