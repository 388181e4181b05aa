"""Declarations, expressions and checks; kernels and components, which expand to the core."""
