"""Stationary vectors. Every linear problem of the long run is brought to that one form."""
