"""The long-running process: sources in, one engine, sinks out, and what it shows of itself."""
