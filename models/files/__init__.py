"""Model files: TOML text becomes a document of plain tables, and the document a polling system."""

from __future__ import annotations

from collections.abc import Iterable

from mc.files.text import FilePath, blamed_on
from models.files.plugins import Disciplines, PluginSource
from models.files.syntax import read_document
from models.files.tables import build_system
from models.system import PollingSystem


def load(path: FilePath, plugins: Iterable[PluginSource] = ()) -> PollingSystem:
    """Read a model file.

    ``plugins`` are Python files, or classes, with disciplines beyond the built-in and installed ones. The model
    file itself never runs code.
    """
    disciplines = Disciplines.given(plugins)
    with blamed_on(path):
        return build_system(read_document(path), disciplines)
