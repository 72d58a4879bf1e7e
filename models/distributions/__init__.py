"""The laws of service, switch-over, timer and inter-arrival times, one family a file."""

from models.distributions.base import Distribution
from models.distributions.deterministic import Deterministic
from models.distributions.gamma import Erlang, Exponential, Gamma
from models.distributions.lomax import Lomax
from models.distributions.phase_type import Fit, Hyperexponential, PhaseType
from models.distributions.uniform import Uniform

FAMILIES: tuple[type[Distribution], ...] = (
    Exponential,
    Erlang,
    Hyperexponential,
    PhaseType,
    Fit,
    Deterministic,
    Gamma,
    Uniform,
    Lomax,
)
