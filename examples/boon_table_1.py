"""Table 1 of Boon, van der Mei and Winands, "Waiting times in queueing networks with a single shared server".

Two parallel queues feed a third. The table sets the exact mean and standard deviation of each wait beside the
paper's closed-form approximation.
"""

import mc
from models import Deterministic, PollingSystem, Queue

LOADS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)


def network(load: float) -> PollingSystem:
    rate = load / 66  # each of the 11 arrivals brings 1 + 5 units of work
    return PollingSystem(
        [
            Queue(arrival_rate=rate, service=Deterministic(1), route={"Q3": 1}),
            Queue(arrival_rate=10 * rate, service=Deterministic(1), route={"Q3": 1}, switchover=Deterministic(2)),
            Queue(service=Deterministic(5), switchover=Deterministic(2)),
        ]
    )


def main() -> None:
    answers = {
        mark: [mc.solve(network(load).ask("mean_wait", "std_wait"), method=method) for load in LOADS]
        for mark, method in (("", "transform"), (" approx", "approximation"))
    }
    print(f"{'load':<14}" + "".join(f"{load:>8}" for load in LOADS))
    for queue in (1, 2, 3):
        for symbol, measure in (("E", "mean_wait"), ("sd", "std_wait")):
            for mark, solutions in answers.items():
                entries = (solution[f"Q{queue}"].measures[measure] for solution in solutions)
                print(f"{symbol}[W{queue}{mark}]".ljust(14) + "".join(f"{entry:8.1f}" for entry in entries))


if __name__ == "__main__":
    main()
