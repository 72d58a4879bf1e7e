"""Markov chains: describe, truncate, build, solve."""

from mc.errors import AccuracyError, InputError, UnstableError
from mc.estimate import Estimate
from mc.interface import Method, solve

__all__ = ["AccuracyError", "Estimate", "InputError", "Method", "UnstableError", "solve"]
