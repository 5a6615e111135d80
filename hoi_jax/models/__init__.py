"""Per-capita growth rates, one file a model."""
