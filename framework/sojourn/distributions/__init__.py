"""Lifetimes, phase-type laws, fitting and matrix-exponential stand-ins."""
