"""The methods that answer a polling system."""

from mc.interface import Method
from models.certify.method import Certified
from models.chain.method import ChainMethod
from models.question import Question
from models.series.method import SeriesMethod
from models.transform.approximation import Approximation
from models.transform.method import Transform
from models.visits.method import Visits


def methods_for(question: Question) -> tuple[Method, ...]:
    """Cheapest first."""
    chain = Certified() if question.certify else ChainMethod()
    has_capacity = any(queue.capacity for queue in question.system.queues)  # a grid must reach past a capacity
    return Transform(), *((chain, Visits()) if has_capacity else (Visits(), chain)), SeriesMethod(), Approximation()
