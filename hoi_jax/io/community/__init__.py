"""From tables and arrays to models: `read_community` and `read_dominance`."""
