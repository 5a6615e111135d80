"""How well `hoi.fit` does: on synthetic data whose truth is known, and on published data."""
