"""A lab's state as plain data: the JSON of `qospf lab status`."""

from qospf.lab.convergence import Survey, survey
from qospf.lab.programs import CONTROL_SOCKET
from qospf.lab.record import NodeRecord, PortRecord
from qospf.lab.running import Lab
from qospf.topology.model import NodeKind
from qospf.wire.address import IPV6, format_address
from qospf.wire.describe import Plain


def _ipv6(lab: Lab, **fields: str | None) -> Plain:
    return dict(fields) if IPV6 in lab.record.families else {}


def _node(lab: Lab, node: NodeRecord, state: Survey) -> Plain:
    return {
        "name": node.name,
        "kind": node.kind,
        "address": node.address,
        **_ipv6(
            lab,
            ipv6_address=node.ipv6_address,
            router_id=node.router_id if node.is_router else None,
        ),
        "namespace": node.namespace,
        "socket": str(lab.folder(node.name) / CONTROL_SOCKET)
        if node.kind == NodeKind.QOSPF
        else None,
        "pids": node.pids,
        "state": "stopped" if node.name in state.stopped else state.behind.get(node.name, "up"),
    }


def _link(lab: Lab, ports: list[PortRecord], state: Survey) -> Plain:
    carriers = [(port.node, port.interface) in state.carrier for port in ports]
    return {
        "endpoints": [
            {
                "node": port.node,
                "interface": port.interface,
                "address": port.address,
                **_ipv6(lab, ipv6_address=port.ipv6_address, link_local=port.link_local),
                "carrier": carrier,
            }
            for port, carrier in zip(ports, carriers, strict=True)
        ],
        "area": format_address(ports[0].area),
        "state": "up" if all(carriers) else "partly up" if any(carriers) else "down",
    }


def describe_lab(lab: Lab) -> Plain:
    state = survey(lab)
    return {
        "name": lab.record.name,
        "directory": str(lab.record.directory),
        "converged": state.converged,
        "nodes": [_node(lab, node, state) for node in lab.record.nodes],
        "links": [_link(lab, ports, state) for ports in lab.record.links],
    }
