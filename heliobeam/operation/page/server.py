"""Serves the live page. It answers GET alone, and nothing that it is sent reaches the plant."""

import ipaddress
import json
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.resources import files
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from urllib.parse import urlsplit

from heliobeam.errors import InputError
from heliobeam.operation.page.board import Board

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/drawing.js": ("drawing.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# A client that sends nothing for so long gives its thread back.
_CLIENT_TIMEOUT_S = 10.0
_SHUTDOWN_POLL_S = 0.1


@contextmanager
def serve_page(board: Board, host: str, port: int) -> Iterator[str]:
    """Serve the page from a thread while the block runs, and give its address."""
    try:
        server = _PageServer(board, host, port)
    except (OSError, OverflowError) as error:
        raise InputError(f"the page cannot be served on {host}, port {port}: {error}") from None
    threading.Thread(target=server.serve_forever, args=(_SHUTDOWN_POLL_S,), daemon=True).start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
    finally:
        server.shutdown()
        server.server_close()


class _PageServer(ThreadingMixIn, HTTPServer):
    daemon_threads = True

    def __init__(self, board: Board, host: str, port: int) -> None:
        self.board = board
        self.is_on_loopback = _is_loopback(host)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _PageRequest)

    def server_bind(self) -> None:
        """Bind without HTTPServer's look-up of its own name, which needs a name server."""
        TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away is no news for the operator."""


class _PageRequest(BaseHTTPRequestHandler):
    server: _PageServer
    timeout = _CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        path = urlsplit(self.path).path
        host = urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""
        # Else a web site could read the page by pointing its own name at this computer.
        if self.server.is_on_loopback and not _is_loopback(host):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as localhost")
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send(files("heliobeam.operation.page").joinpath(name).read_bytes(), kind)
        elif path == "/status.json":
            self._send(json.dumps(self.server.board.status()).encode(), "application/json")
        elif path == "/field.json":
            self._send(json.dumps(self.server.board.field()).encode(), "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each request would bury the alarms."""

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
