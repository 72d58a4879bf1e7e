"""G(eps) = G0 + eps G1: the series of the stationary law, Pade approximants and the updating formula."""

from perturbation.lyapunov import check_lyapunov
from perturbation.perturbed import Perturbed
from perturbation.series import Series

__all__ = ["Perturbed", "Series", "check_lyapunov"]
