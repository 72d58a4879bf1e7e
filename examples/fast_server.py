"""Section 7 of Saxena, Boxma, Kapodistria and Núñez Queija, "Two queues with random time-limited polling".

The server leaves queue i at rate c_i whatever the queues do. Multiply the arrival and service rates by eps: as eps
falls to 0 the server is so fast that each queue sees a slower server of its own, and the queues become independent.
"""

import numpy as np

import mc
import perturbation

(lam1, lam2), (mu1, mu2), (c1, c2) = (0.3, 0.25), (1.0, 2.0), (0.4, 0.6)

process = mc.Process(
    start={"k": 1, "n1": 0, "n2": 0},
    events=[
        # G0, equation (7.2): the server moves.
        mc.Event(c1, {"k": +1}, when=lambda s: s.k == 1),
        mc.Event(c2, {"k": -1}, when=lambda s: s.k == 2),
        # G1, equation (7.3): customers come and go.
        mc.Event(lam1, {"n1": +1}, scaled=True),
        mc.Event(lam2, {"n2": +1}, scaled=True),
        mc.Event(mu1, {"n1": -1}, when=lambda s: (s.k == 1) & (s.n1 > 0), scaled=True),
        mc.Event(mu2, {"n2": -1}, when=lambda s: (s.k == 2) & (s.n2 > 0), scaled=True),
    ],
    unbounded=["n1", "n2"],
)

print("The matrices of Section 7.1, with room for one customer in each queue")
small = perturbation.Perturbed.from_process(process, mc.Box(n1=1, n2=1))
g0 = small.unperturbed.generator().toarray()
states = small.unperturbed.states
print("ergodic classes of G0:", *(f"({states.n1[first]}, {states.n2[first]})" for first, *_ in small.classes()))
print(f"Gamma, equation (7.11):\n{small.aggregated_generator.toarray()}")
print(
    "H = -G0 / (c1 + c2)^2, equation (7.17):", np.allclose(small.unperturbed_deviation.toarray(), -g0 / (c1 + c2) ** 2)
)
print("pi0:", small.limit.round(4), "\npi1 = pi0 U, equation (7.15):", (small.limit @ small.multiplier).round(4))

print("\nThe series of E[N1 N2], on a truncation that is chosen for it")
expansion = mc.solve(perturbation.Series(process, order=20, at=[0.1, 1], both=lambda s: s.n1 * s.n2), tol=1e-9)
for order, coefficient in enumerate(expansion.coefficients("both")[:5]):
    print(f"  order {order}: {coefficient}")
print(f"radius of convergence: {expansion.radius:.3f}")
for eps in expansion.laws:
    print(f"at eps = {eps:g}")
    print("  partial sum:     ", expansion.sum("both", eps) if expansion.converges_at(eps) else "diverges")
    print("  Pade:            ", expansion.pade("both", eps))
    print("  updating formula:", expansion.update("both", eps))
print("  a direct solve:  ", mc.solve(mc.Means(process, both=lambda s: s.n1 * s.n2), tol=1e-9)["both"])

print("\nThe conditions of Section 7.2")
m1, m2 = mu1 * c2 / (c1 + c2), mu2 * c1 / (c1 + c2)
z1, z2 = np.sqrt([m1 / lam1, m2 / lam2])
gap = min((np.sqrt(m1) - np.sqrt(lam1)) ** 2, (np.sqrt(m2) - np.sqrt(lam2)) ** 2)
level = 2 * (m1 * (1 - 1 / z1) + m2 * (1 - 1 / z2)) / gap
boxed = perturbation.Perturbed.from_process(process, mc.Box(n1=30, n2=30))
n1, n2 = boxed.unperturbed.states.n1, boxed.unperturbed.states.n2
checks = {
    "the product (7.21)": perturbation.check_lyapunov(boxed, z1**n1 * z2**n2),
    "the sum, outside a finite set": perturbation.check_lyapunov(boxed, u := z1**n1 + z2**n2, exceptions=u <= level),
}
for name, found in checks.items():
    print(f"{name}: delta = {found.aggregated.delta:.4f}, so the drift condition", "holds" if found.holds else "fails")
print(f"guaranteed radius {found.guaranteed_radius:.1e}; observed {found.observed_radius:.3f}")
