"""Model files, data tables and the formats of other tools."""
