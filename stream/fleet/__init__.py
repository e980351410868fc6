"""Relates the alarms of many streams to each other. The daemon and `replay` share it."""
