"""Find by a sweep the Bernoulli parameter that minimises a weighted mean wait.

Voice is served exhaustively, and the question is how readily the server should leave the data queue for it.
Leaving often helps voice, but wastes time in switch-overs.
"""

from pathlib import Path

import numpy as np

from models.sweep import sweep

MODEL = Path(__file__).with_name("voice-and-data.toml")
LEAVE = "data.discipline.leave"
WEIGHTS = {"voice": 0.8, "data": 0.2}


def costs(values: np.ndarray) -> dict:
    """The weighted mean wait, with its error, at each value where the system is stable."""
    result = sweep(MODEL, {LEAVE: values}, measures=["mean_wait"], tol=1e-7)
    return {
        point.values[LEAVE]: sum(weight * point[name].mean_wait for name, weight in WEIGHTS.items())
        for point in result.points
        if point.status == "ok"
    }


coarse = costs(np.linspace(0, 1, 11))
for leave, cost in coarse.items():
    print(f"leave = {leave:.1f}   weighted wait {cost}")

near = min(coarse, key=lambda leave: coarse[leave].value)
fine = costs(np.linspace(near - 0.1, near + 0.1, 11).clip(0, 1))
best = min(fine, key=lambda leave: fine[leave].value)
print(f"\nThe best is leave = {best:.2f}, with a weighted wait of {fine[best]} ms")
