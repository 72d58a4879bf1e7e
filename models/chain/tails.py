"""Who decides on stability while a truncation grows: the known conditions, or else the tails."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from mc.errors import UnstableError
from mc.stationary.means import TailError
from models.chain.layout import length
from models.chain.saturated import drains_when_long
from models.stability import is_known_stable
from models.system import PollingSystem


@contextmanager
def watching_tails(system: PollingSystem) -> Iterator[bool]:
    """Say whether the system is proved stable, and name the queue if a tail is found not to decay."""
    try:
        yield is_known_stable(system) or drains_when_long(system)
    except TailError as tail:
        name = next(name for i, name in enumerate(system.names) if length(i) == tail.coordinate)
        raise UnstableError(
            f"queue {name} looks unstable: the tail of its length does not decay, even at {tail.reach:,} customers. "
            "No stability condition is known for this model, so the tails had to decide"
        ) from None
