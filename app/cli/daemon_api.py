"""How the commands of the person on call reach a running daemon."""

import contextlib
import io
import os
import shutil
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import urlsplit

import click
import msgspec

from queuewatch.cli.shared_flags import FILE, flag_group
from queuewatch.detectors.errors import InputError
from queuewatch.printing import printable
from queuewatch.stream.patterns import fits as fits

ADDRESS_VARIABLE = "QUEUEWATCH_HTTP"
# A daemon that is starting waits ten seconds before it answers.
_PATIENCE = 30


class DaemonApi:
    """A daemon's HTTP API. Every failure is an `InputError` that says what to do."""

    def __init__(self, address: str | None, token_file: Path | None) -> None:
        self.address, self._token_file = address, token_file

    def ask(self, path: str, method: str = "GET", body: object = None, shape: Any = Any) -> Any:
        """The JSON that the daemon answers."""
        try:
            data = None if body is None else msgspec.json.encode(body)
        except UnicodeError:
            raise InputError("the pattern and the comment must be UTF-8 text") from None
        self.download(path, answer := io.BytesIO(), method, data)
        try:
            return msgspec.json.decode(answer.getvalue(), type=shape)
        except (msgspec.DecodeError, ValueError):
            raise self.stranger() from None

    def download(
        self, path: str, file: BinaryIO, method: str = "GET", data: bytes | None = None
    ) -> dict[str, str]:
        """Copy an answer to `file`, and return its headers. No redirect gets the token."""
        import http.client

        url = urlsplit(self._url())
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        headers = {"Content-Type": "application/json", **self._credentials()}
        try:
            with contextlib.closing(kind(url.netloc, timeout=_PATIENCE)) as connection:
                connection.request(method, f"{url.path.rstrip('/')}/{path}", data, headers)
                response = connection.getresponse()
                if response.status == 200:
                    shutil.copyfileobj(response, file)
                    return {name.lower(): text for name, text in response.getheaders()}
                said = " ".join(response.read(500).decode(errors="replace").split())
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"no daemon answers at {url.netloc} ({getattr(error, 'strerror', None) or error}). "
                "Name its address with --http"
            ) from None
        if response.status == 401:
            raise InputError("the daemon wants its token: give --token-file or QUEUEWATCH_TOKEN")
        raise InputError(printable(f"the daemon answered {response.status}: {said}"))

    def stranger(self) -> InputError:
        return InputError(f"what answers at {urlsplit(self._url()).netloc} is not queuewatch")

    def incidents(self, *, ended: bool = False) -> list[dict[str, Any]]:
        """Alarms and silent or frozen feeds, worst first."""
        states = "open,ended" if ended else "open"
        path = f"api/incidents?type=alarm,stale,stuck&state={states}"
        found: list[dict[str, Any]] = self.ask(path, shape=list[dict[str, Any]])
        return found

    def _url(self) -> str:
        from queuewatch.config import DEFAULT_HTTP
        from queuewatch.stream.daemon.net.addresses import format_address, parse_address

        text = self.address or os.environ.get(ADDRESS_VARIABLE) or DEFAULT_HTTP
        if "@" in text:
            raise InputError("the address takes no user: give the token with --token-file")
        if not text.startswith(("http://", "https://")):
            return f"http://{format_address(*parse_address(text))}"
        try:
            urlsplit(text)
        except ValueError:
            raise InputError(f"{text!r} is not a URL") from None
        return text

    def _credentials(self) -> dict[str, str]:
        from queuewatch.config import TOKEN_VARIABLE
        from queuewatch.config.values import read_secret_file, token

        file = self._token_file
        text = read_secret_file(file) if file else os.environ.get(TOKEN_VARIABLE, "").strip()
        return {"Authorization": f"Bearer {token(text).reveal()}"} if text else {}


@flag_group("daemon")
@click.option(
    "--http",
    metavar="ADDRESS",
    help=f"The daemon's HOST:PORT or URL. [default: ${ADDRESS_VARIABLE} or 127.0.0.1:9750]",
)
@click.option("--token-file", type=FILE, help="A file with its token. [default: $QUEUEWATCH_TOKEN]")
def daemon_options(http: str | None, token_file: Path | None) -> DaemonApi:
    return DaemonApi(http, token_file)


def warn_unless_stored(answer: dict[str, Any]) -> None:
    if not answer["stored"]:
        click.echo("A restart will forget this: the daemon has no working --state.", err=True)
