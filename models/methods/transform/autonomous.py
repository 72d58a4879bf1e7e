"""A server that stays at each queue for an exponential time, whether or not there is work.

Saxena, Boxma, Kapodistria and Nunez-Queija, "Two queues with random time-limited polling". Seen from one queue the
server takes vacations, which by Remark 3.1 there need not be exponential. So the formulas are written for a general
absence, and cover more queues and switch-over times too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from mc.arrays import EPSILON, Array
from mc.errors import InputError
from mc.estimate import Estimate
from models.core.disciplines import Autonomous
from models.core.distributions import Distribution, Lomax
from models.core.system import System
from models.methods.transform import scope
from models.methods.transform.analysis import Analysis, used_index
from models.methods.transform.calculus import Sum, complement, difference, lst, moment, tail
from models.methods.transform.divided_differences import DividedDifferences
from models.methods.transform.inverted import Numerics, TimeTransform
from models.methods.transform.limit_shapes import Frozen, GammaProduct, mittag_leffler
from models.methods.transform.smoothness import CdfSmoothness


class AutonomousServer(Analysis):
    model = "autonomous queues in cyclic order, with exponential timers"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        timers = [timer for queue in system.queues if (timer := queue.discipline.timer)]
        self._expiry = [1 / timer.mean for timer in timers]
        self._away = [[t for t in (*timers[:i], *timers[i + 1 :], *self._legs) if t.mean] for i in range(len(timers))]
        self._absences = [Sum(times) for times in self._away]
        cycle = sum(time.mean for time in (*timers, *self._legs))
        self._present = np.array([timer.mean / cycle for timer in timers])
        self._unit = max(self._unit, cycle)

    def cycle_time(self, name: str) -> TimeTransform:
        """The time from one poll of the queue to the next: all timers and switch-overs, one after another."""
        i = self._polled(name)
        times = self._round(i)
        return TimeTransform(partial(lst, Sum(times)), self._numerics, CdfSmoothness((), times))

    def _round(self, i: int) -> list[Distribution]:
        return [*filter(None, [self.system.queues[i].discipline.timer]), *self._away[i]]

    @classmethod
    def mismatch(cls, system: System) -> str | None:
        autonomous = [i for i, queue in enumerate(system.queues) if type(queue.discipline) is Autonomous]
        if reason := scope.other_discipline(system, autonomous):
            return reason
        for queue in system.queues:
            if not (queue.discipline.timer and queue.discipline.timer.is_exponential):
                return f"the timer of queue {queue.name} is not exponential"
            if queue.discipline.interrupted != "resume" and not queue.service.is_exponential:
                return f"queue {queue.name} does not resume an interrupted service"
            if queue.external_rate and not queue.service.mean:
                return f"the services at queue {queue.name} take no time"
        return scope.random_order(system) or scope.routed_customers(system)

    @property
    def polls_are_defined(self) -> bool:
        return True

    def mean_workload(self, name: str) -> Estimate:
        return self.workload(name).mean

    def workload_decomposition(self, name: str) -> tuple[TimeTransform, TimeTransform]:
        """Corollary 4.1: the workload of the queue as an M/G/1 queue, and that while it is not being served.

        The workload is the sum of the two, taken as independent.
        """
        i = used_index(self.system, name)
        smoothness = CdfSmoothness([self._services[i]], has_atoms=True)
        isolated, extra = partial(self._isolated_workload, i), partial(self._workload_unserved, i)
        return TimeTransform(isolated, self._numerics, smoothness), TimeTransform(extra, self._numerics, smoothness)

    def slack(self, name: str) -> float:
        """The share of time that the server is at the queue, less the queue's load."""
        i = used_index(self.system, name)
        return float(self._present[i] - self.system.loads[i])

    def heavy_traffic_workload(self, name: str) -> Frozen:
        """The exponential limit of the slack times the workload, as the arrival rate grows: Theorem 4.2."""
        i = used_index(self.system, name)
        service, present = self._services[i], self._present[i]
        if any(time.moment(2) == math.inf for time in (service, *self._away[i])):
            raise InputError("this limit needs times of finite variance: for a Lomax service see heavy_tail_limit")
        absences = present**2 * self._expiry[i] * moment(self._absences[i], 2) / 2
        return GammaProduct.exponential(present * (service.moment(2) / (2 * service.mean) + absences)).frozen()

    def workload_asymptote(self, name: str, power_law: bool = False) -> Callable[[Any], Array]:
        """What P(workload > x) is like for large x under Lomax service.

        It is a multiple of the tail of the residual service (Theorem 5.2), or that tail's power law (Theorem 5.1).
        """
        i, service = self._heavy_tailed(name)
        factor, shift = self.system.loads[i] / self.slack(name), 0.0 if power_law else 1.0
        return lambda x: factor * (shift + np.asarray(x) / service.scale) ** (1 - service.shape)

    def heavy_tail_limit(self, name: str) -> tuple[float, Frozen]:
        """Theorem 5.3: the contraction (5.13), and the Mittag-Leffler limit of the workload multiplied by it."""
        i, service = self._heavy_tailed(name)
        index = service.shape - 1
        if index >= 1:
            raise InputError("the Mittag-Leffler limit needs a Lomax shape below 2")
        contraction = (self.slack(name) / self.system.loads[i] / service.scale**service.shape) ** (1 / index)
        return float(contraction), mittag_leffler(index, (-math.gamma(-index) / service.mean) ** (1 / index))

    def _heavy_tailed(self, name: str) -> tuple[int, Lomax]:
        service = self._services[i := used_index(self.system, name)]
        if not isinstance(service, Lomax) or any(_tail_index(time) <= service.shape for time in self._away[i]):
            raise InputError(f"this needs a Lomax service at queue {name}, and switch-overs with lighter tails")
        return i, service

    def _stretched(self, i: int, s: DividedDifferences) -> DividedDifferences:
        """The argument that turns an amount of work into the time that it takes, absences included."""
        return s + self._expiry[i] * complement(self._absences[i], s)

    def _workload_present(self, i: int, s: DividedDifferences) -> tuple[DividedDifferences, DividedDifferences]:
        """The workload's transform over the time that the server is there, and the exponent of the arriving work."""
        work = self._rates[i] * tail(self._services[i], s)
        inflow = work * (1 + self._expiry[i] * tail(self._absences[i], s * work))
        return (self._present[i] - self.system.loads[i]) / (1 - inflow), s * work

    def _workload(self, i: int, s: DividedDifferences) -> DividedDifferences:
        """(3.1)."""
        present, arriving = self._workload_present(i, s)
        return present * (1 + self._expiry[i] * tail(self._absences[i], arriving))

    def _isolated_workload(self, i: int, s: DividedDifferences) -> DividedDifferences:
        return (1 - self.system.loads[i]) / (1 - self._rates[i] * tail(self._services[i], s))

    def _workload_unserved(self, i: int, s: DividedDifferences) -> DividedDifferences:
        """(4.2), as Remark 4.1 writes it."""
        present, arriving = self._workload_present(i, s)
        absent = present * self._expiry[i] * tail(self._absences[i], arriving)
        return (absent + (self._present[i] - self.system.loads[i])) / (1 - self.system.loads[i])

    def _wait(self, i: int, s: DividedDifferences) -> DividedDifferences:
        """An arrival waits for the server to return, and for the work that it finds to be done."""
        present, arriving = self._workload_present(i, self._stretched(i, s))
        return present * (1 + self._expiry[i] * difference(self._absences[i], arriving, s))

    def _length(self, i: int, y: DividedDifferences) -> DividedDifferences:
        s = self._rates[i] * y
        return self._wait_transform(i).on(s) * lst(self._services[i], self._stretched(i, s))

    def _length_at_poll(self, i: int, y: DividedDifferences) -> DividedDifferences:
        """The timer expires at a typical moment of the visit, and a whole absence follows."""
        s, absence = self._rates[i] * y, self._absences[i]
        return self._length(i, y) * lst(absence, s) / (self._present[i] * (1 + self._expiry[i] * tail(absence, s)))

    def _completion(self, i: int) -> float:
        return self._services[i].mean / self._present[i]

    def _new_wait_transform(self, i: int) -> TimeTransform:
        return TimeTransform(
            partial(self._wait, i), self._numerics, CdfSmoothness([self._services[i], *self._round(i)])
        )

    @cached_property
    def _numerics(self) -> Numerics:
        slack = (1 - self.system.loads / self._present).min()
        return Numerics(self._unit, 16 * (len(self._rates) + 4) * EPSILON / slack, len(self._rates))


def _tail_index(time: Distribution) -> float:
    return time.shape if isinstance(time, Lomax) else math.inf
