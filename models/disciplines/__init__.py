"""Service disciplines, one a file. The built-in ones use exactly the hooks that a user's does."""

from models.disciplines.autonomous import Autonomous
from models.disciplines.base import Discipline
from models.disciplines.bernoulli import Bernoulli
from models.disciplines.exhaustive import Exhaustive
from models.disciplines.gated import Gated
from models.disciplines.k_limited import KLimited
from models.disciplines.time_limited import TimeLimited

BUILT_IN: tuple[type[Discipline], ...] = (Exhaustive, Gated, KLimited, Bernoulli, TimeLimited, Autonomous)
