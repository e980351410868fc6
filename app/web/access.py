"""Who gets an answer, and what a browser may do with it."""

import hmac
import ipaddress
from base64 import b64decode
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from yarl import URL

from queuewatch.web.assets import POLICY

# They tell a caller with no credentials only whether the daemon works, and load balancers often
# cannot send any.
PROBES = ("/healthz", "/readyz")
_CHALLENGE = 'Basic realm="queuewatch", charset="UTF-8"'
_HEADERS = {
    "Content-Security-Policy": (
        f"{POLICY}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "queuewatch",
    "X-Content-Type-Options": "nosniff",
}


def guard(token: Callable[[], str | None], host: str) -> Middleware:
    """Refuse a request without the token or, on loopback with no token, under a foreign name.

    The second rule keeps a web site from reading the daemon through its visitor's browser, by
    pointing its own name at 127.0.0.1.
    """
    private = _is_loopback(host)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        secret, offered = token(), request.headers.get("Authorization")
        if request.path in PROBES and offered is None:
            return await handler(request)
        if secret is not None and not _proves(offered or "", secret):
            # A challenge would leave the open page's request hanging, as if the daemon were dead.
            outdated = offered and "X-Requested-With" in request.headers
            raise web.HTTPUnauthorized(
                text="Send the token as a Bearer token, or as the password of any user name.\n",
                headers={"WWW-Authenticate": "Bearer" if outdated else _CHALLENGE},
            )
        if secret is None and private and not _is_loopback(_name_in(request.headers.get("Host"))):
            raise web.HTTPForbidden(
                text="Without a token, queuewatch answers only as localhost or 127.0.0.1. "
                "Set an HTTP token to reach it under another name.\n"
            )
        return await handler(request)

    return check


def guard_writes(public_url: Callable[[], str]) -> Middleware:
    """Keep other web sites from writing through a visitor's browser, which may hold the token.

    A browser says where a request comes from. And a site cannot send JSON or a DELETE to another
    without asking first, which is never granted.
    """

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD") and not request.match_info.http_exception:
            if not _is_own_origin(request, public_url()):
                raise web.HTTPForbidden(
                    text="Requests from another origin may change nothing. Behind a proxy, set "
                    "http.public_url to the address that browsers use.\n"
                )
            if request.method == "POST" and request.content_type != "application/json":
                raise web.HTTPUnsupportedMediaType(text="Send Content-Type: application/json.\n")
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Confine the page to its own files, and keep answers out of caches."""
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")


def _is_own_origin(request: web.Request, public_url: str) -> bool:
    """Browsers send `Sec-Fetch-Site` only over TLS and to loopback. Programs send neither."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site == "same-origin"
    if (origin := request.headers.get("Origin")) is None:
        return True
    host = request.headers.get("Host")
    own = [f"http://{host}", f"https://{host}"] if host else []
    return origin in own or (bool(public_url) and origin == str(URL(public_url).origin()))


def _proves(authorization: str, secret: str) -> bool:
    scheme, _, credentials = authorization.partition(" ")
    offered = credentials.strip().encode(errors="surrogateescape")
    if scheme.lower() == "basic":
        try:
            offered = b64decode(offered, validate=True).partition(b":")[2]
        except ValueError:
            return False
    elif scheme.lower() != "bearer":
        return False
    return bool(offered) and hmac.compare_digest(offered, secret.encode(errors="surrogateescape"))


def _name_in(header: str | None) -> str:
    """The host of a Host header. No browser omits the header, so its absence is harmless."""
    if header is None:
        return "localhost"
    return header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".").rpartition(".")[2] == "localhost"
