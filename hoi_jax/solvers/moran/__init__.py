"""Moran processes: finite communities, one death and one birth at a time."""
