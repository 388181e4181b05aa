"""DOI 10.12677/orf.2024.141050: the delay-time model with work that is put off."""
