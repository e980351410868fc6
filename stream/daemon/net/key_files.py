"""CURVE key files, in the certificate format that pyzmq and CZMQ share."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from queuewatch.detectors.errors import InputError

_KEY_LENGTH = 40


@dataclass(frozen=True)
class ClientKeys:
    """What a client needs: its own secret key, and the daemon's public key."""

    secret: bytes = field(repr=False)
    server: bytes

    def secure(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_secretkey = self.secret
        socket.curve_publickey = zmq.curve_public(self.secret)
        socket.curve_serverkey = self.server


def key_files(stem: Path) -> tuple[Path, Path]:
    """The public and the secret file of the pair named `stem`."""
    return Path(f"{stem}.key"), Path(f"{stem}.key_secret")


def create_pair(stem: Path) -> None:
    """Write a new pair. Only its owner can read the secret file, from the first byte on."""
    public, secret = key_files(stem)
    stem.parent.mkdir(parents=True, exist_ok=True)
    os.close(os.open(secret, os.O_CREAT | os.O_EXCL, 0o600))
    zmq.auth.create_certificates(public.parent, public.stem)


def read_public(path: Path) -> bytes:
    """The public key in a file of either kind."""
    return _read(path, secret=False)


def read_secret(path: Path) -> bytes:
    """The secret key in a `.key_secret` file."""
    return _read(path, secret=True)


def read_allowed(path: Path) -> set[bytes]:
    """The public key in a file, or those of every `.key` file in a folder."""
    return {read_public(file) for file in (path.glob("*.key") if path.is_dir() else [path])}


def _read(path: Path, *, secret: bool) -> bytes:
    try:
        key = zmq.auth.load_certificate(path)[secret]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or 'No such file'}") from None
    except (ValueError, IndexError):
        raise InputError(f"{path} is not a key file: `queuewatch keys` makes them") from None
    if key is None:
        raise InputError(f"{path} holds no secret key: name the .key_secret file")
    if len(key) != _KEY_LENGTH or not set(key) <= set(z85.Z85CHARS):
        raise InputError(f"{path} holds a damaged key")
    return key
