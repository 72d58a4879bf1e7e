"""The methods that answer a polling system, cheapest first."""

from mc.interface import Method
from models.chain.method import ChainMethod
from models.transform.approximation import Approximation
from models.transform.method import Transform

METHODS: tuple[Method, ...] = (Transform(), ChainMethod(), Approximation())
