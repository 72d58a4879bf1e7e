"""Which truncation reaches a relative error of 1e-8 with the fewest states?

Saxena, Boxma, Kapodistria and Nunez-Queija, "Two queues with random time-limited polling", leave open how to truncate
their chain efficiently. Their server stays at each of two queues for an exponential time, whatever happens there, and
the mean lengths are known exactly. So every shape and scheme can be held against the truth.
"""

from matplotlib.figure import Figure

import mc
import models

ACCURACY = 1e-8


def queue(arrival_rate: float, service_rate: float, leaving_rate: float) -> models.Queue:
    stay = models.Autonomous(models.Exponential(rate=leaving_rate))
    return models.Queue(arrival_rate=arrival_rate, service=models.Exponential(rate=service_rate), discipline=stay)


system = models.PollingSystem([queue(0.3, 1.0, 0.4), queue(0.15, 2.0, 0.6)])
findings = mc.solve(models.TruncationStudy(system, sizes=[12, 24, 48], measures=["mean_length"], certify=False))

print(f"{'shape':<11}{'scheme':<18}{'size':>4}{'states':>8}")
for curve, need in findings.ranking(ACCURACY):
    print(f"{curve.shape:<11}{curve.scheme:<18}{need.size:>4}{need.states:>8,}")
best, need = findings.winner(ACCURACY)
print(f"\nfewest states, among the schemes that need no answer first: shape {best.shape}, scheme {best.scheme}")

automatic = mc.solve(system.ask("mean_length"), "chain", ACCURACY).diagnostics
print(f"the automatic truncation takes that shape and scheme: {automatic.truncation} ({automatic.states:,} states)")

figure = Figure(figsize=(11, 4), layout="constrained")
by_shape, by_scheme = figure.subplots(1, 2, sharey=True)
for shape, scheme in findings.ways:
    curve = findings.curve(shape, scheme)
    for panel, label, is_shown in ((by_shape, shape, scheme == best.scheme), (by_scheme, scheme, shape == best.shape)):
        if is_shown:
            panel.semilogy(curve.states, curve.errors, marker="o", fillstyle="none", label=label)
for panel, title in ((by_shape, f"Shapes, with scheme {best.scheme}"), (by_scheme, f"Schemes, on shape {best.shape}")):
    panel.axhline(ACCURACY, color="grey", linestyle=":")
    panel.set(title=title, xlabel="states")
    panel.legend()
by_shape.set_ylabel("largest relative error of a mean length")
figure.savefig("best_truncation.png", dpi=150)
