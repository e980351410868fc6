"""Sources that ask a broker about its queues: one loop, and an adapter for each kind of broker."""
