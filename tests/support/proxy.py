"""A proxy that injects faults in front of a real API, and an address at which nothing answers."""

import socket
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from time import monotonic

LOSE_ANSWER = "lose the answer"
"""The API carries the request out, and the connection then breaks."""


class _Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy.arrivals.append(monotonic())
        fault = proxy.faults.pop(0) if proxy.faults else None
        if isinstance(fault, tuple):
            self._answer(*fault, b"<html>Not the API</html>")
            return
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        answer = proxy.api.request(self.command, self.path, headers=headers, content=body)
        if fault != LOSE_ANSWER:
            self._answer(answer.status_code, {}, answer.content)

    do_GET = do_POST = do_PUT = do_DELETE = handle_any  # noqa: N815

    def _answer(self, status, headers, body):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        with suppress(ConnectionError):
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def unreliable_proxy(api):
    """Each request consumes one of its `faults`: `LOSE_ANSWER`, or a status and its headers."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as proxy:
        proxy.api, proxy.faults, proxy.arrivals = api, [], []
        proxy.url = f"http://127.0.0.1:{proxy.server_port}"
        Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


@contextmanager
def dead_url():
    """A URL that refuses connections. Its port stays bound, so nothing else can take it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{holder.getsockname()[1]}"
