"""What a stream's past samples say of its waits, its capacity and its growth. Pure functions."""
