"""Endpoints and addresses as people type them. A missing host means loopback."""

import ipaddress

from queuewatch.detectors.errors import InputError

LOOPBACK = "127.0.0.1"


def parse_address(text: str) -> tuple[str, int]:
    """Host and port in `HOST:PORT`, `[IPV6]:PORT`, `:PORT` or `PORT`.

    >>> parse_address("9750")
    ('127.0.0.1', 9750)
    """
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(f"{text!r} is not an address: write HOST:PORT, such as 127.0.0.1:9750")
    if "/" in host or not host.isprintable():
        raise InputError(f"{host!r} is not a host: write HOST:PORT, such as 127.0.0.1:9750")
    return host.strip("[]") or LOOPBACK, int(port)


def format_address(host: str, port: int) -> str:
    """The inverse of `parse_address`."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_endpoint(text: str) -> str:
    """A ZeroMQ endpoint in full. `tcp://` and the host may be left out.

    >>> parse_endpoint("localhost:5555")
    'tcp://127.0.0.1:5555'
    """
    if text.startswith("ipc://") and text != "ipc://" and text.isprintable():
        return text
    address = text.removeprefix("tcp://")
    try:
        host, port = parse_address(address[:-1] + "0" if address.endswith(":*") else address)
    except InputError:
        raise InputError(
            f"{text!r} is not an endpoint: write tcp://HOST:PORT or ipc://PATH"
        ) from None
    # ZeroMQ binds to addresses and interfaces, but not to host names.
    return "tcp://" + format_address(LOOPBACK if host == "localhost" else host, port)


def is_local(place: str) -> bool:
    """Whether only this machine can reach a host or a full endpoint."""
    if place.startswith("ipc://"):
        return True
    host = parse_address(place.removeprefix("tcp://"))[0] if "://" in place else place
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
