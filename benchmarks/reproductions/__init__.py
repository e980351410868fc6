"""The published experiments, run again with our own code. `make reproduce` runs them all.

A reproduction is a module here with `run(quick: bool) -> list[Finding]`. It is seeded, and the
first line of its docstring is its title.
"""
