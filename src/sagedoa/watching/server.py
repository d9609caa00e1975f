"""Serves the page, its events and the rows, and nothing else."""

import contextlib
import errno
import secrets
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any

from sagedoa._checks import InputError
from sagedoa.watching.board import Board, Reader

USUAL_PORT = 8750
_FILES = {
    "": ("index.html", "text/html"),
    "page.css": ("page.css", "text/css"),
    **{
        f"{name}.js": (f"{name}.js", "text/javascript")
        for name in ("page", "drawing", "compass", "history", "map", "waterfall")
    },
}
_OWN_NAMES = ("127.0.0.1", "localhost")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_HEARTBEAT = 0.5  # seconds; the page takes a few without news for a lost connection
_PAUSE = 0.2  # seconds between messages
_STALLED = 10.0  # seconds, after which a browser that takes nothing is let go
_MOST_BROWSERS = 16


class Server(socketserver.ThreadingTCPServer):
    """On loopback it answers only to its own name, so that no other site can read it. Elsewhere it needs a token."""

    daemon_threads = True
    block_on_close = False
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port

    def __init__(self, board: Board, as_json: Callable[[Any], str], port: int | None, is_shared: bool) -> None:
        self.board = board
        self.as_json = as_json
        self.token = secrets.token_urlsafe(12) if is_shared else None
        self.browsers = threading.Semaphore(_MOST_BROWSERS)
        self.is_closed = False
        host = "" if is_shared else "127.0.0.1"
        try:
            super().__init__((host, USUAL_PORT if port is None else port), _Handler)
        except OSError as error:
            if port is not None:
                cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
                raise InputError(f"port {port} {cause}; give another with --port, or leave that out") from None
            super().__init__((host, 0), _Handler)
        threading.Thread(target=self.serve_forever, args=(_PAUSE,), daemon=True).start()

    @property
    def address(self) -> str:
        port = self.server_address[1]
        return f"http://127.0.0.1:{port}/" if self.token is None else f"http://{_own_address()}:{port}/{self.token}/"

    def close(self) -> None:
        self.is_closed = True
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser that has gone
            super().handle_error(request, client_address)


def _own_address() -> str:
    """On the network that the default route leads to. Connecting a datagram socket sends nothing."""
    with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect(("192.0.2.1", 9))
        return str(probe.getsockname()[0])
    return socket.gethostname()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _STALLED

    def do_GET(self) -> None:
        name = self._name()
        if name is None:
            self.send_error(HTTPStatus.FORBIDDEN, "Open the address that sagedoa printed")
        elif name in _FILES:
            file, kind = _FILES[name]
            self._begin(kind)
            self.wfile.write(resources.files("sagedoa.watching").joinpath("page", file).read_bytes())
        elif name == "rows.csv":
            self._begin("text/csv", {"Content-Disposition": 'attachment; filename="rows.csv"'})
            self.wfile.writelines(self.server.board.download())
        elif name == "events":
            self._send_events()
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _name(self) -> str | None:
        """Of what is asked for, or None if it may not be."""
        path = self.path.partition("?")[0].removeprefix("/")
        token = self.server.token
        if token is None:
            return path if self.headers.get("Host", "").lower().rsplit(":", 1)[0] in _OWN_NAMES else None
        given, slash, rest = path.partition("/")
        return rest if slash and secrets.compare_digest(given.encode(), token.encode()) else None

    def _begin(self, kind: str, more: dict[str, str] | None = None) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in ({"Content-Type": f"{kind}; charset=utf-8"} | _HEADERS | (more or {})).items():
            self.send_header(name, value)
        self.end_headers()

    def _send_events(self) -> None:
        server = self.server
        if not server.browsers.acquire(blocking=False):
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, "Too many pages are open")
            return
        try:
            self._begin("text/event-stream")
            reader = Reader()
            while not server.is_closed:
                self.wfile.write(f"data: {server.as_json(server.board.news(reader, _HEARTBEAT))}\n\n".encode())
                time.sleep(_PAUSE)
        finally:
            server.browsers.release()

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is the rows'."""
