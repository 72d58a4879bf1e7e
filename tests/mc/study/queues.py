"""Processes whose stationary laws are known in closed form."""

from mc import Event, Process


def length(s):
    return s.n


def birth_death(up, down=1.0, start=0, capacity=None):
    has_room = None if capacity is None else lambda s: s.n < capacity
    return Process({"n": start}, [Event(up, {"n": +1}, has_room), Event(down, {"n": -1}, lambda s: s.n > 0)])


def independent(**loads):
    """M/M/1 queues side by side."""

    def events(name, load):
        return Event(load, {name: +1}), Event(1.0, {name: -1}, lambda s: s[name] > 0)

    return Process(dict.fromkeys(loads, 0), [event for item in loads.items() for event in events(*item)])


def interrupted(arrival, leaving, returning):
    """An M/M/1 queue whose server comes and goes, and its mean length (White and Christie's breakdown model)."""
    process = Process(
        {"here": 1, "n": 0},
        [
            Event(arrival, {"n": +1}),
            Event(1.0, {"n": -1}, lambda s: (s.n > 0) & (s.here == 1)),
            Event(leaving, {"here": -1}, lambda s: s.here == 1),
            Event(returning, {"here": +1}, lambda s: s.here == 0),
        ],
    )
    switching = leaving + returning
    return process, arrival * (1 + leaving / switching**2) / (returning / switching - arrival)
