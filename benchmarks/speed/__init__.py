"""Speed and memory, each beside a peer or a bare loop that is measured in the same run.

Every module here that defines `run(quick: bool) -> list[Figure]` is a benchmark.
"""
