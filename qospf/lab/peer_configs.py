"""Configurations for FRR and BIRD nodes. No text of the user's goes in, but for `config`."""

from qospf.protocol.settings import InterfaceSettings, NetworkType, RouterSettings, reservable_rate
from qospf.topology.graphs import bandwidth_of, cost_of
from qospf.topology.model import Node
from qospf.wire.address import format_address
from qospf.wire.te import PRIORITIES


def _links(settings: RouterSettings) -> list[InterfaceSettings]:
    return [each for each in settings.interfaces if each.pattern != "lo"]


def _link_parameters(interface: InterfaceSettings) -> list[str]:
    bandwidth_bps = bandwidth_of(interface)
    reservable = reservable_rate(interface.reservable, bandwidth_bps) / 8
    # zebra refuses any figure above the maximum, and a maximum below any figure: so go by way of a
    # huge one.
    lines = ["enable", f"metric {cost_of(interface)}", "max-bw 1e15", f"max-rsv-bw {reservable}"]
    lines += [f"unrsv-bw {priority} {reservable}" for priority in range(PRIORITIES)]
    lines += [f"max-bw {bandwidth_bps / 8}"]
    if interface.delay_s is not None:
        lines.append(f"delay {round(interface.delay_s * 1e6)}")
    return [" link-params", *(f"  {line}" for line in lines), " exit-link-params"]


def zebra_configuration(node: Node, settings: RouterSettings) -> str:
    # With kernel next-hop groups, FRR 8.4 leaves a link out of them after it has come back.
    lines = ["log stdout warnings", "no zebra nexthop kernel enable"]
    for interface in _links(settings) if node.te else ():
        lines += [f"interface {interface.pattern}", *_link_parameters(interface), "exit"]
    return "\n".join(lines) + "\n"


def ospfd_configuration(node: Node, settings: RouterSettings) -> str:
    router_id = format_address(settings.router_id)
    lines = ["log stdout warnings", "interface lo", " ip ospf area 0", "exit"]
    for interface in _links(settings):
        intervals = interface.intervals
        lines += [
            f"interface {interface.pattern}",
            f" ip ospf network {interface.network}",
            f" ip ospf cost {cost_of(interface)}",
            f" ip ospf priority {interface.priority}",
            f" ip ospf hello-interval {intervals.hello_s}",
            f" ip ospf dead-interval {intervals.dead_s}",
            f" ip ospf retransmit-interval {intervals.retransmit_s}",
            *([" ip ospf passive"] if interface.passive else []),
            " ip ospf area 0",
            "exit",
        ]
    lines += ["router ospf", f" ospf router-id {router_id}"]
    if node.te:
        lines += [" capability opaque", " mpls-te on", f" mpls-te router-address {router_id}"]
    return "\n".join([*lines, node.config]) + "\n"


def _bird_interface(interface: InterfaceSettings) -> str:
    intervals = interface.intervals
    options = [
        f"type {'broadcast' if interface.network is NetworkType.BROADCAST else 'ptp'}",
        f"cost {cost_of(interface)}",
        f"priority {interface.priority}",
        f"hello {intervals.hello_s}",
        f"dead {intervals.dead_s}",
        f"wait {intervals.dead_s}",
        f"retransmit {max(2, intervals.retransmit_s)}",  # BIRD's least
        f"stub {'yes' if interface.passive else 'no'}",
    ]
    return f'    interface "{interface.pattern}" {{ {"; ".join(options)}; }};'


def bird_configuration(node: Node, settings: RouterSettings) -> str:
    lines = [
        "log stderr { warning, error, fatal, bug };",
        f"router id {format_address(settings.router_id)};",
        "protocol device {}",
        "protocol kernel {",
        "  ipv4 { export where source != RTS_STATIC && dest = RTD_UNICAST; };",
        "  merge paths yes;",
        "}",
        "protocol ospf v2 lab {",
        "  ipv4 { import all; export where source = RTS_STATIC; };",
        "  merge external yes;",
        "  area 0 {",
        '    interface "lo" { stub yes; };',
        *map(_bird_interface, _links(settings)),
        "  };",
        "}",
    ]
    return "\n".join([*lines, node.config]) + "\n"
