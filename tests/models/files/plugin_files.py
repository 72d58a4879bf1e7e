"""A user's discipline and a model that names it."""

PLUGIN = """
from __future__ import annotations
from dataclasses import dataclass
import models

@dataclass(frozen=True)
class AtMost(models.Discipline):
    name = "at-most"
    most: int = 1

    def serves(self, visit):
        return visit.memory < self.most

    def after_service(self, visit):
        return visit.memory + 1
"""

MODEL = """
[[queue]]
arrival_rate = 0.3
service = { dist = "exponential", mean = 1.0 }
discipline = { name = "At-Most", most = 2 }
switchover = { dist = "exponential", mean = 0.5 }
"""


def write(folder, plugin=PLUGIN, model=MODEL):
    (folder / "mine.py").write_text(plugin)
    (folder / "model.toml").write_text(model)
    return folder / "model.toml", folder / "mine.py"
