"""The embedded chain, the long run, first passage, curves over time and simulation."""
