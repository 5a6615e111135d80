"""The kinds of study. Each is one function of one grid point that returns a Dataset."""
