"""A client of a running daemon."""

import os
import socket
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any, Unpack

import msgpack

from qospf.control.messages import (
    ALL_FAMILIES,
    IPV6_SUFFIX,
    RUN_DIRECTORY,
    SOCKET_VARIABLE,
    pack,
    reading_socket,
    socket_address,
)
from qospf.control.rows import (
    Address,
    AdvertisedLinkRow,
    ClassPathRow,
    ClassRow,
    DemandRow,
    ExplanationRow,
    FlowOptions,
    InterfaceRow,
    Modification,
    NeighborRow,
    PacketOptions,
    Ports,
    ProbeRow,
    QueueRow,
    ReservationRow,
    RouteRow,
    SlaRow,
    StatusRow,
    TraceRow,
    UtilisationRow,
)
from qospf.errors import InputError, QospfError


def _only_socket() -> Path:
    if named := os.environ.get(SOCKET_VARIABLE):
        return Path(named)
    found = sorted(RUN_DIRECTORY.glob("*.sock"))
    if not found:
        raise QospfError(
            f"no daemon has a socket in {RUN_DIRECTORY}; start one, give --socket, "
            "or in a lab use 'qospf lab exec NODE qospf ...'"
        )
    if len(found) > 1:
        raise InputError(
            f"several daemons run here; give --socket, one of {', '.join(map(str, found))}"
        )
    return found[0]


def _ports(ports: object) -> object:
    if isinstance(ports, range):
        if ports.step != 1 or not ports:
            raise InputError(f"{ports} is not a range of consecutive ports")
        return f"{ports[0]}-{ports[-1]}"
    return "-".join(map(str, ports)) if isinstance(ports, tuple | list) else ports


def _options(options: Mapping[str, object], known: Iterable[str]) -> dict[str, object]:
    if unknown := options.keys() - set(known):
        raise TypeError(f"there is no option {min(unknown)!r}")
    times = {
        key: f"{float(value)}s"
        for key in ("delay", "jitter", "duration")
        if isinstance(value := options.get(key), Real)
    }
    return {**options, **times}


def _flow(
    destination: Address, bandwidth: str | float, port: Ports | None, options: FlowOptions
) -> dict[str, object]:
    fields = _options(options, FlowOptions.__annotations__)
    ports = {"port": _ports(port), "source_port": _ports(options.get("source_port"))}
    return {"destination": destination, "bandwidth": bandwidth} | fields | ports


def _needs_newer_daemon(fields: Mapping[str, object]) -> bool:
    """Whether the request has options that a daemon of the first release would ignore, and so
    reserve the wrong thing."""
    keys = "dscp", "both_ways", "back_bandwidth", "partial", "name", "duration"
    return any(fields.get(key) is not None and fields[key] is not False for key in keys)


def _failure(reply: Mapping[str, Any]) -> QospfError:
    text = reply["error"]
    if text.startswith("this daemon has no command") and text.endswith(f"{IPV6_SUFFIX}'"):
        return QospfError("this daemon is of an older qospf, which has no IPv6; upgrade it")
    return (InputError if reply.get("status") == InputError.exit_status else QospfError)(text)


class Client:
    """Asks one daemon about its state, and for reservations. Every failure is a `QospfError`.

    With no path it uses $QOSPF_SOCKET, or else the only socket in /run/qospf. A `family` is
    "ipv4", "ipv6" or "all", and None means IPv4.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None, timeout_s: float = 30) -> None:
        self.path = _only_socket() if path is None else Path(path)
        self.timeout_s = timeout_s

    def status(self, family: str | None = None) -> StatusRow:
        row: StatusRow = self.show("status", family=family)[0]
        return row

    def neighbors(self, family: str | None = None) -> list[NeighborRow]:
        return self.show("neighbors", family=family)

    def interfaces(self, family: str | None = None) -> list[InterfaceRow]:
        return self.show("interfaces", family=family)

    def database(self, family: str | None = None) -> list[dict[str, Any]]:
        return self.show("database", family=family)

    def routes(self, family: str | None = None) -> list[RouteRow]:
        return self.show("routes", family=family)

    def links(self, family: str | None = None) -> list[AdvertisedLinkRow]:
        return self.show("links", family=family)

    def classes(self, family: str | None = None) -> list[ClassRow]:
        return self.show("classes", family=family)

    def demands(self, family: str | None = None) -> list[DemandRow]:
        return self.show("demands", family=family)

    def utilisation(self, family: str | None = None) -> list[UtilisationRow]:
        return self.show("utilisation", family=family)

    def queues(self) -> list[QueueRow]:
        return self.show("queues")

    def slas(self) -> list[SlaRow]:
        return self.show("slas")

    def reservations(self, family: str | None = ALL_FAMILIES) -> list[ReservationRow]:
        return self.show("reservations", family=family)

    def reserve(
        self,
        destination: Address,
        bandwidth: str | float,
        *,
        port: Ports | None = None,
        **options: Unpack[FlowOptions],
    ) -> ReservationRow:
        """Reserves bandwidth for a flow. Returns once every router on the path has pinned the flow
        to a next hop, and the reservation is stored. A refusal raises `QospfError`."""
        fields = _flow(destination, bandwidth, port, options)
        command = "reserve-2" if _needs_newer_daemon(fields) else "reserve"
        rows: list[ReservationRow] = list(self._ask(command=command, **fields))
        return rows[0]

    @contextmanager
    def reserved(
        self,
        destination: Address,
        bandwidth: str | float,
        *,
        port: Ports | None = None,
        **options: Unpack[FlowOptions],
    ) -> Iterator[ReservationRow]:
        """Holds a reservation for a `with` block. It is not stored, and so also ends if this
        process dies, or the daemon restarts."""
        fields = _flow(destination, bandwidth, port, options)
        with closing(self._batches(command="hold", **fields)) as batches:
            (row,) = next(batches)
            try:
                yield row
            finally:
                with suppress(QospfError):  # It has ended already.
                    batches.send(True)

    def modify(self, reservation_id: str, **changes: Unpack[Modification]) -> ReservationRow:
        """Changes a reservation, given by ID or name. A refusal raises, and changes nothing."""
        fields = _options(changes, Modification.__annotations__)
        rows: list[ReservationRow] = list(
            self._ask(command="modify", id=str(reservation_id), **fields)
        )
        return rows[0]

    def probe(
        self, destination: Address, bandwidth: str | float, **options: Unpack[FlowOptions]
    ) -> ProbeRow:
        """Probes the paths that a flow could take, and reserves nothing."""
        rows: list[ProbeRow] = list(
            self._ask(command="probe", **_flow(destination, bandwidth, None, options))
        )
        return rows[0]

    def release(self, reservation_id: str) -> None:
        list(self._ask(command="release", id=str(reservation_id)))

    def reload(self) -> bool:
        """Reloads the configuration, and returns whether it had changed. An invalid file raises,
        and changes nothing."""
        return all(row["changed"] for row in list(self._ask(command="reload")))

    def drain(self, *, drained: bool = True) -> list[str]:
        """Moves transit traffic off the router, or back with `drained=False`. Returns a sentence
        for each caveat, such as traffic that cannot move."""
        return [
            text for row in self._ask(command="drain", drained=drained) for text in row["notes"]
        ]

    def clear_neighbors(
        self, which: str | None = None, family: str | None = ALL_FAMILIES
    ) -> list[NeighborRow]:
        """Resets the adjacencies with one router, on one interface, or all of them. Returns the
        neighbours as they were before the reset."""
        return list(self._ask(command="clear-neighbors", which=which, family=family))

    def explain(self, destination: Address, **packet: Unpack[PacketOptions]) -> ExplanationRow:
        """What this router's kernel would do with a packet, and why. No packet is sent."""
        fields = _options(packet, PacketOptions.__annotations__)
        rows: list[ExplanationRow] = list(
            self._ask(command="explain", destination=destination, **fields)
        )
        return rows[0]

    def trace(
        self,
        kinds: Sequence[str] = (),
        reservation: str | None = None,
        family: str | None = ALL_FAMILIES,
    ) -> Iterator[TraceRow]:
        """Events as they happen, from the time of this call, for as long as they are read."""
        batches = self._batches(
            command="trace", kinds=list(kinds), reservation=reservation, family=family
        )
        return chain(next(batches), chain.from_iterable(batches))

    def restart(self, timeout_s: float = 150) -> None:
        """Restarts the router gracefully, and returns once the new daemon has taken over."""
        (old,) = self._ask(command="restart")
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            with suppress(QospfError):
                rows = self.show("status", family=ALL_FAMILIES)
                if all(r["started_s"] != old["started_s"] and not r["restarting"] for r in rows):
                    return
            time.sleep(0.05)
        raise QospfError(f"the router is not back after {timeout_s:g} s; look at its log")

    def show(self, topic: str, *, area: int | None = None, family: str | None = None) -> list[Any]:
        """The rows of `qospf show TOPIC --json`. `area` is only for `qospf plan`'s raw LSAs."""
        return list(self._ask(command="show", topic=topic, area=area, family=family))

    def class_paths(
        self, source: Address, destination: Address, family: str | None = None
    ) -> list[ClassPathRow]:
        """Each class's path between two routers of one area, by this router's database."""
        return list(
            self._ask(command="paths", source=source, destination=destination, family=family)
        )

    def _ask(self, **request: object) -> Iterator[Any]:
        return chain.from_iterable(self._batches(**request))

    def _batches(self, **request: object) -> Generator[list[Any], bool | None, None]:
        """Sends a request, and yields each batch of rows in the reply. `send(True)` shuts down our
        side of the connection, and waits for the daemon to finish."""
        if str(request.get("family")).strip().lower() == "ipv6":
            request["command"] = f"{request['command']}{IPV6_SUFFIX}"
        packed = pack(**request)
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(self.timeout_s)
                self._connect(connection)
                connection.sendall(packed)
                for batch in self._replies(connection):
                    if (yield batch):
                        connection.shutdown(socket.SHUT_WR)
        except PermissionError:
            raise QospfError(
                f"{self.path}: permission denied; run as root, or as a member of the daemon's "
                "control_group or read_group"
            ) from None
        except (FileNotFoundError, ConnectionRefusedError, NotADirectoryError):
            raise QospfError(f"{self.path}: no daemon is listening there") from None
        except OSError as error:
            raise QospfError(f"{self.path}: the daemon did not answer: {error}") from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise QospfError(f"{self.path}: what answered there is not a qospf daemon") from None

    def _connect(self, connection: socket.socket) -> None:
        try:
            self._connect_to(connection, self.path)
        except PermissionError:
            if not (reading := reading_socket(self.path)).exists():
                raise
            self._connect_to(connection, reading)

    def _connect_to(self, connection: socket.socket, path: Path) -> None:
        """Waits while the daemon's queue of new connections is full. A Unix socket with a timeout
        would fail at once."""
        deadline = time.monotonic() + (self.timeout_s or 0)
        with socket_address(path) as address:
            while True:
                with suppress(BlockingIOError):
                    return connection.connect(address)
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
                time.sleep(0.01)

    def _replies(self, connection: socket.socket) -> Iterator[list[Any]]:
        replies = msgpack.Unpacker()
        while data := connection.recv(1 << 16):
            replies.feed(data)
            for reply in replies:
                if "error" in reply:
                    raise _failure(reply)
                yield list(reply["rows"])
                if not reply["more"]:
                    return
        raise ConnectionResetError("it closed the connection")
