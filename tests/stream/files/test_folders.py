"""Several files as one recording."""

import gzip
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from queuewatch import InputError
from queuewatch.stream.files import ReadOptions, read

ZONE = "Europe/Berlin"
# From the evening of 11 March 2026, over three midnights.
TIMES = list(range(1_773_248_400, 1_773_460_800, 3_600))
OPTIONS = ReadOptions(timezone=ZONE)


def write_days(folder, name, cell):
    rows = [(datetime.fromtimestamp(time, ZoneInfo(ZONE)), time % 7) for time in TIMES]
    for day, own in groupby(rows, lambda row: row[0].date()):
        path = folder / f"{day:{name}}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("time,lag\n" + "".join(f"{time:{cell}},{lag}\n" for time, lag in own))


def assert_whole(recording):
    [feed] = recording.feeds
    assert (feed.name, feed.times.tolist()) == ("lag", TIMES)
    assert feed.values.tolist() == [time % 7 for time in TIMES]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("%A.csv", "%Y-%m-%d %H:%M"),
        ("%A.csv", "%m/%d/%Y %H:%M"),
        ("%A.csv", "%d/%m/%y %H:%M"),
        ("%Y-%m-%d.csv", "%H:%M:%S"),
        ("lag_%Y%m%d.csv", "%I:%M %p"),
        ("%m-%d-%Y.csv", "%H:%M"),
        ("%d.%m.%Y.csv", "%H:%M"),
        ("%Y/%m/%d/lag.csv", "%H:%M"),
        ("date=%Y-%m-%d/part-0.csv", "%H:%M"),
    ],
)
def test_a_folder_or_a_pattern_is_one_recording(tmp_path, name, cell):
    write_days(tmp_path, name, cell)
    assert_whole(read(tmp_path, OPTIONS))
    assert_whole(read(tmp_path / "**" / "*.csv", OPTIONS))


def test_empty_days_and_what_lies_beside_the_data(tmp_path):
    write_days(tmp_path, "%F.csv", "%F %T")
    (tmp_path / "2026-03-15.csv").write_text("time,lag\n")
    (tmp_path / "2026-03-16.csv.gz").write_bytes(gzip.compress(b""))
    for name in (".DS_Store", "README.md", "report.html"):
        (tmp_path / name).write_text("<html>")
    assert_whole(found := read(tmp_path, OPTIONS))
    assert "skipped 2 empty files" in "".join(found.notes)
    assert "README.md" in "".join(found.notes)
    (tmp_path / "2026-03-17.csv").write_text("<html>")
    with pytest.raises(InputError, match=r"2026-03-17\.csv: this is a web page"):
        read(tmp_path)


def test_nothing_to_read(tmp_path):
    with pytest.raises(InputError, match="none matches"):
        read(tmp_path / "*.csv")
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("time,lag\n")
    with pytest.raises(InputError, match="no rows"):
        read(tmp_path)


def test_a_file_whose_name_looks_like_a_pattern(tmp_path):
    (tmp_path / "lag[1].csv").write_text("time,lag\n1,5\n")
    (tmp_path / "lag1.csv").write_text("time,lag\n1,6\n")
    assert read(tmp_path / "lag[1].csv").feeds[0].values.tolist() == [5]


def test_the_order_of_dates_is_never_guessed(tmp_path):
    for name, day in (("a", "01/02/2026"), ("b", "13/02/2026"), ("c", "02/14/2026")):
        (tmp_path / f"{name}.csv").write_text(f"time,lag\n{day} 10:00,1\n")
    with pytest.raises(InputError, match=r"a\.csv.*--date-order"):
        read(tmp_path)
    named = (tmp_path / "a.csv").rename(tmp_path / "2026-01-02.csv")
    assert read(named).feeds[0].times.tolist() == [1_767_348_000]


def test_times_of_unknown_days_are_not_joined_in_another_order(tmp_path):
    (tmp_path / "day1.csv").write_text("time,lag\n18:00,1\n23:00,2\n")
    (tmp_path / "day2.csv").write_text("time,lag\n00:00,3\n06:00,4\n")
    assert [feed.values.tolist() for feed in read(tmp_path).feeds] == [[1, 2], [3, 4]]


@pytest.mark.parametrize("rows", ["01:00,a 22:00,a 01:00,b 22:00,b", "01:00,a 01:00,b 22:00,a"])
def test_a_days_rows_stay_in_that_day(tmp_path, rows):
    path = tmp_path / "1980-01-01.csv"
    path.write_text("time,queue,lag\n" + "".join(f"{row},1\n" for row in rows.split()))
    hours = np.concatenate([feed.times for feed in read(path).feeds]) / 3_600 - 3_652 * 24
    assert set(hours) == {1, 22}


def test_logs_of_jobs_are_counted_as_one(tmp_path):
    (tmp_path / "a.csv").write_text("arrival,departure\n0,4\n1,2\n")
    (tmp_path / "b.csv").write_text("arrival,departure\n3,5\n")
    [feed] = read(tmp_path, ReadOptions(interval=1)).feeds
    assert feed.values.tolist() == [1, 2, 1, 2, 1, 0]
    assert feed.flows["arrived"].tolist() == [1, 2, 2, 3, 3, 3]
