"""Addresses, keys, ZeroMQ sockets and HTTP requests."""
