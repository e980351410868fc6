"""HTTP requests to other servers, with bounded answers and errors that hold no secret."""

import os
import ssl
from typing import Any, Self
from urllib.parse import urlsplit

import aiohttp
import msgspec
from yarl import URL

from queuewatch.stream.daemon.net.addresses import is_local
from queuewatch.stream.daemon.setup.plan import Remote

# Bytes read of an answer that matters only for its status.
_SHORT = 2_048


class RemoteError(Exception):
    """A request that failed.

    Attributes:
        status: That of the answer, or 0 if there was none.
        body: The start of the answer. It may quote the request, so think before showing it.
    """

    def __init__(self, problem: str, status: int = 0, body: bytes = b"") -> None:
        super().__init__(problem)
        self.status, self.body = status, body


class TooLarge(RemoteError):
    """An answer beyond `limits.response_size`."""


class Client:
    """A session with one server. It follows no redirect, so a token goes nowhere else."""

    def __init__(self, remote: Remote) -> None:
        self._remote = remote

    async def __aenter__(self) -> Self:
        remote = self._remote
        headers = {"User-Agent": "queuewatch"}
        if remote.token:
            headers["Authorization"] = f"Bearer {remote.token.reveal()}"
        self._session = aiohttp.ClientSession(
            headers=headers,
            timeout=aiohttp.ClientTimeout(total=remote.timeout),
            trust_env=not is_local(urlsplit(remote.url.reveal()).hostname or ""),  # Proxies.
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def get(self, path: str, largest: int, **details: Any) -> bytes:
        """The answer at `path` below the server's URL."""
        body = await self._request("GET", path, largest, **details)
        if len(body) > largest:
            raise TooLarge(f"the answer has more than {largest} bytes (limits.response_size)")
        return body

    async def post(self, path: str, document: object) -> None:
        headers = {"Content-Type": "application/json"}
        await self._request(
            "POST", path, _SHORT, data=msgspec.json.encode(document), headers=headers
        )

    async def _request(self, method: str, path: str, largest: int, **details: Any) -> bytes:
        try:
            url = URL(self._remote.url.reveal())
            if path and not url.path.rstrip("/").endswith(path):
                url = (url / path).with_query(url.query)
            async with self._session.request(
                method, url, allow_redirects=False, **details
            ) as response:
                good = 200 <= response.status < 300
                body = bytearray()
                async for chunk in response.content.iter_chunked(2**16):
                    body += chunk
                    if len(body) > (largest if good else _SHORT):
                        break
        except TimeoutError:
            raise RemoteError(f"no answer within {self._remote.timeout:g}s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise RemoteError(_describe(error)) from None
        if not good:
            raise RemoteError(f"HTTP status {response.status}", response.status, bytes(body))
        return bytes(body)


def _describe(error: Exception) -> str:
    """aiohttp's own messages quote the URL."""
    if isinstance(error, ssl.CertificateError):
        return "the server's certificate is not trusted (SSL_CERT_FILE names other authorities)"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "the host name was not found"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return f"the exchange broke off ({type(error).__name__})"
