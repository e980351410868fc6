"""What a daemon is told."""
