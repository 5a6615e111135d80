"""Generalised Lotka-Volterra models, and the variants of Gibbs, Levin & Levine (2022)."""
