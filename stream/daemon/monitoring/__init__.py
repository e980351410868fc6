"""What a daemon knows of its own health."""
