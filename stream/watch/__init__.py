"""From one stream's evenly spaced points to findings."""
