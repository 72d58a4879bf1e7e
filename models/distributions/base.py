"""What every distribution of a time offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from mc.arrays import Array


class Phases(NamedTuple):
    """A phase-type representation, with no diagonal to subtract from."""

    start: Array
    """The chance to begin in each phase."""
    moves: Array
    """The rates between phases."""
    ends: Array
    """The rate at which the time ends from each phase."""
    atom: float = 0.0
    """The chance that the time is zero."""


class Distribution(ABC):
    """The law of a time. The constructor's parameters are the keys of the model file."""

    name: ClassVar[str]

    if TYPE_CHECKING:  # a field in some families and a property in others

        @property
        def mean(self) -> float: ...

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[X^order], which may be infinite."""

    @abstractmethod
    def lst(self, s: Any) -> Array:
        """E[exp(-s X)] at an array of complex points with Re s >= 0."""

    @abstractmethod
    def scaled(self, factor: float) -> Distribution:
        """The law of factor * X."""

    def phases(self) -> Phases | None:
        """The phase-type representation; None if there is none."""
        return None

    @property
    def is_exponential(self) -> bool:
        phases = self.phases()
        return phases is not None and len(phases.start) == 1 and phases.atom == 0
