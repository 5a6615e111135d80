"""What every layer shares: checks, labels, memory, results, statuses and random streams."""
