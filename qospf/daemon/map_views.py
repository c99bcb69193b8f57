"""The links of this router's areas, and the classes' paths over them, as plain data."""

from collections.abc import Iterator

from qospf.control.rows import AdvertisedLinkRow, ClassPathRow, LinkEndRow
from qospf.errors import QospfError
from qospf.lsdb.area_map import AreaMap
from qospf.lsdb.hops import Hop, links_of
from qospf.paths.graph import Goal
from qospf.protocol.reroute.areas import AreaView
from qospf.protocol.router import Router
from qospf.protocol.settings import BEST_EFFORT_CLASS
from qospf.wire.address import IPV6, format_address
from qospf.wire.base_lsas import LEAST_LINK_ADDRESS, LinkType
from qospf.wire.te import TeLink

_MOST_ROUTERS = 1000  # The search for each class blocks the daemon while it runs.


def _end(hop: Hop, area: AreaMap) -> LinkEndRow:
    te, port = hop.near or TeLink(), hop.link.data
    if area.family is IPV6:
        address = next(iter(te.local_addresses or ()), None)
    else:
        address = port if port >= LEAST_LINK_ADDRESS else None
    reserved_bps = None
    if te.reservable_bps is not None and te.unreserved_bps:
        reserved_bps = max(0, te.reservable_bps - te.unreserved_bps[-1])
    row: LinkEndRow = {
        "router_id": format_address(hop.source),
        "hostname": area.hostname_of(hop.source),
        "kind": area.kind_of(hop.source),
        "address": format_address(address) if address else None,
        "port": format_address(port),
        "cost": hop.link.metric,
        "capacity_bps": te.max_bps or None,
        "reserved_bps": reserved_bps,
        "delay_s": None if te.delay_us is None else te.delay_us / 1e6,
        "load_bps": te.load_bps,
        "loss": te.loss,
    }
    if area.family is IPV6:
        stable = area.stable_address(hop.source)
        row["router_address"] = format_address(stable) if stable else None
    return row


def links(router: Router) -> Iterator[AdvertisedLinkRow]:
    for number, area in router.routing.snapshot.areas.items():
        loaded = area.loaded_map()
        hops = [
            h for h in loaded.hops if h.source in area.reach and h.link.type != LinkType.VIRTUAL
        ]
        for link in links_of(hops):
            yield {"area": format_address(number), "ends": [_end(hop, loaded) for hop in link]}


def class_paths(router: Router, source: int, destination: int) -> Iterator[ClassPathRow]:
    areas = router.routing.snapshot.areas.values()
    area = next((each for each in areas if {source, destination} <= each.reach.keys()), None)
    if area is None:
        raise QospfError("this router knows no area that contains both routers")
    if len(area.reach) > _MOST_ROUTERS:
        raise QospfError(f"paths are shown only in an area of up to {_MOST_ROUTERS} routers")
    view, goal = AreaView(area, router.routing), Goal(((destination, 0),))
    for name in (None, *view.classes):
        if not (forwarding := view.forwarding(name)).is_known:
            continue
        paths = forwarding.whole(goal)
        hops, order = [], [source]
        for here in order:
            for edge in paths.hops(here):
                hops.append([format_address(n) for n in (here, edge.target, edge.port)])
                order += [edge.target] * (edge.target not in order)
        yield {"name": name or BEST_EFFORT_CLASS, "hops": hops, "arrives": destination in order}
