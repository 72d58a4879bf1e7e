"""Sweeps: one model solved over a grid of parameters, on any ``concurrent.futures.Executor``."""

from models.sweep.executors import cluster, processes
from models.sweep.run import sweep

__all__ = ["cluster", "processes", "sweep"]
