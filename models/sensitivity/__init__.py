"""The derivative of each mean queue length with respect to each arrival rate and each mean time."""

from models.sensitivity.problem import sensitivities
from models.sensitivity.solution import Sensitivities

__all__ = ["Sensitivities", "sensitivities"]
