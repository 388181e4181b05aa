"""The papers that ship with Sojourn, as ordinary models."""
