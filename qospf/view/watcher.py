"""A lab as it is now: its nodes and links from their kernels, and the rest from its daemons."""

import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from threading import Event, Lock, Thread

from qospf.control.rows import InterfaceRow, ReservationRow, TraceRow
from qospf.errors import QospfError
from qospf.lab.kernel_state import running_interfaces
from qospf.lab.namespaces import entered, processes_in
from qospf.lab.record import NodeRecord, PortRecord
from qospf.lab.running import Lab
from qospf.topology.model import NodeKind
from qospf.wire.address import format_address
from qospf.wire.describe import Plain

_KINDS = ("probe", "reservation", "neighbor", "interface", "peering", "warning")
_MOST_EVENTS = 2000
_SORTING_S = 0.2  # An event waits this long for earlier ones that are still on their way.
_FRESH_S = 0.9
_PATIENCE_S = 0.5

_Port = tuple[str, str]  # a node and an interface


def _sent_bytes(node: NodeRecord) -> dict[str, int]:
    """Of each interface that has carrier."""
    running = running_interfaces(node.namespace)
    with entered(node.namespace):
        lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
    counters = (line.replace(":", " ").split() for line in lines)
    return {words[0]: int(words[9]) for words in counters if words[0] in running}


class Watcher:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._ours = [node.name for node in lab.record.nodes if node.kind == NodeKind.QOSPF]
        self._arriving: deque[tuple[str, TraceRow]] = deque(maxlen=_MOST_EVENTS)
        self._events: deque[Plain] = deque(maxlen=_MOST_EVENTS)
        self._numbered = 0
        self._sent: dict[_Port, int] = {}
        self._read_at = 0.0
        self._state: Plain = {}
        self._lock, self._stopping = Lock(), Event()
        for name in self._ours:
            Thread(target=self._follow, args=(name,), daemon=True).start()

    def close(self) -> None:
        self._stopping.set()

    def state(self, after: int | None) -> Plain:
        """With the events that follow number `after`. The lab is read only while someone looks."""
        with self._lock:
            if time.monotonic() - self._read_at > _FRESH_S:
                self._state = self._read()
            self._number_events()
            events = (
                [] if after is None else [each for each in self._events if each["number"] > after]
            )
            return self._state | {"events": events, "last_event": self._numbered}

    def _follow(self, name: str) -> None:
        while not self._stopping.is_set():
            with suppress(QospfError):  # The map shows it as lost, and it may come back.
                for event in self._lab.client(name).trace(_KINDS):
                    self._arriving.append((name, event))
            self._stopping.wait(1)

    def _number_events(self) -> None:
        arrived = [self._arriving.popleft() for _ in range(len(self._arriving))]
        settled = time.time() - _SORTING_S
        for name, event in sorted(arrived, key=lambda pair: pair[1]["time"]):
            if event["time"] > settled:
                self._arriving.append((name, event))
            else:
                self._numbered += 1
                self._events.append({**event, "node": name, "number": self._numbered})

    def _ask_daemons(self) -> tuple[dict[_Port, InterfaceRow], list[Plain], set[str]]:
        interfaces: dict[_Port, InterfaceRow] = {}
        reservations: list[Plain] = []
        silent = set()
        for name in self._ours:
            client = self._lab.client(name)
            client.timeout_s = _PATIENCE_S
            try:
                interfaces |= {(name, row["name"]): row for row in client.interfaces()}
                rows: list[ReservationRow] = client.reservations()
                reservations += [{**row, "node": name} for row in rows if row["role"] == "ingress"]
            except QospfError:
                silent.add(name)
        return interfaces, reservations, silent

    def _read(self) -> Plain:
        record, now, before = self._lab.record, time.monotonic(), self._sent
        if not record.directory.exists():
            raise QospfError(f"lab {record.name} is down")
        self._sent = {
            (node.name, name): size
            for node in record.nodes
            for name, size in _sent_bytes(node).items()
        }
        span_s, self._read_at = now - self._read_at, now
        (interfaces, reservations, silent) = self._ask_daemons()
        alive = processes_in(record.namespaces)

        def end(port: PortRecord) -> Plain:
            key = port.node, port.interface
            row = interfaces.get(key)
            return {
                "node": port.node,
                "interface": port.interface,
                "area": format_address(port.area) if record.has_areas else None,
                "carrier": key in self._sent,
                "capacity_bps": row["bandwidth_bps"] if row else port.bandwidth_bps,
                "reserved_bps": (row["reservable_bps"] or 0) - row["unreserved_bps"][-1]
                if row
                else 0,
                "load_bps": 8 * (self._sent[key] - before[key]) / span_s
                if key in before and key in self._sent
                else 0,
            }

        def is_lost(node: NodeRecord) -> bool:
            return (
                node.name in silent if node.name in self._ours else not alive.issuperset(node.pids)
            )

        shown = ("name", "kind", "address", "domain", "diffserv", "position")
        nodes = [
            {key: getattr(node, key) for key in shown} | {"lost": is_lost(node)}
            for node in record.nodes
        ]
        links = [list(map(end, ports)) for ports in record.links]
        return {"name": record.name, "nodes": nodes, "links": links, "reservations": reservations}
