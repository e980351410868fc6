"""Offline analyses of evenly spaced samples. `queuewatch.analysis` exports the public ones."""
