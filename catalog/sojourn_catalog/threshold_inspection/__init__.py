"""Su (2002): instant inspections against a threshold."""
