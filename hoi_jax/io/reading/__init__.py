"""Users' files: `sources` opens them, `table` and `arrays` decode them."""
