"""What a running lab keeps on disk, so that later commands can find its parts."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

from qospf.errors import QospfError
from qospf.protocol.link import ASSUMED_SPEED_BPS
from qospf.topology.addressing import Addressing, Port
from qospf.topology.graphs import bandwidth_of
from qospf.topology.model import Node, NodeKind, slug
from qospf.wire.address import IPV4, IPV6, Family, format_address

FORMAT_VERSION = 2  # A lab without IPv6 is saved as version 1, which lacks these fields:
_NEW_FIELDS = ("ipv6_address", "link_local", "ipv6_router_id")
LABS_VARIABLE = "QOSPF_LABS"  # set only for labs without root
LABS_DIRECTORY = Path(os.environ.get(LABS_VARIABLE, "/run/qospf-labs"))
RECORD_FILE = "lab.json"


@dataclass(frozen=True, slots=True)
class NodeRecord:
    name: str
    kind: str
    hostname: str
    namespace: str
    address: str | None  # IPv4, or IPv6 if it has no other
    pids: list[int] = field(default_factory=list)
    domain: str | None = None
    diffserv: bool = True
    position: Sequence[float] | None = None
    ipv6_address: str | None = None
    ipv6_router_id: str | None = None

    def address_in(self, family: Family) -> str | None:
        if family is IPV6:
            return self.ipv6_address
        return None if self.address == self.ipv6_address else self.address

    @property
    def router_id(self) -> str | None:
        return self.ipv6_router_id or self.address

    @property
    def is_router(self) -> bool:
        return self.kind != NodeKind.HOST


@dataclass(frozen=True, slots=True)
class PortRecord:
    node: str
    interface: str
    address: str  # IPv4, or else IPv6, or else link-local
    switch_port: str | None  # on a LAN, the other end of its veth
    bandwidth_bps: int = ASSUMED_SPEED_BPS
    area: int = 0
    ipv6_address: str | None = None
    link_local: str | None = None

    def runs(self, family: Family) -> bool:
        if family is IPV6:
            return self.link_local is not None
        return self.address not in (self.ipv6_address, self.link_local)


@dataclass(frozen=True)
class LabRecord:
    name: str
    nodes: list[NodeRecord]
    links: list[list[PortRecord]]
    switch: str | None  # the namespace that holds the LANs' bridges

    @property
    def directory(self) -> Path:
        return LABS_DIRECTORY / self.name

    @property
    def namespaces(self) -> list[str]:
        return [node.namespace for node in self.nodes] + ([self.switch] if self.switch else [])

    @cached_property
    def has_areas(self) -> bool:
        """Whether the lab has more than one area."""
        return len({port.area for ports in self.links for port in ports}) > 1

    @cached_property
    def families(self) -> tuple[Family, ...]:
        return tuple(f for f in Family if any(node.address_in(f) for node in self.nodes))

    def save(self) -> None:
        data = {"version": FORMAT_VERSION, **asdict(self)}
        if IPV6 not in self.families:
            data = {"version": 1, **asdict(self, dict_factory=_without_new_fields)}
        draft = self.directory / f"{RECORD_FILE}.new"
        draft.write_text(json.dumps(data, indent=1))
        draft.replace(self.directory / RECORD_FILE)


def _without_new_fields(fields: list[tuple[str, object]]) -> dict[str, object]:
    return {name: value for name, value in fields if name not in _NEW_FIELDS}


def lab_name(text: str) -> str:
    return slug(text) or "lab"


def _node_record(addressing: Addressing, node: Node, lab: str) -> NodeRecord:
    own = {
        family: format_address(address)
        for family in addressing.topology.families
        if (address := addressing.address_of(node.name, family))
    }
    router_id = addressing.router_ids.get(node.name)
    return NodeRecord(
        node.name,
        node.kind.value,
        hostname := addressing.hostnames[node.name],
        f"qospf.{lab}.{hostname}",
        own.get(IPV4) or own.get(IPV6),
        domain=node.domain,
        diffserv=node.diffserv,
        position=node.position,
        ipv6_address=own.get(IPV6),
        ipv6_router_id=format_address(router_id) if router_id and IPV6 in own else None,
    )


def _port_record(addressing: Addressing, port: Port, switch_port: str | None) -> PortRecord:
    topology = addressing.topology
    own = {
        family: [format_address(each.local) for each in addressing.link_addresses(port, family)]
        for family in addressing.families_on(port)
    }
    link_local, ipv6_address = [*own.get(IPV6, ()), None, None][:2]
    return PortRecord(
        port.node,
        port.interface,
        (own.get(IPV4) or own[IPV6])[-1],
        switch_port,
        bandwidth_of(port.settings),
        topology.area_of(topology.links[port.link]),
        ipv6_address,
        link_local,
    )


def plan_record(addressing: Addressing, name: str, *, delays: bool) -> LabRecord:
    """Lays out a lab's record. With `delays`, a link that has a delay goes through a bridge, which
    holds its netem, because the routers own the qdiscs on their interfaces."""
    topology = addressing.topology
    bridged = [link.is_lan or (delays and link.has_delay) for link in topology.links]
    nodes = [_node_record(addressing, node, name) for node in topology.nodes.values()]
    links = [
        [
            _port_record(addressing, port, f"lan{port.link}p{n}" if bridged[port.link] else None)
            for n, port in enumerate(ports)
        ]
        for ports in addressing.links
    ]
    return LabRecord(name, nodes, links, f"qospf.{name}" if any(bridged) else None)


def load_record(name: str) -> LabRecord:
    path = LABS_DIRECTORY / name / RECORD_FILE
    try:
        data = json.loads(path.read_text())
        if data["version"] > FORMAT_VERSION:
            raise QospfError(f"lab {name} was started by a newer qospf; use that version")
        links = [[PortRecord(**port) for port in ports] for ports in data["links"]]
        return LabRecord(
            name, [NodeRecord(**node) for node in data["nodes"]], links, data["switch"]
        )
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise QospfError(f"{path} cannot be read: {error}") from None


def running_labs() -> list[str]:
    return sorted(path.parent.name for path in LABS_DIRECTORY.glob(f"*/{RECORD_FILE}"))
