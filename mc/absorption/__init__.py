"""Absorbing chains: where they end, when, and what they earn on the way."""
