"""The `sojourn` command, and the only way from the framework to the catalog."""
