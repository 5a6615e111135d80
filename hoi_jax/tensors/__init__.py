"""Storing and contracting interactions of any order."""

from .base import Tensor
from .dense import Dense
from .packed import Packed, pack
from .sparse import Sparse

__all__ = ["Dense", "Packed", "Sparse", "Tensor", "pack"]
