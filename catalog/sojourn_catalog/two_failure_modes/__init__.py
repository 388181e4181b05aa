"""Su, Lin, Zhang and Liu (2003): two failure modes under inspections that take time."""
