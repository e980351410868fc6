"""Where events go: ZeroMQ, Alertmanager and webhooks."""
