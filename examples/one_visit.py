"""One visit of an autonomous server, built by hand as an absorbing chain.

The generating function of the queue lengths at its end is equation (16) of Al Hanbali, de Haan, Boucherie and van
Ommeren, "Time-limited and k-limited polling systems: a matrix analytic solution".
"""

import numpy as np

import mc

LAMBDA_1, LAMBDA_2, MU, ALPHA = 0.4, 0.25, 2.0, 0.7
FOUND = {"n1": 3, "n2": 1}

visit = mc.Process(
    start={"n1": 0, "n2": 0, "over": 0},
    events=[
        mc.Event(LAMBDA_1, {"n1": +1}),
        mc.Event(LAMBDA_2, {"n2": +1}),
        mc.Event(MU, {"n1": -1}, when=lambda s: s.n1 > 0),
        mc.Event(ALPHA, to={"over": 1}),
    ],
)
# Nothing in the visit depends on the second queue, so it takes no states.
end = mc.solve(mc.Absorption(visit, start=FOUND, until=lambda s: s.over == 1, counters=["n2"]), tol=1e-12)


def equation_16(z1: np.ndarray, z2: np.ndarray) -> np.ndarray:
    def beta(z1: np.ndarray) -> np.ndarray:
        return z1 ** FOUND["n1"] * z2 ** FOUND["n2"]

    s = LAMBDA_1 + MU + ALPHA + LAMBDA_2 * (1 - z2)
    r = (s - np.sqrt(s**2 - 4 * LAMBDA_1 * MU)) / (2 * LAMBDA_1)
    return ALPHA * (1 - z1) / (LAMBDA_1 * z1**2 - s * z1 + MU) * (r * beta(r) / (1 - r) - z1 * beta(z1) / (1 - z1))


z1, z2 = np.array([0.5, -1, 0.6 + 0.8j]), np.array([0.8, 1j, 0.3 - 0.4j])
values, errors = end.pgf(n1=z1, n2=z2)
for value, error, formula in zip(values, errors, equation_16(z1, z2), strict=True):
    print(f"chain {value:.12f} ± {error:.0e}   paper {formula:.12f}")
    assert abs(value - formula) <= error + 1e-15
print(f"{end.chain.size} states; the visit lasts {end.mean_time} and leaves {end.moment(n1=1)} customers behind")
