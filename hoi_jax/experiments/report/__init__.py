"""What is derived from stored results: the figure, the verdicts and the status notes."""
