"""Queues as production runs them, their incidents, and how queuewatch does on them."""
