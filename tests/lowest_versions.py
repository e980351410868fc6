"""Prints pip constraints that hold each direct dependency at the lowest version allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in requirements:
        name, _, lowest = requirement.partition(">=")
        if lowest:
            print(f"{name.partition('[')[0]}=={lowest.partition(',')[0]}")
