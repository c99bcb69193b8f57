"""The HTTP server for the map's page and its data, on loopback.

The server may run as root, and any web page that the user visits can send requests to loopback. So
all data needs the token, and a request for another host name or from another origin is refused.
"""

import hmac
import json
import secrets
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from threading import Lock
from urllib.parse import parse_qsl, urlsplit

from qospf.errors import InputError, QospfError
from qospf.inputs.section import Section, one_of, whole_number
from qospf.paths.loose import RESERVING_ALGORITHMS
from qospf.view.events import EventLog
from qospf.view.source import Source, router_tables
from qospf.wire.describe import Plain

_FRESH_S = 0.9
_MAX_BODY_BYTES = 4096
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class MapServer(ThreadingHTTPServer):
    def __init__(self, source: Source, port: int = 0) -> None:
        self.token = secrets.token_urlsafe(24)
        self.sources = {
            family.value: source if family is source.family else source.for_family(family)
            for family in source.families
        }
        self.events = EventLog(source.traced())
        self._states: dict[Source, tuple[Plain, float]] = {}  # with when each was read
        self._reading = Lock()
        self.page = {
            f"/{each.name}": each.read_bytes() for each in (files("qospf.view") / "page").iterdir()
        }
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise QospfError(
                f"cannot listen on port {port}: {error.strerror}; give another --port"
            ) from None

    @property
    def url(self) -> str:
        """The page's address. The token is in the fragment, which a browser never sends."""
        return f"http://127.0.0.1:{self.server_port}/#{self.token}"

    def state(self, source: Source) -> Plain:
        """The network's state, briefly cached. It is read only when a page asks for it."""
        with self._reading:
            if source not in self._states or time.monotonic() - self._states[source][1] > _FRESH_S:
                self._states[source] = source.read(), time.monotonic()
            return self._states[source][0]

    def server_close(self) -> None:
        self.events.close()
        super().server_close()


class _Handler(BaseHTTPRequestHandler):
    server: MapServer
    timeout = 10

    def log_message(self, *_: object) -> None:
        """Logs nothing, as the page polls twice a second."""

    def do_GET(self) -> None:
        self._serve()

    def do_POST(self) -> None:
        self._serve()

    def _objection(self, *, needs_token: bool) -> str | None:
        host = self.headers.get("Host", "")
        if host.partition(":")[0] not in ("127.0.0.1", "localhost"):
            return "this serves only 127.0.0.1 and localhost"
        if self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "requests from other pages are refused"
        given = self.headers.get("X-Qospf-Token", "").encode()
        if needs_token and not hmac.compare_digest(given, self.server.token.encode()):
            return "the token is wrong; open the whole address that qospf printed"
        return None

    def _serve(self) -> None:
        path = self.path.partition("?")[0]
        path = "/index.html" if path == "/" else path
        is_page = self.command == "GET" and path in self.server.page
        if objection := self._objection(needs_token=not is_page):
            self._answer(HTTPStatus.FORBIDDEN, {"error": objection})
        elif is_page:
            self._send(HTTPStatus.OK, _TYPES[path.rpartition(".")[2]], self.server.page[path])
        else:
            try:
                self._answer(HTTPStatus.OK, self._data(path.removeprefix("/api/")))
            except (QospfError, OSError) as error:
                status = (
                    HTTPStatus.BAD_REQUEST if isinstance(error, InputError) else HTTPStatus.CONFLICT
                )
                self._answer(status, {"error": str(error)})

    def _data(self, name: str) -> object:
        server, query = self.server, Section(dict(parse_qsl(urlsplit(self.path).query)), "")
        families = list(server.sources)
        source = server.sources[query.get("family", one_of(families), families[0])]
        if self.command == "POST" and name in source.actions:
            return source.actions[name](self._body())
        if (self.command, name) == ("GET", "state"):
            events = server.events.after(query.optional("after", whole_number(0, 1 << 60)))
            powers = {"algorithms": RESERVING_ALGORITHMS, "actions": list(source.actions)}
            return server.state(source) | events | powers | {"families": families}
        if (self.command, name) == ("GET", "paths"):
            return source.paths(query.require("from", str, "a"), query.require("to", str, "b"))
        if (self.command, name) == ("GET", "router"):
            return router_tables(source, query.require("node", str, "a"))
        raise InputError("there is no such request")

    def _body(self) -> Section:
        try:
            size = whole_number(0, _MAX_BODY_BYTES)(self.headers.get("Content-Length", ""))
            return Section(json.loads(self.rfile.read(size)), "")
        except (ValueError, RecursionError):
            raise InputError(f"a request must be JSON of at most {_MAX_BODY_BYTES} bytes") from None

    def _answer(self, status: HTTPStatus, data: object) -> None:
        self._send(status, "application/json", json.dumps(data).encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        with suppress(OSError):  # The page has gone.
            self.send_response(status)
            headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
            for name, value in (_HEADERS | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
