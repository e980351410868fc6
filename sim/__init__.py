"""The queue simulator, and the evaluations and experiments that run on it."""
