"""The verbs. Each checks its arguments, calls the engine and returns a result."""
