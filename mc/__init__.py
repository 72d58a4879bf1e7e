"""Markov chains: describe, truncate, build, solve."""

from mc.building.assemble import build
from mc.chain import Chain
from mc.errors import AccuracyError, InputError, UnstableError
from mc.estimate import Estimate
from mc.interface import Method, solve
from mc.process import Branch, Event, Process
from mc.stationary.finite import Stationary
from mc.stationary.means import Means
from mc.truncation import Box, Total

__all__ = [
    "AccuracyError",
    "Box",
    "Branch",
    "Chain",
    "Estimate",
    "Event",
    "InputError",
    "Means",
    "Method",
    "Process",
    "Stationary",
    "Total",
    "UnstableError",
    "build",
    "solve",
]
