"""Read recorded feeds from whatever people export."""

from queuewatch.stream.files.options import ReadOptions
from queuewatch.stream.files.reader import read, read_rows
from queuewatch.stream.files.recording import Feed, Recording

__all__ = ["Feed", "ReadOptions", "Recording", "read", "read_rows"]
