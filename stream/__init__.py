"""The engine that turns samples into events, with its sources, sinks and stored state."""
