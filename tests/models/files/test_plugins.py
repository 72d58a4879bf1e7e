"""Users' disciplines, from a loose file or by entry point."""

import pytest

from mc import InputError
from models.files import load
from tests.models.files.plugin_files import PLUGIN, write


def test_a_loose_file_or_its_class_gives_the_discipline(tmp_path):
    model, plugin = write(tmp_path)
    system = load(model, [plugin, plugin])
    discipline = system.queues[0].discipline
    assert (discipline.name, discipline.most) == ("at-most", 2)
    assert load(model, [type(discipline)]) == system
    with pytest.raises(InputError, match="--plugin"):  # loading it once has registered nothing
        load(model)


@pytest.mark.parametrize("point", ["at-most = {}:AtMost", "mine = {}"])
def test_an_installed_discipline_is_found_by_entry_point(tmp_path, monkeypatch, point):
    model, plugin = write(tmp_path)
    plugin.rename(tmp_path / "installed_at_most.py")
    (about := tmp_path / "mine-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    points = ["broken = installed_at_most:Missing", point.format("installed_at_most")]
    (about / "entry_points.txt").write_text("\n".join(["[pollchain.disciplines]", *points]))
    monkeypatch.syspath_prepend(tmp_path)
    assert load(model).queues[0].discipline.most == 2
    model.write_text(model.read_text().replace("At-Most", "at-mots"))
    with pytest.raises(InputError, match=r"did you mean 'at-most'.*plug-in broken failed to load"):
        load(model)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1", "defines no subclass"),
        ("def (", r"mine\.py: SyntaxError"),
        ("\nimport no_such_module", r"mine\.py, line 2.*no_such_module"),
        ("raise SystemExit(7)", "SystemExit"),
        (PLUGIN.replace("at-most", "gated"), "both named 'gated'"),
        (PLUGIN + "    def __post_init__(self):\n        raise ValueError('too many')", "queue Q1.*line 17.*too many"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_broken_plugin_is_named_with_its_line(tmp_path, source, message):
    model, plugin = write(tmp_path, source)
    with pytest.raises(InputError, match=message):
        load(model, [plugin])
