"""The examples on the Python page run, and find their change."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "python.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=["Detector", "Engine"])
def test_an_example_prints_an_alarm(example, capsys):
    exec(example, {})
    assert "alarm" in capsys.readouterr().out.splitlines()[0]
