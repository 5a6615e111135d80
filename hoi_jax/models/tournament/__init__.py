"""The competitive networks of Grilli et al. (2017)."""
