"""Exports a topology for containerlab: the topology file, and every node's configuration."""

from pathlib import Path

import yaml

from qospf.config.frr.dialects import swaps_protocol_id
from qospf.config.reader import STATE_DIRECTORY, Configuration
from qospf.config.writer import format_configuration
from qospf.control.messages import RUN_DIRECTORY
from qospf.errors import InputError, QospfError
from qospf.lab.bird_config import bird_configuration
from qospf.lab.frr_configs import frr_configurations
from qospf.lab.record import lab_name
from qospf.topology.addressing import LINK_POOL, Addressing, Port, as_ipv6
from qospf.topology.model import Node, NodeKind, Topology
from qospf.units import exact_duration, exact_rate
from qospf.wire.address import IPV4, IPV6, Prefix, family_of, format_address
from qospf.wire.describe import Plain
from qospf.wire.te import group_numbers

QOSPF_IMAGE = "qospf:latest"
FRR_IMAGE = "frrouting/frr:v8.4.1"

_LAB_RANGE = Prefix(LINK_POOL.address, 15)
_LAB_RANGES = {IPV4: _LAB_RANGE, IPV6: as_ipv6(_LAB_RANGE)}
_ROUTER_SYSCTLS = {
    "net.ipv4.ip_forward": 1,
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
}
_MTU = 1500  # containerlab's own default is 9500
_COMMANDS = {
    NodeKind.QOSPF: "qospf run --config /etc/qospf/qospf.toml",
    NodeKind.BIRD: "bird -f -c /etc/bird/bird.conf",
    NodeKind.HOST: "sleep infinity",
}


class _Export:
    def __init__(self, topology: Topology, image: str) -> None:
        self._topology, self._image = topology, image
        self._addressing = Addressing(topology, old_frr=swaps_protocol_id(FRR_IMAGE))
        self._has_areas = len(topology.area_ids) > 1
        # containerlab's names start with a letter or a digit.
        self._names = {
            name: f"n{slug}" if slug[0] == "_" else slug
            for name, slug in self._addressing.hostnames.items()
        }
        self.files: dict[str, str] = {}

    def _configurations(self, node: Node) -> dict[str, str]:
        if not node.is_router:
            return {}
        addressing = self._addressing
        settings = addressing.router_settings(node)
        if node.kind is NodeKind.QOSPF:
            text = format_configuration(
                Configuration(settings, RUN_DIRECTORY / "qospf.sock", STATE_DIRECTORY)
            )
            return {"/etc/qospf/qospf.toml": text}
        if node.kind is NodeKind.BIRD:
            return {
                "/etc/bird/bird.conf": bird_configuration(
                    node, settings, addressing.ineligible(node.name)
                )
            }
        texts = frr_configurations(node, settings)
        daemons = sorted(texts, key=lambda name: name == "bfdd")
        return {
            "/etc/frr/daemons": "".join(f"{name}=yes\n" for name in daemons),
            "/etc/frr/vtysh.conf": "service integrated-vtysh-config\n",
            "/etc/frr/frr.conf": "".join(texts.values()),
        }

    def _set_up(self, node: Node) -> list[str]:
        addressing = self._addressing
        own = [
            f"ip address add {format_address(each.local)}/{each.length} dev {interface}"
            + " nodad" * (family_of(each.local) is IPV6)
            for interface, each in addressing.configured_addresses(node.name)
        ]
        for family in () if node.is_router else self._topology.families:
            if gateway := addressing.gateway_of(node.name, family):
                # The default route is for management.
                own.append(f"ip route add {_LAB_RANGES[family]} via {format_address(gateway)}")
        return own

    def _sysctls(self, node: Node) -> dict[str, int]:
        sysctls = dict(_ROUTER_SYSCTLS) if node.is_router else {}
        if self._topology.ipv6:  # Docker switches IPv6 off if its own network has none.
            sysctls["net.ipv6.conf.all.disable_ipv6"] = 0
            sysctls["net.ipv6.conf.default.disable_ipv6"] = 0
            sysctls["net.ipv6.conf.all.forwarding"] = int(node.is_router)
        return sysctls

    def _node(self, node: Node) -> Plain:
        binds = []
        for inside, text in self._configurations(node).items():
            outside = f"{self._names[node.name]}/{Path(inside).name}"
            self.files[outside] = text
            binds.append(f"{outside}:{inside}")
        described = {
            "kind": "linux",
            "image": FRR_IMAGE if node.kind is NodeKind.FRR else self._image,
            "cmd": _COMMANDS.get(node.kind),
            "labels": {"qospf.kind": node.kind.value}
            | ({} if node.diffserv else {"qospf.diffserv": "false"}),
            "binds": binds,
            "sysctls": self._sysctls(node),
            "exec": self._set_up(node),
        }
        return {key: value for key, value in described.items() if value}

    def _endpoint(self, port: Port) -> Plain:
        settings, area = port.settings, self._topology.area_of(self._topology.links[port.link])
        figures = {
            "bandwidth": settings.bandwidth_bps and exact_rate(settings.bandwidth_bps),
            "cost": settings.cost,
            "delay": None if settings.delay_s is None else exact_duration(settings.delay_s),
            "order": settings.order,
            "groups": group_numbers(settings.groups) or None,
            "area": format_address(area) if self._has_areas else None,
        }
        running = self._addressing.families_on(port)
        figures |= {
            f"qospf.{each}": False for each in self._topology.families if each not in running
        }
        known = {key: value for key, value in figures.items() if value is not None}
        endpoint: Plain = {"node": self._names[port.node], "interface": port.interface}
        if IPV6 in running:
            endpoint["mac"] = port.mac
        return endpoint | ({"vars": known} if known else {})

    def _switch(self, ports: int) -> Plain:
        """A container with a bridge in it, as containerlab's `bridge` needs one on the host."""
        joins = [f"ip link set dev eth{number} master lan" for number in range(1, ports + 1)]
        commands = [
            "ip link add name lan type bridge mcast_snooping 0",
            "ip link set dev lan up",
            *joins,
        ]
        return {
            "kind": "linux",
            "image": self._image,
            "cmd": _COMMANDS[NodeKind.HOST],
            "labels": {"qospf.kind": "switch"},
            "exec": commands,
        }

    def document(self) -> Plain:
        topology = self._topology
        nodes = {self._names[name]: self._node(node) for name, node in topology.nodes.items()}
        pairs = []
        for place, (link, ports) in enumerate(
            zip(topology.links, self._addressing.links, strict=True)
        ):
            if not link.is_lan:
                pairs.append([self._endpoint(port) for port in ports])
                continue
            switch = f"lan.{place + 1}"  # No other name has a dot.
            nodes[switch] = self._switch(len(ports))
            pairs += [
                [self._endpoint(port), {"node": switch, "interface": f"eth{n}"}]
                for n, port in enumerate(ports, 1)
            ]
        links = [{"type": "veth", "mtu": _MTU, "endpoints": pair} for pair in pairs]
        return {
            "name": lab_name(topology.name),
            "topology": {"nodes": nodes} | ({"links": links} if links else {}),
        }


def containerlab_files(topology: Topology, image: str = QOSPF_IMAGE) -> dict[str, str]:
    """The text of each file by its relative path, with the topology file first."""
    export = _Export(topology, image)
    text = yaml.safe_dump(export.document(), sort_keys=False, default_flow_style=False, width=200)
    return {f"{lab_name(topology.name)}.clab.yml": text} | export.files


def write_files(files: dict[str, str], folder: Path, *, overwrite: bool) -> None:
    try:
        for name, text in files.items():
            if (
                not overwrite
                and (folder / name).exists()
                and (folder / name).read_bytes() != text.encode()
            ):
                raise InputError(
                    f"{folder / name} exists and differs; give --force, or another --output"
                )
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise QospfError(f"cannot write into {folder}: {error.strerror}") from None
