"""The small subset of Python in which formulas, statistics, layers and checks are written."""
