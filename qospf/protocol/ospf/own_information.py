"""Our Router Information: our name, what we are capable of, and our classes."""

from qospf.paths.algorithms import ADAPTIVE, ALGORITHMS
from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.protocol.ospf.announcements import IntoArea
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.own_links import has_lost_queues
from qospf.wire.exemptions import most_exemptions
from qospf.wire.router_info import (
    INFORMATIONAL_HELPER,
    INFORMATIONAL_STUB_ROUTER,
    INFORMATIONAL_TE,
    Capability,
    RouterInfoLsa,
)


def _capability(instance: Instance, area: Area) -> Capability:
    """Advertises only what our kernel really does. If we list no algorithm, other routers treat us
    as a plain OSPF router."""
    reroutes = instance.settings.fast_reroute and instance.runtime.host.forwards
    if not instance.runtime.host.steers:
        return Capability(diffserv=False, algorithms=(), guarded=True, reroutes=reroutes)
    lost = any(
        each.speaks and has_lost_queues(instance, each) for each in instance.interfaces.values()
    )
    diffserv = instance.settings.diffserv and not lost
    classes = ALGORITHMS if instance.announced.areas.get(area.id, IntoArea()).routes_classes else ()
    able = (each for each in classes if each != ADAPTIVE or instance.runtime.host.adapts)
    # A U-turn can be detected only on a point-to-point link, and other routers cannot tell a
    # point-to-multipoint link from one.
    has_multipoint = any(each.is_unicast for each in instance.interfaces.values())
    return Capability(
        diffserv,
        (*able, PARALLEL_PROBE),
        lost,
        guarded=True,
        extended=True,
        reroutes=reroutes,
        turns=reroutes and instance.runtime.host.turns and not has_multipoint,
        wide_flows=True,
    )


def own_information(instance: Instance, area: Area) -> RouterInfoLsa:
    settings = instance.settings
    return RouterInfoLsa(
        INFORMATIONAL_TE | INFORMATIONAL_STUB_ROUTER | INFORMATIONAL_HELPER * settings.helper,
        settings.hostname,
        _capability(instance, area),
        settings.classes,
        exemptions=instance.announced.exemptions[: most_exemptions(instance.family)],
        cookie=instance.runtime.cookie,
    )
