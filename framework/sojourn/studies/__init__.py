"""Optimisation, sweeps and sensitivities."""
