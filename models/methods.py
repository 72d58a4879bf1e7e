"""The methods that answer a polling system, cheapest first."""

from mc.interface import Method
from models.chain.method import ChainMethod

METHODS: tuple[Method, ...] = (ChainMethod(),)
