"""Perturbed chains, G(eps) = G0 + eps G1."""
