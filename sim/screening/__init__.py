"""Frequency-domain experiments. `queuewatch.screening` exports the public names."""
