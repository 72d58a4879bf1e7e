"""A threshold rule. In a model file: discipline = { name = "threshold", watch = "Q2", limit = 3 }."""

from dataclasses import dataclass

import models


@dataclass(frozen=True)
class Threshold(models.Discipline):
    """Exhaustive service that breaks off, between two services, when another queue holds ``limit`` customers."""

    name = "threshold"
    watch: str
    limit: int

    def serves(self, visit: models.Visit) -> models.Chance:
        return visit.length_of(self.watch) < self.limit
