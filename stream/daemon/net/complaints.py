"""What a server says when it refuses a request, in a form that is safe to show."""

import html
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import unquote

import msgspec

_LONGEST = 300
# Where JSON APIs put their reason, the most telling first.
_KEYS = ("reason", "error_description", "message", "error", "detail")
_MARKUP = re.compile(r"<(head|style|script)\b.*?(?:</\1>|\Z)|<[^<>]*>", re.DOTALL | re.IGNORECASE)
# A shorter part of a secret, such as `api` in a URL, gives nothing away.
_SECRET_PART = re.compile(r"[^\s/?&=]{6,}")


def read_reason(body: bytes, secrets: Iterable[str]) -> str:
    """One short line of plain text. A server may quote the request, so `secrets` are taken out.

    >>> read_reason(b"<h1>Cannot POST /hooks/s3cr3t</h1>", ["/hooks/s3cr3t"])
    'Cannot POST ***'
    """
    text = _text_of(body)
    whole = {form for secret in secrets for form in (secret, unquote(secret))} - {"", "/"}
    parts = {part for secret in whole for part in _SECRET_PART.findall(secret)}
    for secret in sorted(whole | parts, key=len, reverse=True):
        # A secret of a letter or two is hidden only where it stands alone.
        pattern = re.escape(secret) if len(secret) > 3 else rf"(?<!\w){re.escape(secret)}(?!\w)"
        text = re.sub(pattern, "***", text)
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:_LONGEST]


def read_retry_after(header: str) -> float | None:
    """The seconds that a `Retry-After` asks for, as a number or as a date."""
    if re.fullmatch(r"\d{1,12}(\.\d+)?", header.strip(), re.ASCII):
        return float(header)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(header):
            return max(0.0, mktime_tz(date) - time.time())
    return None


def _text_of(body: bytes) -> str:
    try:
        document = msgspec.json.decode(body)
    except (msgspec.DecodeError, ValueError, RecursionError):
        text = body.decode(errors="replace")
        return html.unescape(_MARKUP.sub(" ", text)) if text.lstrip().startswith("<") else text
    while isinstance(document, dict) and (keys := [key for key in _KEYS if document.get(key)]):
        document = document[keys[0]]
    return document if isinstance(document, str) else msgspec.json.encode(document).decode()
