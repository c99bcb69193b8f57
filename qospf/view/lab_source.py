"""The map's data for a lab: link state and load from the kernels, and the rest from the daemons."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial

from qospf.control.client import Client
from qospf.control.messages import ALL_FAMILIES
from qospf.control.rows import InterfaceRow
from qospf.errors import QospfError
from qospf.fib.netlink import Netlink
from qospf.fib.sent import read_sent
from qospf.lab.kernel_state import running_interfaces
from qospf.lab.namespaces import entered, processes_in
from qospf.lab.record import NodeRecord, PortRecord
from qospf.lab.running import Lab
from qospf.protocol.link import Sent, Utilisation
from qospf.topology.model import NodeKind
from qospf.view.actions import ACTIONS
from qospf.view.paths import class_paths
from qospf.view.source import PATIENCE_S, own_reservations
from qospf.wire.address import IPV4, IPV6, Family, format_address
from qospf.wire.describe import Plain

_Port = tuple[str, str]  # a node and an interface


def _sent(node: NodeRecord) -> dict[_Port, Sent]:
    """The transmit counters of each of a node's interfaces that has carrier."""
    running = running_interfaces(node.namespace)
    with entered(node.namespace), closing(Netlink()) as netlink:
        return {(node.name, name): each for (_, name), each in read_sent(netlink, running).items()}


def _kind(node: NodeRecord) -> str:
    if node.kind == NodeKind.QOSPF:
        return "capable" if node.diffserv else "incapable"
    return "foreign" if node.is_router else "host"


def _address(port: PortRecord, family: Family) -> str | None:
    if family is IPV6:
        return port.ipv6_address or port.link_local
    return port.address if port.runs(IPV4) else None


class LabSource:
    def __init__(self, lab: Lab, family: Family | None = None) -> None:
        self._lab, self.families = lab, lab.record.families or (IPV4,)
        self.family = family or self.families[0]
        self._ours = [node.name for node in lab.record.nodes if node.kind == NodeKind.QOSPF]
        self._sent: dict[_Port, Sent] = {}
        self._read_at = 0.0
        self.actions = {name: partial(act, lab, self.family) for name, act in ACTIONS.items()}

    def for_family(self, family: Family) -> "LabSource":
        return LabSource(self._lab, family)

    def traced(self) -> Mapping[str, Callable[[], Client]]:
        return {name: partial(self._lab.client, name) for name in self._ours}

    def client_of(self, node: str) -> Client | None:
        return self._lab.client(node) if node in self._ours else None

    def paths(self, source: str, destination: str) -> list[Plain]:
        return class_paths(self._lab, source, destination, self.family)

    def _ask_daemons(self) -> tuple[dict[_Port, InterfaceRow], list[Plain], set[str]]:
        interfaces: dict[_Port, InterfaceRow] = {}
        reservations: list[Plain] = []
        silent = set()
        for name in self._ours:
            client = self._lab.client(name)
            client.timeout_s = PATIENCE_S
            try:
                # The families agree on a link's cost and bandwidth.
                interfaces |= {(name, row["name"]): row for row in client.interfaces(ALL_FAMILIES)}
                reservations += own_reservations(client, name)
            except QospfError:
                silent.add(name)
        return interfaces, reservations, silent

    def read(self) -> Plain:
        record, now, before = self._lab.record, time.monotonic(), self._sent
        if not record.directory.exists():
            raise QospfError(f"lab {record.name} is down")
        self._sent = sent = {
            key: each for node in record.nodes for key, each in _sent(node).items()
        }
        span_s, self._read_at = now - self._read_at, now
        interfaces, reservations, silent = self._ask_daemons()
        alive = processes_in(record.namespaces)

        def end(port: PortRecord) -> Plain:
            row = interfaces.get(key := (port.node, port.interface))
            used = (
                sent[key].since(before[key], span_s)
                if key in before and key in sent
                else Utilisation()
            )
            return {
                "node": port.node,
                "interface": port.interface,
                "address": _address(port, self.family),
                "area": format_address(port.area) if record.has_areas else None,
                "carrier": key in sent,
                "cost": row["cost"] if row else None,
                "capacity_bps": row["bandwidth_bps"] if row else port.bandwidth_bps,
                "reserved_bps": (row["reservable_bps"] or 0) - row["unreserved_bps"][-1]
                if row
                else 0,
                **used._asdict(),
            }

        def shown(node: NodeRecord) -> Plain:
            is_lost = (
                node.name in silent if node.name in self._ours else not alive.issuperset(node.pids)
            )
            own = {key: getattr(node, key) for key in ("name", "router_id", "domain", "position")}
            own["address"] = node.address_in(self.family)
            return own | {"kind": _kind(node), "lost": is_lost, "answers": node.name in self._ours}

        return {
            "title": f"qospf lab {record.name}",
            "nodes": list(map(shown, record.nodes)),
            "links": [list(map(end, ports)) for ports in record.links],
            "reservations": reservations,
        }
