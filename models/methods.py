"""The methods that answer a polling system, cheapest first."""

from mc.interface import Method

METHODS: tuple[Method, ...] = ()
