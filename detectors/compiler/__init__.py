"""What `compiled` builds on: the only code that knows numba from the inside."""
