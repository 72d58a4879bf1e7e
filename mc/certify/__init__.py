"""Proved bounds on the stationary means of an infinite process. docs/certificates.md gives the proof."""
