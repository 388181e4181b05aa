"""Inspections, repairs and replacements, written out as states, clocks and transitions."""
