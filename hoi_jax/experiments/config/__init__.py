"""From TOML to checked grid points: the schema, overrides, and the names that may be used."""
