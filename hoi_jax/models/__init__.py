"""The contract for a community, and the families of models that meet it."""
