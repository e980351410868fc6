"""The daemon's own record of samples, for people. Detection never depends on it."""

from queuewatch.stream.daemon.archive.database import ArchiveError
from queuewatch.stream.daemon.archive.file import Archive
from queuewatch.stream.daemon.archive.samples import Samples

__all__ = ["Archive", "ArchiveError", "Samples"]
