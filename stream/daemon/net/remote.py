"""HTTP requests to other servers, with bounded answers and errors that hold no secret."""

import base64
import os
import socket
import ssl
from collections.abc import Mapping
from typing import Self
from urllib.parse import quote, unquote, urlencode, urlsplit

import aiohttp
import msgspec
from msgspec.structs import astuple
from yarl import URL

from queuewatch.stream.daemon.net.addresses import is_local
from queuewatch.stream.daemon.net.complaints import read_reason, read_retry_after
from queuewatch.stream.daemon.setup.plan import Remote, Secret

# Bytes read of an answer that matters only for its status.
_SHORT = 2_048
# These stay as they are in a URL, since a signature may cover its exact spelling.
_AS_GIVEN = "%/?:@!$&'()*+,;=[]"


class RemoteError(Exception):
    """A request that failed.

    Attributes:
        status: That of the answer, or 0 if there was none.
        body: The start of the answer. It may quote the request, so think before showing it.
        reason: The server's own words, without our secrets. The message ends with them too.
        retry_after: Seconds for which the server asks to be left alone, if it does.
    """

    def __init__(
        self,
        problem: str,
        status: int = 0,
        body: bytes = b"",
        *,
        reason: str = "",
        retry_after: float | None = None,
    ) -> None:
        super().__init__(f"{problem}: {reason}" if reason else problem)
        self.status, self.body, self.reason, self.retry_after = status, body, reason, retry_after


class TooLarge(RemoteError):
    """An answer beyond `limits.response_size`."""


class TimedOut(RemoteError):
    """No whole answer within the server's `timeout`."""


class Client:
    """A session with one server. It follows no redirect, so a token goes nowhere else."""

    def __init__(self, remote: Remote) -> None:
        self._remote = remote
        self._headers = {name: value.reveal() for name, value in remote.headers.items()}
        if remote.token:
            self._headers["Authorization"] = f"Bearer {remote.token.reveal()}"

    async def __aenter__(self) -> Self:
        remote = self._remote
        self._session = aiohttp.ClientSession(
            headers={"User-Agent": "queuewatch"},
            timeout=aiohttp.ClientTimeout(total=remote.timeout),
            trust_env=not is_local(urlsplit(remote.url.reveal()).hostname or ""),  # Proxies.
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def get(
        self,
        path: str,
        largest: int,
        *,
        params: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        """The answer at `path` below the server's URL. Escapes in `path` are sent as they are."""
        body = await self._request(path, largest, params or {}, headers or {}, None)
        if len(body) > largest:
            raise TooLarge(f"the answer has more than {largest} bytes (limits.response_size)")
        return body

    async def post(self, path: str, document: object) -> None:
        headers = {"Content-Type": "application/json"}
        await self._request(path, _SHORT, {}, headers, msgspec.json.encode(document))

    async def _request(
        self,
        path: str,
        largest: int,
        params: Mapping[str, object],
        headers: Mapping[str, str],
        data: bytes | None,
    ) -> bytes:
        # The user's headers win over ours, in whatever case they are written.
        merged = {
            name.lower(): (name, text) for name, text in (*headers.items(), *self._headers.items())
        }
        try:
            async with self._session.request(
                "GET" if data is None else "POST",
                self._url(path, params),
                headers=dict(merged.values()),
                data=data,
                allow_redirects=False,
            ) as response:
                good = 200 <= response.status < 300
                body = bytearray()
                async for chunk in response.content.iter_chunked(2**16):
                    body += chunk
                    if len(body) > (largest if good else _SHORT):
                        break
        except TimeoutError:
            raise TimedOut(f"no answer within {self._remote.timeout:g}s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise RemoteError(_describe(error)) from None
        if not good:
            raise RemoteError(
                f"HTTP status {response.status}",
                response.status,
                bytes(body),
                reason=self.safe_to_show(bytes(body)),
                retry_after=read_retry_after(response.headers.get("Retry-After", "")),
            )
        return bytes(body)

    def safe_to_show(self, said: bytes) -> str:
        """What the server `said`, as one short line without the URL, a secret or the headers."""
        url = urlsplit(self._remote.url.reveal())
        secrets = [url.path, url.query, *self._headers.values()]
        secrets += [it.reveal() for it in astuple(self._remote) if type(it) is Secret]
        if url.username is not None:
            pair = unquote(f"{url.username}:{url.password or ''}")
            secrets += [url.password or url.username, base64.b64encode(pair.encode()).decode()]
        return read_reason(said, secrets)

    def _url(self, path: str, params: Mapping[str, object]) -> URL:
        given = urlsplit(self._remote.url.reveal())
        place = given.path
        if path and not place.rstrip("/").endswith(path):
            place = f"{place.rstrip('/')}/{path}"
        query = "&".join(filter(None, [given.query, urlencode(params)]))
        server = str(URL(f"{given.scheme}://{given.netloc}")).rstrip("/")
        rest = (place or "/") + (f"?{query}" if query else "")
        return URL(server + quote(rest, _AS_GIVEN), encoded=True)


def _describe(error: Exception) -> str:
    """aiohttp's own messages quote the URL."""
    if isinstance(error, ssl.CertificateError):
        return "the server's certificate is not trusted (SSL_CERT_FILE names other authorities)"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, aiohttp.ClientConnectorError) and isinstance(
        error.os_error, socket.gaierror
    ):
        return "the host name was not found"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return f"the exchange broke off ({type(error).__name__})"
