"""The verb `attractor`: its windows of observation, and the evidence for each kind."""
