"""Binds the API's listening socket, with an error that names the option to change."""

import errno
import socket

from cellcache.errors import InputError


def bind(host: str, port: int) -> socket.socket:
    """A socket bound to the address. It refuses connections until the API listens on it."""
    try:
        choices = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (socket.gaierror, UnicodeError):
        raise InputError("--host", f"{host!r} is not an address or a known name") from None
    family, kind, protocol, _, address = min(choices, key=lambda choice: choice[0])
    listener = socket.socket(family, kind, protocol)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise _explain(error, host, port) from None
    return listener


def local_url(listener: socket.socket) -> str:
    """The URL at which a browser on this machine reaches the API."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _explain(error: OSError, host: str, port: int) -> InputError:
    if error.errno == errno.EADDRINUSE:
        return InputError("--port", f"{port} is in use on {host}; choose another port")
    if error.errno == errno.EACCES:
        return InputError("--port", f"this user may not listen on {port}; choose one above 1023")
    return InputError("--host", f"cannot listen on {host}: {error.strerror}")
