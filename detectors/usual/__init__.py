"""What is usual for a queue: a summary of its last five weeks, and a fit to that summary."""
