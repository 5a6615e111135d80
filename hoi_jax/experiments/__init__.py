"""Configs to data: studies over grids, their checks and their figure."""
