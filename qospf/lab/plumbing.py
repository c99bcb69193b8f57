"""Making a lab's namespaces, veth pairs, bridges and addresses."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from socket import if_nameindex, if_nametoindex

from pyroute2 import IPRoute, NetlinkError, netns

from qospf.errors import QospfError
from qospf.fib.netlink import Netlink
from qospf.fib.queue_tree import JUMBO_MTU, single_fifo
from qospf.fib.queues.leaf_qdiscs import add_netem
from qospf.fib.queues.link_queues import LinkQueues
from qospf.lab.namespaces import entered, scratch_namespace, uninterrupted
from qospf.lab.record import LabRecord, NodeRecord
from qospf.protocol.link import LinkAddress
from qospf.topology.addressing import Addressing, Port
from qospf.topology.model import NodeKind
from qospf.wire.address import IPV6, family_of, format_address

# A new namespace inherits some of the host's settings, so set all that matter.
_SYSCTLS = {
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/all/send_redirects": 0,
    "ipv4/conf/default/send_redirects": 0,
    "ipv4/icmp_ratemask": 0,  # so that traceroute shows every hop
    "ipv6/conf/all/disable_ipv6": 1,
    "ipv6/conf/default/disable_ipv6": 1,
    "bridge/bridge-nf-call-iptables": 0,
    "bridge/bridge-nf-call-ip6tables": 0,
}
_IPV6_SYSCTLS = {
    f"ipv6/conf/{which}/{name}": value
    for which in ("all", "default")
    for name, value in {
        "disable_ipv6": 0,
        "accept_dad": 0,
        "accept_ra": 0,
        "addr_gen_mode": 0,  # from the MAC address
        "keep_addr_on_down": 1,
        "use_tempaddr": 0,
    }.items()
} | {"ipv6/icmp/ratelimit": 0}
_IFA_F_NODAD = 2


@contextmanager
def _configuring(namespace: str) -> Iterator[IPRoute]:
    try:
        with uninterrupted(), entered(namespace), IPRoute() as route:
            yield route
    except (NetlinkError, OSError) as error:
        raise QospfError(
            f"cannot set up {namespace}: {error}; the kernel needs veth, bridge and HTB"
        ) from None


def _make_namespace(namespace: str, *, forwarding: bool, ipv6: bool = False) -> None:
    sysctls = _SYSCTLS | {"ipv4/ip_forward": int(forwarding)}
    if ipv6:
        sysctls |= _IPV6_SYSCTLS | {"ipv6/conf/all/forwarding": int(forwarding)}
    try:
        with uninterrupted():
            netns.create(namespace)
        with entered(namespace):
            for name, value in sysctls.items():
                if (path := Path("/proc/sys/net", name)).exists():
                    with suppress(PermissionError):  # A user namespace may not set some of them.
                        path.write_text(str(value))
    except OSError as error:
        raise QospfError(
            f"cannot make the network namespace {namespace}: {error.strerror}"
        ) from None


def _add_addresses(route: IPRoute, index: int, addresses: Iterable[LinkAddress]) -> None:
    for each in addresses:
        flags = {"flags": _IFA_F_NODAD} if family_of(each.local) is IPV6 else {}
        text = format_address(each.local)
        route.addr("add", index=index, address=text, prefixlen=each.length, **flags)


def kernel_has_netem() -> bool:
    with scratch_namespace(), closing(Netlink()) as netlink:
        return not netlink.attempt([add_netem(1, 0.001)])


class Plumber:
    def __init__(self, addressing: Addressing, record: LabRecord, *, delays: bool) -> None:
        self._addressing, self._delays = addressing, delays
        self._record = record
        self._namespaces = {node.name: node.namespace for node in record.nodes}
        # The kernel may delay reporting a loss of carrier by a second if a veth's ends have the
        # same index. So one end gets a high index, and the kernel gives the other a low one.
        self._spare_indexes = count(1000)

    def build(self) -> None:
        record = self._record
        ipv6 = self._addressing.topology.ipv6
        if ipv6 and not Path("/proc/sys/net/ipv6").exists():
            raise QospfError("this lab needs IPv6, and the kernel was started without it")
        for node in record.nodes:
            _make_namespace(node.namespace, forwarding=node.is_router, ipv6=ipv6)
        if record.switch:
            _make_namespace(record.switch, forwarding=False)
            with _configuring(record.switch) as route:
                for place, ports in enumerate(record.links):
                    if ports[0].switch_port:
                        self._make_lan(route, place)
        for node in record.nodes:
            with _configuring(node.namespace) as route:
                self._set_up_node(route, node)

    def _add_veth(self, route: IPRoute, near: dict[str, object], far: Port) -> None:
        route.link(
            "add",
            kind="veth",
            peer={"ifname": far.interface, "net_ns_fd": self._namespaces[far.node]},
            **near,
        )

    def _make_lan(self, route: IPRoute, place: int) -> None:
        bridge = next(self._spare_indexes)
        route.link("add", kind="bridge", ifname=f"lan{place}", index=bridge, br_mcast_snooping=0)
        route.link("set", index=bridge, state="up")
        for port, recorded in zip(
            self._addressing.links[place], self._record.links[place], strict=True
        ):
            index = next(self._spare_indexes)
            self._add_veth(route, {"ifname": recorded.switch_port, "index": index}, port)
            route.link("set", index=index, master=bridge, state="up")
            # This bridge port sends to `port`. On a link of two nodes, that direction's delay is
            # the one set at the other end.
            others = [each for each in self._addressing.links[place] if each is not port]
            if self._delays and (
                delay_s := (others[0] if len(others) == 1 else port).settings.delay_s
            ):
                with closing(Netlink()) as netlink:
                    netlink.apply([add_netem(index, delay_s)])

    def _set_up_node(self, route: IPRoute, node: NodeRecord) -> None:
        addressing = self._addressing
        addresses = list(addressing.configured_addresses(node.name))
        route.link("set", index=1, state="up")
        _add_addresses(route, 1, (each for name, each in addresses if name == "lo"))
        for port in addressing.ports[node.name]:
            if port.interface not in dict(if_nameindex()).values():
                far = next(other for other in addressing.links[port.link] if other is not port)
                self._add_veth(
                    route, {"ifname": port.interface, "index": next(self._spare_indexes)}, far
                )
            index = if_nametoindex(port.interface)
            if IPV6 in addressing.families_on(port):
                route.link("set", index=index, address=port.mac)
            elif addressing.topology.ipv6:
                Path("/proc/sys/net/ipv6/conf", port.interface, "disable_ipv6").write_text("1")
            _add_addresses(route, index, (e for name, e in addresses if name == port.interface))
            route.link("set", index=index, state="up")
            if node.kind != NodeKind.QOSPF and port.settings.bandwidth_bps:  # qospf shapes its own
                # Nothing resizes this queue if the MTU grows, and it would drop larger frames.
                with closing(Netlink()) as netlink:
                    LinkQueues(netlink, index, set()).install(
                        single_fifo(port.settings.bandwidth_bps, JUMBO_MTU)
                    )
        for family in () if node.is_router else addressing.topology.families:
            if gateway := addressing.gateway_of(node.name, family):
                route.route("add", dst=str(family.default_route), gateway=format_address(gateway))
