"""Systems of components, written out as variables, clocks and transitions."""
