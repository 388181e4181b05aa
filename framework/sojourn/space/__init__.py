"""Reachable states and sparse transition tables."""
