import json
import logging
import os

from queuewatch.process import logs


def test_a_name_cannot_forge_a_line_or_command_a_terminal():
    name = "a\nerror forged\x1b[2J\u2028"
    record = logging.makeLogRecord(
        {"msg": "Of %s.", "args": (name,), "levelname": "INFO", "stream": name}
    )
    assert logs.format_record(record, as_json=False).isprintable()
    [line] = logs.format_record(record, as_json=True).split("\n")
    assert json.loads(line)["stream"] == name


def test_a_reader_that_stalls_costs_lines_and_not_time(monkeypatch, caplog):
    monkeypatch.setattr(logs, "_BACKLOG", 10)
    reading, writing = os.pipe()
    writer = logs._Writer(writing)
    for _ in range(100):
        writer.put("x" * 100_000)
    dropped = writer.dropped
    assert dropped >= 80
    with os.fdopen(reading) as lines:
        for _ in range(100 - dropped):
            assert len(lines.readline()) == 100_001
    writer.close()
    os.close(writing)
