"""The study of truncation error: its true size, its estimate and its proved bound, for each way to truncate."""

from mc.study.problem import Study
from mc.study.schemes import Block, Censored, FirstColumn, LastColumn, Linear, QuasiStationary, Scheme
from mc.study.shapes import Boxes, LevelSets, Predicates, Shape, Totals

__all__ = [
    "Block",
    "Boxes",
    "Censored",
    "FirstColumn",
    "LastColumn",
    "LevelSets",
    "Linear",
    "Predicates",
    "QuasiStationary",
    "Scheme",
    "Shape",
    "Study",
    "Totals",
]
