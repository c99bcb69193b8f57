"""One real copy of a network, in namespaces.

Every segment is a bridge in a namespace of its own, so any one port can lose carrier.
"""

import json
from ipaddress import ip_address, ip_network
from pathlib import Path

from pyroute2 import netns

from qospf.lab.namespaces import entered, remove_namespace, uninterrupted
from qospf.lab.programs import find_program
from tests.hosts import differences
from tests.hosts.daemons import Bird, Frr, Qospf, run_in
from tests.hosts.network import BIRD, EXTERNAL_RANGES, OUTSIDE, SEAT

_SWITCH = "switch"
_SYSCTLS = {
    # A new namespace would inherit rp_filter from the machine.
    "conf/all/rp_filter": 0,
    "conf/default/rp_filter": 0,
    "conf/all/accept_redirects": 0,
    "conf/default/accept_redirects": 0,
}


class Twin:
    def __init__(self, network, name, folder, source=None):
        """`source` is the checkout of qospf to run. Without one, this is the reference twin."""
        self.network, self.name, self.folder, self.source = network, name, folder, source
        self.is_reference = source is None
        self.label = "FRR" if self.is_reference else "qospf"
        self.nodes = [*network.routers, *network.hosts, OUTSIDE]
        self.daemons = {}
        self.spelt = network.spelt
        self._ip_command = [find_program("ip"), *["-6"] * network.is_ipv6]

    def namespace(self, node):
        return f"{self.name}-{node}"

    def run(self, node, script):
        return run_in(self.namespace(node), ["sh", "-ec", self.spelt(script)])

    def _ip(self, node, lines):
        run_in(
            self.namespace(node), [*self._ip_command, "-batch", "-"], self.spelt("\n".join(lines))
        )

    def _set_sysctls(self, node, values):
        with entered(self.namespace(node)):
            for name, value in values.items():
                Path("/proc/sys/net", self.network.family, name).write_text(str(value))

    def build(self):
        for node in (_SWITCH, *self.nodes):
            with uninterrupted():
                netns.create(self.namespace(node))
            self._prepare_namespace(node)
        self._ip(_SWITCH, self._wiring())
        for node in self.nodes:
            self._ip(node, self._addressing(node))
        for node, command in self.network.commands:
            self.run(node, command)
        for router in self.network.routers.values():
            if not self._runs_qospf(router):
                self._set_sysctls(router.name, differences.FOREIGN_SYSCTLS)
            if router.strict_rp_filter:
                self.set_strict_rp_filter(router.name)
            self.daemons[router.name] = self._daemons(router)
            self.daemons[router.name].prepare()

    def _prepare_namespace(self, node):
        router = self.network.routers.get(node)
        if self.network.is_ipv6:
            # qospf is left to switch forwarding on, and to wait for tentative addresses.
            is_ours = bool(router and self._runs_qospf(router))
            values = {
                "conf/all/forwarding": int(bool(router) and not is_ours),
                "conf/default/accept_dad": int(is_ours),
                "conf/default/accept_redirects": 0,
                "conf/default/disable_ipv6": int(node == _SWITCH),
            }
            self._set_sysctls(node, values)
            return
        self._set_sysctls(node, _SYSCTLS | {"ip_forward": int(bool(router))})
        with entered(self.namespace(node)):
            if (ipv6 := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
                ipv6.write_text("1")

    def _wiring(self):
        index = 1000  # Carrier is reported late where the ends of a veth have the same index.
        for segment in self.network.segments:
            if segment.tunnel:
                continue
            yield f"link add {segment.name} up type bridge mcast_snooping 0"
            for port in segment.ports:
                index += 10
                yield (
                    f"link add {segment.name}-{port.node} index {index} master {segment.name} up "
                    f"type veth peer name {segment.name} index {100 + segment.number} "
                    f"netns {self.namespace(port.node)}"
                )

    def _addressing(self, node):
        yield "link set lo up"
        if router := self.network.routers.get(node):
            for address in (router.address, *router.extra_addresses):
                yield f"address add {address}/32 dev lo"
            if router.kind == BIRD and self.network.is_ipv6:
                yield "address add fe80::1/128 dev lo"  # BIRD skips an interface without one.
        for segment, port in self.network.ports_of(node):
            if tunnel := segment.tunnel:
                (remote,) = [end for name, end in tunnel.endpoints.items() if name != node]
                # With DF set, a packet that loops through the tunnel is dropped once it exceeds the
                # MTU.
                yield (
                    f"link add {segment.name} mtu 1430 type vxlan id {segment.number} dstport 4789 "
                    f"df set local {tunnel.endpoints[node]} remote {remote} ttl 16"
                    + " tos inherit"
                    * tunnel.inherits_tos
                )
            yield f"link set {segment.name} address {self._mac_address(segment, node)}"
            if not (self.network.is_ipv6 and port.length == 32 and not port.peer):
                yield f"address add {port.ip_address} dev {segment.name} metric {port.metric}"
            if port.second_address:
                yield f"address add {port.second_address}/32 dev {segment.name}"
            yield f"link set {segment.name} up"
        if host := self.network.hosts.get(node):
            yield f"route add default via {host.lan.port(host.gateway).address}"
        if node == OUTSIDE:
            yield from (f"route add local {prefix} dev lo" for prefix in EXTERNAL_RANGES)

    def _mac_address(self, segment, node):
        """The same in both twins, and so is the link-local address. A node has one for all its
        links, except at equal costs, where ospf6d would take two next hops for one."""
        link = segment.number * ("equal-costs" in self.network.features)
        return f"02:00:00:00:{link:02x}:{self.nodes.index(node) + 1:02x}"

    def _runs_qospf(self, router):
        return router.kind == SEAT and not self.is_reference

    def set_strict_rp_filter(self, node):
        for segment, port in self.network.ports_of(node):
            mode = differences.rp_filter_for_frr(segment, port) if self.is_reference else 1
            self._set_sysctls(node, {f"conf/{segment.name}/rp_filter": mode})

    def _daemons(self, router):
        place = (self.network, router, self.namespace(router.name), self.folder / router.name)
        if self._runs_qospf(router):
            return Qospf(*place, self.source)
        return Bird(*place) if router.kind == BIRD else Frr(*place)

    def set_carrier(self, segment, nodes, plugged):
        state = "up" if plugged else "down"
        self._ip(_SWITCH, [f"link set {segment.name}-{node} {state}" for node in nodes])

    def set_route(self, route, *, present):
        self.daemons[route.router].set_route(route, present=present)

    def tamper(self, node, script):
        if differences.suffers_tampering(self):
            self.run(node, script)

    def main_table(self, node):
        return json.loads(run_in(self.namespace(node), [*self._ip_command, "-j", "route"]))

    def remove(self):
        with uninterrupted():
            for daemons in self.daemons.values():
                daemons.kill()
            for node in (_SWITCH, *self.nodes):
                remove_namespace(self.namespace(node))


def next_hops(table, address):
    """The interfaces and gateways of the route in `main_table` that the kernel would use."""
    matches = []
    for route in table:
        default = "::/0" if ":" in address else "0.0.0.0/0"
        prefix = ip_network(default if route["dst"] == "default" else route["dst"])
        hops = {
            (hop.get("dev"), hop.get("gateway"))
            for hop in route.get("nexthops", [route])
            if "dead" not in hop["flags"]
        }
        if hops and "from" not in route and ip_address(address) in prefix:
            matches.append((-prefix.prefixlen, route.get("metric", 0), len(matches), hops))
    return min(matches)[-1] if matches else set()
