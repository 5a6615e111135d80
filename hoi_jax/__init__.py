"""Ensembles of ecological communities with higher-order interactions, on JAX."""

import lazy_loader

# Names load on first use, so that `hoi-jax --help` does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
