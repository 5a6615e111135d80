"""Integrating one community through time, and deciding how its run ends."""
