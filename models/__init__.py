"""Polling systems: what one is, and each method that answers it."""

from models.certify.method import Certified
from models.disciplines import Autonomous, Bernoulli, Discipline, Exhaustive, Gated, KLimited, TimeLimited
from models.disciplines.base import Chance, Memory, Visit
from models.distributions import (
    Deterministic,
    Erlang,
    Exponential,
    Fit,
    Gamma,
    Hyperexponential,
    Lomax,
    PhaseType,
    Uniform,
)
from models.files import load
from models.queue import Queue
from models.sensitivity import sensitivities
from models.series.moments import LengthSeries
from models.study import TruncationStudy
from models.system import PollingSystem
from models.transform.method import transforms
from models.visits.method import Visits

__all__ = [
    "Autonomous",
    "Bernoulli",
    "Certified",
    "Chance",
    "Deterministic",
    "Discipline",
    "Erlang",
    "Exhaustive",
    "Exponential",
    "Fit",
    "Gamma",
    "Gated",
    "Hyperexponential",
    "KLimited",
    "LengthSeries",
    "Lomax",
    "Memory",
    "PhaseType",
    "PollingSystem",
    "Queue",
    "TimeLimited",
    "TruncationStudy",
    "Uniform",
    "Visit",
    "Visits",
    "load",
    "sensitivities",
    "transforms",
]
