"""Fitting Lotka-Volterra models to observations. `verb.fit` is the way in."""
