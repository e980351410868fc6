"""The files that a folder or a pattern stands for, and the day that a file's name gives."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from queuewatch.detectors.errors import InputError
from queuewatch.stream.files.names import listing
from queuewatch.stream.files.spellings import kind_of

_MOST_FILES = 100_000
# What lies beside data. Any other file must be readable, so that no day goes missing unnoticed.
_NOT_DATA = re.compile(
    r"^(readme|licen[sc]e|notes?)(\.txt)?$|^thumbs\.db$|"
    r"\.(md|rst|html?|pdf|docx?|png|jpe?g|svg|gif|toml|ya?ml|ini|py|sh|ipynb|crc|sha\d*|md5)$",
    re.IGNORECASE,
)
# Hidden files, a spreadsheet's locks, and the marks that Spark leaves.
_HIDDEN = (".", "~$", "_SUCCESS", "_temporary", "__MACOSX")
_DATE = re.compile(
    r"(?<!\d)(?:((?:19|20)\d\d)([-_./]?)(\d\d)\2(\d\d)|\d\d([-_.])\d\d\5(?:19|20)\d\d)(?!\d)"
)


def files_in(paths: Iterable[str | Path]) -> tuple[list[str], list[str]]:
    """Each file once, with folders and patterns opened in order of name, and notes on the rest."""
    files, notes = [], []
    for path in map(str, paths):
        if path != "-" and Path(path).is_dir():
            found, cause = _walk(path), "the directory holds no file of data"
        elif not os.path.lexists(path) and re.search(r"[*?[]", path):
            found, cause = _matches(path), "No such file, and none matches it as a pattern"
        else:
            files.append(path)
            continue
        names = sorted(islice(found, _MOST_FILES + 1))
        if len(names) > _MOST_FILES:
            raise InputError(f"{path}: more files than the limit of {_MOST_FILES:,}")
        others = [name for name in names if _NOT_DATA.search(Path(name).name)]
        if len(others) == len(names):
            raise InputError(f"{path}: {cause}")
        if others:
            notes.append(f"{path}: passed over what is not data: {listing(others)}")
        files += sorted(set(names) - set(others))
    return list(dict.fromkeys(files)), notes


def day_in_name(path: str) -> str | None:
    """The date in a file's name or else its folders' names, spelled as a cell would spell it.

    >>> day_in_name("exports/lag_20260312.csv")
    '2026-03-12'
    """
    parts = Path(path).parts
    for text in (Path(path).name, "/".join(parts[-4:-1])):
        if found := _DATE.search(text):
            day = "-".join(found.group(1, 3, 4)) if found[1] else found[0].replace("_", "-")
            return day if kind_of(day) == "date" else None
    return None


def _walk(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(_HIDDEN)]
        paths = (Path(parent, name) for name in names if not name.startswith(_HIDDEN))
        # A pipe would be waited on for ever, but a broken link is a file that is missing.
        yield from (str(path) for path in paths if path.is_file() or not path.exists())


def _matches(pattern: str) -> Iterator[str]:
    for path in glob.iglob(os.path.expanduser(pattern), recursive=True):  # noqa: PTH111, PTH207
        if Path(path).is_dir():
            yield from _walk(path)
        elif not Path(path).name.startswith(_HIDDEN):
            yield path
