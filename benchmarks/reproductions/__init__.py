"""The published experiments, run again with our own code. `make reproduce` runs them all.

A reproduction is a module here with `run(quick: bool) -> list[Finding]`. It is seeded, and the
first line of its docstring is its title. Its `HEADLINES` name the findings that docs/papers.md
shows: the main results, and the main disagreements.
"""
