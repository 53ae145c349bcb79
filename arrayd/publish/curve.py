"""ZeroMQ CURVE: key files, and sockets that use them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from arrayd.core.errors import InputError, Problem

_REMEDY = "make keys with `arrayd keys NAME`"
_MAX_KEY_FILE_BYTES = 65_536


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key, and STEM.key_secret for its owner alone. Neither may exist."""
    public, secret = (stem.parent / f"{stem.name}{end}" for end in (".key", ".key_secret"))
    if taken := [path for path in (public, secret) if os.path.lexists(path)]:
        raise InputError(*(Problem("this key exists", "choose another name", p) for p in taken))
    stem.parent.mkdir(parents=True, exist_ok=True)
    secret.touch(mode=0o600, exist_ok=False)
    zmq.auth.create_certificates(stem.parent, stem.name)
    return public, secret


def read_public_key(path: str | PathLike[str]) -> bytes:
    return _read(Path(path))[0]


def read_key_pair(path: str | PathLike[str]) -> tuple[bytes, bytes]:
    public, secret = _read(Path(path))
    if secret is None:
        raise InputError(Problem("this holds no secret key", "give the .key_secret file", path))
    return public, secret


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        if path.stat().st_size > _MAX_KEY_FILE_BYTES:
            raise ValueError
        keys = zmq.auth.load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in keys if key is not None):
            raise ValueError
    except OSError as error:
        raise InputError(Problem(error.strerror or "this is not a file", _REMEDY, path)) from None
    except Exception:  # pyzmq's parser and decoder fail in many ways
        raise InputError(Problem("this is not a CURVE key file", _REMEDY, path)) from None
    return keys


@dataclass(frozen=True, slots=True)
class ServerKeys:
    """The daemon's key pair, and the clients that it admits: None for any who know its key."""

    public: bytes
    secret: bytes = field(repr=False)
    clients: frozenset[bytes] | None = None

    @classmethod
    def read(cls, secret_key: Path, clients: Path | None) -> "ServerKeys":
        pair = read_key_pair(secret_key)
        if clients is None:
            return cls(*pair)
        if not (files := sorted(clients.glob("*.key"))):
            remedy = "put each subscriber's public key there"
            raise InputError(Problem("no *.key file is in this folder", remedy, clients))
        return cls(*pair, frozenset(map(read_public_key, files)))

    def secure(self, socket: zmq.Socket) -> None:
        socket.curve_publickey, socket.curve_secretkey = self.public, self.secret
        socket.curve_server = True

    def callback(self, _domain: str, key: bytes) -> bool:
        """pyzmq asks this of every client."""
        return self.clients is None or key in self.clients

    @contextmanager
    def guarding(self, context: zmq.Context) -> Iterator[None]:
        """Check the clients of the context's sockets. Enter it before any of them binds."""
        authenticator = ThreadAuthenticator(context)
        authenticator.configure_curve_callback("*", self)
        authenticator.start()
        try:
            yield
        finally:
            authenticator.stop()


@dataclass(frozen=True, slots=True)
class ClientKeys:
    """The daemon's public key, and a subscriber's pair."""

    server: bytes
    public: bytes
    secret: bytes = field(repr=False)

    @classmethod
    def read(cls, server_key: str | PathLike[str], key: str | PathLike[str] | None) -> "ClientKeys":
        pair = zmq.curve_keypair() if key is None else read_key_pair(key)
        return cls(read_public_key(server_key), *pair)

    def secure(self, socket: zmq.Socket) -> None:
        socket.curve_publickey, socket.curve_secretkey = self.public, self.secret
        socket.curve_serverkey = self.server
