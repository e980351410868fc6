"""The review as a page: offline in a report, and live from the daemon's archive."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from queuewatch.review import HEADINGS, Review
from queuewatch.web import assets
from queuewatch.web.report import write_page

# In a report, only so many streams have charts, which keeps it to a few megabytes.
_PICTURED = 200


def write_review(path: Path, reviews: Sequence[Review], timezone: str) -> None:
    rows = [*reviews[:_PICTURED], *(replace(one, picture={}) for one in reviews[_PICTURED:])]
    index = {"headings": HEADINGS, "reviews": rows, "timezone": timezone}
    write_page(path, "Review", {"index": index}, assets.REVIEW_SCRIPTS, "review")
