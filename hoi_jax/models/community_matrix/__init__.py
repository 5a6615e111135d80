"""Communities that are known only by their linear response, as in May (1972)."""
