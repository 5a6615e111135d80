"""The search for the strength at which communities lose a species."""
