"""Runs with environmental and demographic noise."""
