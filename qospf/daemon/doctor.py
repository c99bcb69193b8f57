"""The findings of `qospf doctor` about OSPF, peering and reservations, each with its advice."""

from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase

from qospf.control.rows import FindingRow
from qospf.daemon.domain_views import peers
from qospf.daemon.families import tagged
from qospf.daemon.findings import note, problem
from qospf.protocol.link import Link
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.states import NeighborState
from qospf.protocol.reservations.explanations import reservation_id
from qospf.protocol.reservations.requests import Origin, State
from qospf.protocol.router import Router
from qospf.protocol.routing.draining import why_transit_stays
from qospf.wire.address import IPV4, IPV6, Family, format_address
from qospf.wire.bfd import BfdState

# Says why a link has no address for OSPFv3, which only the kernel knows.
WhyNoAddress = Callable[[Link], list[FindingRow] | None]

_SETTLING_S = 5
_ADVICE = {
    "timers": "make hello and dead the same at both ends",
    "area": "put both ends in the same area",
    "area-type": "make area_type the same at both ends",
    "mask": "give both ends the same prefix length",
    "subnet": "give both ends addresses in one subnet",
    "mtu": "make the MTU the same at both ends",
    "authentication": "give both ends the same kind of [[key]]",
    "key": "give both ends the same key, with the same id and algorithm",
    "router-id": "give each router a unique router_id",
    "replay": "check the neighbour's clock, or find out who is replaying its packets",
    "limit": "raise the limit in [limits], or find the router that sends so much",
}
_NO_HELLO = {
    IPV4: "start OSPF at the far end, allow IP protocol 89 in the firewall, or set passive = true",
    IPV6: "start OSPFv3 at the far end, allow protocol 89 and ICMPv6 in the IPv6 firewall, "
    "or set ipv6 = false on this interface",
}


def _other_network_type(router: Router, neighbor: Neighbor) -> str | None:
    interface = neighbor.interface
    if not interface.has_designated_router:
        return "a LAN, with a designated router" if neighbor.designated else None
    # On a LAN the neighbour would name a designated router after its wait timer, provided that some
    # router is eligible.
    waited = router.now - neighbor.met_at > 2 * interface.settings.intervals.dead_s
    if (
        waited
        and neighbor.state >= NeighborState.TwoWay
        and interface.designated
        and not neighbor.designated
    ):
        return "point-to-point or point-to-multipoint"
    return None


def _of_neighbor(router: Router, neighbor: Neighbor) -> Iterator[FindingRow]:
    ospf, interface = router.ospf, neighbor.interface
    name, who = interface.link.name, f"neighbour {format_address(neighbor.router_id)}"
    if neighbor.problem:
        yield problem(name, f"{who}: {neighbor.problem}", _ADVICE["mtu"])
    elif neighbor.helped:
        return
    elif theirs := _other_network_type(router, neighbor):
        yield problem(
            name,
            f"{who} takes this link for {theirs}, but the network type here is {interface.network}",
            "make network the same at both ends (the OSPF network type)",
        )
    elif ospf.now - (neighbor.unsettled_since or neighbor.state_since) < _SETTLING_S:
        return
    elif neighbor.state is NeighborState.Init:
        yield problem(
            name,
            f"{who} is stuck in Init: it does not receive or accept our hellos",
            "check its log, and any firewall between the two routers",
        )
    elif neighbor.state not in (NeighborState.TwoWay, NeighborState.Full):
        advice = "check that packets as large as the MTU get through"
        yield problem(name, f"{who} is stuck in {neighbor.state.label}", advice)
    elif (
        neighbor.state is NeighborState.Full
        and neighbor.router_id not in router.routing.snapshot.areas[interface.area.id].reach
    ):
        yield problem(
            name,
            f"{who} is Full, but SPF finds no route to it",
            "make network the same at both ends (the OSPF network type)",
        )
    elif neighbor.bfd and neighbor.bfd.state is not BfdState.Up:
        yield note(name, f"{who} does not answer BFD", "enable BFD on the neighbour too")


def _of_addressless(router: Router, interface: Interface) -> FindingRow:
    name = interface.link.name
    if address := interface.settings.address:
        advice = "add the address, or change the interface's address key in the configuration"
        return problem(name, f"it lacks the address {format_address(address)}", advice)
    kind = "link-local" if router.family is IPV6 and interface.is_active else router.family.label
    advice = "add one with 'ip address add'"
    if router.family is IPV6 or router.settings.ipv6:
        advice += f", or set {router.family} = false on this interface"
    return problem(name, f"the interface has no {kind} address", advice)


def _lacks_address(router: Router, interface: Interface) -> bool:
    link = interface.link
    if router.family is IPV6 and interface.is_active:
        return not interface.is_up
    return not link.addresses and bool(interface.settings.address or not link.loopback)


def _of_interface(
    router: Router, interface: Interface, why: WhyNoAddress | None = None
) -> Iterator[FindingRow]:
    ospf, name = router.ospf, interface.link.name
    recent_s = max(_SETTLING_S, interface.settings.intervals.dead_s)
    if not interface.link.running:
        yield problem(
            name,
            "the interface is down, or has no carrier",
            f"try 'ip link set {name} up', and check the far end",
        )
    elif _lacks_address(router, interface):
        causes = why(interface.link) if why and router.family is IPV6 else None
        yield from [_of_addressless(router, interface)] if causes is None else causes
    elif interface.last_drop and ospf.now - interface.last_drop_at < recent_s:
        if interface.last_drop_reason != "mtu":
            advice = _ADVICE.get(
                interface.last_drop_reason, "check the sender's configuration and log"
            )
            yield problem(name, f"dropped a packet {interface.last_drop}", advice)
    elif interface.speaks and not interface.neighbors:
        yield problem(name, "no hello has come from any neighbour", _NO_HELLO[router.family])
    if interface.is_point_to_point and len(interface.neighbors) > 1:
        text = f"it is point-to-point, and has {len(interface.neighbors)} neighbours"
        yield problem(name, text, 'set network = "point-to-multipoint" on this interface')
    heard = {each.address for each in interface.neighbors.values()}
    for address in sorted(set(interface.settings.neighbors) - heard) if heard else ():
        text = f"the configured neighbour {format_address(address)} does not answer"
        yield problem(name, text, "start OSPF on that router, or remove it from the neighbors list")
    for neighbor in interface.neighbors.values():
        yield from _of_neighbor(router, neighbor)


def _of_areas(router: Router) -> Iterator[FindingRow]:
    ospf, snapshot = router.ospf, router.routing.snapshot
    for (transit, _), each in ospf.virtual_links.items():
        if each.is_up:
            yield from _of_interface(router, each)
        else:
            text = (
                "no area border router with that router ID can be reached in area "
                f"{format_address(transit)}"
            )
            yield problem(each.link.name, text, "check virtual_links at both ends")
    if snapshot.border is None:
        return
    if not snapshot.border.by_backbone:
        text = (
            "this router is in several areas, but has no neighbour in the backbone, "
            "so it forwards all classes along the best-effort routes"
        )
        yield problem("router", text, "add a link or a virtual link to area 0")
        return
    for number, area in snapshot.areas.items():
        if not snapshot.routes_classes_in(area):
            text = "in this area the router forwards all classes along the best-effort routes"
            advice = (
                "another area exempts some routes from classes; announce those routes in OSPF"
                if area.agreement.guarded
                else "upgrade the routers that run an older qospf"
            )
            yield note(f"area {format_address(number)}", text, advice)


def _unmatched(ospf: Instance) -> Iterator[FindingRow]:
    for each in ospf.settings.interfaces:
        if ospf.settings.runs(ospf.settings.family, each) and not any(
            fnmatchcase(known.link.name, each.pattern) for known in ospf.interfaces.values()
        ):
            yield note(
                each.pattern,
                "no link matches this configured name",
                "compare the name with the output of 'ip link'",
            )


def _of_reservations(router: Router) -> Iterator[FindingRow]:
    signalling, advice = (
        router.signalling,
        "its packets are forwarded without a guarantee, and the router keeps retrying",
    )
    for number, reservation in signalling.ingress.reservations.items():
        subject = f"reservation {reservation_id(router.router_id, number)}"
        back = reservation.path and reservation.path.way_back
        if reservation.state is State.DOWN:
            yield problem(subject, f"it is down: {reservation.problem}", advice)
        elif back and back.problem:
            yield problem(subject, f"its reverse direction is down: {back.problem}", advice)
        elif reservation.origin is Origin.CONFIGURATION and reservation.refusal:
            text = f"it cannot be changed to match the configuration: {reservation.refusal}"
            yield problem(subject, text, "it keeps its old settings, and the router keeps retrying")
    problems = signalling.configured.problems
    for place, entry in enumerate(router.settings.reservation_entries if problems else (), 1):
        if why := problems.get(entry):
            yield problem(f"reservation[{place}]", f"it cannot be made: {why}", advice)


def findings(router: Router, why: WhyNoAddress | None = None) -> list[FindingRow]:
    ospf = router.ospf
    found = [row for each in ospf.interfaces.values() for row in _of_interface(router, each, why)]
    found += [*_of_areas(router), *_unmatched(ospf)]
    for peer in peers(router):
        if peer["problem"] or peer["state"] != "up":
            text = f"peering with {peer['domain_name']}: {peer['problem'] or 'no answer'}"
            found.append(problem(peer["interface"], text, "compare the two [[peer]] entries"))
    if hidden := router.routing.snapshot.hidden:
        text = f"no opaque LSAs arrive from qospf router {format_address(min(hidden))}"
        advice = "enable 'capability opaque' on the FRR routers in between"
        if router.family is IPV6:
            text = text.replace("opaque", "Router Information")
            advice = "a router in between does not flood LSAs of unknown types; upgrade it"
        found.append(problem("classes", text, advice))
    if ospf.lsas_shed:
        found.append(
            problem(
                "database",
                f"{ospf.lsas_shed} LSAs were discarded because the database was at its limit",
                _ADVICE["limit"],
            )
        )
    if router.drained:
        found.append(
            note(
                "router", "this router is drained", "return it to service with 'qospf drain --undo'"
            )
        )
        for text in why_transit_stays(router.routing.snapshot):
            found.append(note("router", text, "stopping this router would disturb that traffic"))
    return found + list(_of_reservations(router))


def merged(found: Mapping[Family, list[FindingRow]]) -> list[FindingRow]:
    """The findings of all families. One that both have, such as a lost carrier, is given once."""
    ipv4 = found.get(IPV4, [])
    return ipv4 + [tagged(row, IPV6) for row in found.get(IPV6, ()) if row not in ipv4]
