"""A client of a running daemon."""

import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack

from qospf.control.messages import RUN_DIRECTORY, SOCKET_VARIABLE, pack, socket_address
from qospf.control.rows import ClassRow, InterfaceRow, NeighborRow, QueueRow, RouteRow, StatusRow
from qospf.errors import InputError, QospfError


def _only_socket() -> Path:
    if named := os.environ.get(SOCKET_VARIABLE):
        return Path(named)
    found = sorted(RUN_DIRECTORY.glob("*.sock"))
    if not found:
        raise QospfError(f"no daemon has a socket in {RUN_DIRECTORY}; start one, or give --socket")
    if len(found) > 1:
        raise InputError(
            f"several daemons run here; give --socket, one of {', '.join(map(str, found))}"
        )
    return found[0]


class Client:
    """Asks one daemon about its state. Every failure is a `QospfError`.

    With no path it uses $QOSPF_SOCKET, or else the only socket in /run/qospf.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None, timeout_s: float = 30) -> None:
        self.path = _only_socket() if path is None else Path(path)
        self.timeout_s = timeout_s

    def status(self) -> StatusRow:
        row: StatusRow = self.show("status")[0]
        return row

    def neighbors(self) -> list[NeighborRow]:
        return self.show("neighbors")

    def interfaces(self) -> list[InterfaceRow]:
        return self.show("interfaces")

    def database(self) -> list[dict[str, Any]]:
        return self.show("database")

    def routes(self) -> list[RouteRow]:
        return self.show("routes")

    def classes(self) -> list[ClassRow]:
        return self.show("classes")

    def queues(self) -> list[QueueRow]:
        return self.show("queues")

    def show(self, topic: str) -> list[Any]:
        """The rows of `qospf show TOPIC --json`."""
        return list(self._ask(command="show", topic=topic))

    def _ask(self, **request: object) -> Iterator[Any]:
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(self.timeout_s)
                with socket_address(self.path) as address:
                    connection.connect(address)
                connection.sendall(pack(**request))
                yield from self._rows(connection)
        except PermissionError:
            raise QospfError(f"{self.path}: permission denied; run this as root") from None
        except (FileNotFoundError, ConnectionRefusedError, NotADirectoryError):
            raise QospfError(f"{self.path}: no daemon is listening there") from None
        except OSError as error:
            raise QospfError(f"{self.path}: the daemon did not answer: {error}") from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise QospfError(f"{self.path}: what answered there is not a qospf daemon") from None

    def _rows(self, connection: socket.socket) -> Iterator[Any]:
        replies = msgpack.Unpacker()
        while data := connection.recv(1 << 16):
            replies.feed(data)
            for reply in replies:
                if "error" in reply:
                    kind = (
                        InputError if reply.get("status") == InputError.exit_status else QospfError
                    )
                    raise kind(reply["error"])
                yield from reply["rows"]
                if not reply["more"]:
                    return
        raise ConnectionResetError("it closed the connection")
