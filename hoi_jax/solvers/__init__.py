"""Pure functions of one community, which you can `jit`, `vmap` and `grad`.

They compute in JAX's current precision: call them inside `jax.enable_x64(True)` for float64.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
