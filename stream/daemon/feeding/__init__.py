"""From what the sources deliver to calls of the engine."""
