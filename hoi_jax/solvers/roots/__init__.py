"""Equilibria: Newton's method, continuation and the test of stability."""
