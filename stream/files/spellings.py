"""How people spell one number or one date.

The patterns are used both by Python, on samples, and by polars, on whole columns, so they keep
to the syntax that the two share. They apply to text that has been through `tidy`.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import polars as pl

from queuewatch.stream.files.vocabulary import word_set

Kind = Literal["blank", "number", "date", "clock", "text"]

# In lower case. The last are a spreadsheet's errors.
MISSING = word_set(
    r"""
    - -- — ? . \n na n/a n.a. <na> nan -nan +nan nat null (null) none nil undefined missing
    unknown
    #n/a #na #nv #div/0! #value! #ref! #num! #name? #null!
    """
) | {"", "no data", "no value"}
INFINITE = frozenset(
    f"{sign}{word}" for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
)

NUMBER = (
    r"^(?P<sign>[-+(]?) ?(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?[.,]?|[.,][0-9]+)"
    r"(?P<exponent>e[-+]?[0-9]+|E[-+]?[0-9]+)? ?(?P<unit>[%°/]?[^\W\d][^\d(),;|\t]*|%)?"
    r"(?P<close>[-)]?)$"
)
# The digits of a number, for each decimal mark. India groups by two above the first thousand.
DIGITS = {
    ".": r"^(?:[0-9]*|[1-9][0-9]{0,2}(?:[,' ][0-9]{2,3})*[,' ][0-9]{3})(?:\.[0-9]*)?$",
    ",": r"^(?:[0-9]*|[1-9][0-9]{0,2}(?:[.' ][0-9]{3})+)(?:,[0-9]*)?$",
}
MARKS: dict[str | None, str] = {"point": ".", "comma": ","}
CLOCK = (
    r"^(?P<before>|.*?[^0-9])(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{1,2})"
    r"(?::(?P<second>[0-9]{1,2})(?:[.,:](?P<fraction>[0-9]+))?)?(?P<after>.*)$"
)
COMPACT_CLOCK = r"^([0-9]{8}[t_ -])([0-9]{2})([0-9]{2})([0-9]{2})"

# No number or date is longer, and the cap keeps Python's backtracking cheap.
LONGEST = 80
_LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200e": "", "\u200f": ""}
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar jän janv janvier ene enero gen gennaio januari janeiro",
            "feb february februar févr février febrero febbraio februari fev fevereiro",
            "mar march mär mrz märz mars marzo mrt maart março",
            "apr april avr avril abr abril aprile",
            "may mai mayo mag maggio mei maio",
            "jun june juni juin junio giu giugno junho",
            "jul july juli juil juillet julio lug luglio julho",
            "aug august août ago agosto augustus",
            "sep sept september septembre septiembre set settembre setembro",
            "oct october okt oktober octobre octubre ott ottobre out outubro",
            "nov november novembre noviembre novembro",
            "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
        ),
        start=1,
    )
    for name in names.split()
}
_FILLERS = word_set(
    """
    mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday
    sunday t at of de st nd rd th uhr 年 月 日 년 월 일
    """
)
_HALVES = {"am": 0, "pm": 12, "上午": 0, "下午": 12, "午前": 0, "午後": 12, "오전": 0, "오후": 12}
_OFFSET = re.compile(
    r"^(?P<half> ?[ap]m)? ?(?:utc|gmt)?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?"
    r"(?: ?\(.*\)| ?\[.*\]| [a-z]{3,5}| [-+]\d+)?(?P<year> \d{4})?$"
)


@dataclass(frozen=True)
class Day:
    """What a date says apart from its clock.

    Attributes:
        parts: Its three numbers as written, or none for a time of day alone.
        order: Their order, such as "dmy", where the spelling settles it.
        half: The hours to add on a twelve-hour clock.
        zone: Seconds east of Greenwich, or an abbreviation.
    """

    parts: tuple[str, ...]
    order: str | None
    half: int | None
    zone: int | str | None


def tidy(cells: pl.Series) -> pl.Series:
    """Cells with plain digits, spaces and signs in place of their typographic forms."""
    return cells.str.normalize("NFKC").str.replace_many(_LOOKALIKES).str.strip_chars()


def proven_mark(digits: pl.Series) -> str | None:
    """The decimal mark, if some of these numbers can be read with only one of the two."""
    point, comma = (digits.str.contains(pattern) for pattern in DIGITS.values())
    points, commas = int((point & ~comma).sum()), int((comma & ~point).sum())
    return None if not points and not commas else "." if points >= commas else ","


def kind_of(cell: str | None) -> Kind:
    """What a cell looks like."""
    if cell is not None and len(cell := cell.strip()) > LONGEST:
        return "text"
    text = unicodedata.normalize("NFKC", cell or "").translate(str.maketrans(_LOOKALIKES))
    lower = re.sub(COMPACT_CLOCK, r"\1\2:\3:\4", text.lower())
    if lower in MISSING:
        return "blank"
    clock = re.match(CLOCK, lower)
    day = parse_day(clock["before"], clock["after"]) if clock else parse_day(lower, "")
    if day and (day.parts or clock) and not lower.isdigit():
        return "date" if day.parts else "clock"
    number = re.match(NUMBER, text)
    if number and any(re.match(pattern, number["digits"]) for pattern in DIGITS.values()):
        return "number"
    return "number" if lower in INFINITE else "text"


@lru_cache(maxsize=1_024)
def parse_day(before: str, after: str) -> Day | None:
    """The date written before and after a clock, in lower case. None if it is no date."""
    zone: int | str | None = None
    after = re.sub(r"([ap])\. ?m\.?", r"\1m", after)
    if offset := _OFFSET.match(after):
        east = int(offset["hours"]) * 3_600 + int(offset["minutes"] or 0) * 60
        if east > 18 * 3_600:
            return None
        zone = east if offset["sign"] == "+" else -east
        after = f"{offset['half'] or ''} {offset['year'] or ''}"
    both = f"{before} {after}"
    if re.search(r"[^\w\s./,:@-]|\t", both):
        return None
    numbers: list[str] = []
    month = half = None
    trailing = _tokens(after)
    for token in _tokens(before) + trailing:
        if token.isascii() and token.isdigit():
            numbers.append(token)
        elif token in _MONTHS and month is None:
            month = _MONTHS[token]
        elif token in _HALVES:
            half = _HALVES[token]
        elif token in _FILLERS:
            continue
        elif zone is None and token in trailing and re.fullmatch("z|utc|[a-z]{2,3}[tk]", token):
            zone = token
        else:
            return None
    if month is not None:
        if len(numbers) != 2 or max(map(len, numbers)) > 4:
            return None
        order = "ymd" if len(numbers[0]) == 4 else "dmy"
        return Day((numbers[0], str(month), numbers[1]), order, half, zone)
    if not numbers:
        return Day((), None, half, zone)
    if len(numbers) == 1 and len(digits := numbers[0]) == 8 and re.match(r"\d{8}\D?$", before):
        return Day((digits[:4], digits[4:6], digits[6:]), "ymd", half, zone)
    if (
        re.search(r"(?<![\d,])\d{4}[-/.年년] ?\d\d?[-/.月월] ?\d\d?(?!\d)", both)
        and len(numbers) == 3
    ):
        return Day(tuple(numbers), "ymd", half, zone)
    found = re.search(r"(?<!\d)\d\d?([-/.]) ?\d\d?\1 ?(\d\d|\d{4})(?!\d)", both)
    if found and len(numbers) == 3:
        # Nobody who writes dates with points puts the month first.
        return Day(tuple(numbers), "dmy" if found[1] == "." else None, half, zone)
    return None


def _tokens(text: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", text)
