"""Shi (1982): two units in series that keep their age."""
