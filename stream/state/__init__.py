"""A stream's record: its fields, its bytes, and how older ones are read."""
