"""Statistics: waFm, batch means, baselines, charts and tests. No sockets, files or clocks."""
