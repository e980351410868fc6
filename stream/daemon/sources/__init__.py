"""Where samples come from: ZeroMQ, Prometheus queries and scraped endpoints."""
