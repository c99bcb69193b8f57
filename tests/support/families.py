"""Lets a test that is written with IPv4 addresses run on IPv6 as well.

While a family is `chosen`, `topologies.topology` gives networks of that family alone, and the
helpers here turn IPv4 addresses into their twins.
"""

import dataclasses
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from qospf.protocol.link import LinkAddress
from qospf.topology.addressing import IPV6_POOL, as_ipv6, in_family
from qospf.wire.address import IPV4, IPV6, Family, Prefix, family_of

_chosen = [IPV4]

both_families = pytest.mark.usefixtures("family")
only_ipv4 = pytest.mark.families(IPV4)
only_ipv6 = pytest.mark.families(IPV6)


def current_family():
    return _chosen[-1]


@contextmanager
def chosen(family):
    _chosen.append(family)
    try:
        yield family
    finally:
        _chosen.pop()


def twin(thing):
    """An IPv4 address, prefix or `LinkAddress`, in the chosen family."""
    if current_family() is IPV4:
        return thing
    if isinstance(thing, LinkAddress):
        peer = thing.peer and twin(thing.peer)
        return LinkAddress(twin(thing.local), thing.length + IPV6_POOL.length, peer)
    if isinstance(thing, Prefix):
        return thing if thing.family is IPV6 else as_ipv6(thing)
    return thing if family_of(thing) is IPV6 else in_family(thing, IPV6)


def _twins(prefixes):
    return tuple(map(twin, prefixes))


def _area_twin(area):
    names = ("ranges", "hidden_ranges", "external_ranges", "hidden_external_ranges")
    costs = tuple((twin(prefix), cost) for prefix, cost in area.range_costs)
    return replace(area, range_costs=costs, **{name: _twins(getattr(area, name)) for name in names})


def twin_topology(topology):
    if current_family() is IPV4:
        return topology
    nodes = {
        name: dataclasses.replace(
            node, externals=tuple(e._replace(prefixes=_twins(e.prefixes)) for e in node.externals)
        )
        for name, node in topology.nodes.items()
    }
    areas = tuple(map(_area_twin, topology.areas))
    return dataclasses.replace(topology, ipv4=False, ipv6=True, nodes=nodes, areas=areas)


def pytest_generate_tests(metafunc):
    given = (mark.args[0] for mark in metafunc.definition.iter_markers("parametrize"))
    if "family" in metafunc.fixturenames and not any("family" in names for names in given):
        marker = metafunc.definition.get_closest_marker("families")
        families = marker.args if marker else list(Family)
        metafunc.parametrize("family", families, ids=map(str, families), indirect=True)


@pytest.fixture
def family(request):
    with chosen(request.param):
        yield request.param
