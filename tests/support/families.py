"""Lets a test that is written with IPv4 addresses run on IPv6 as well.

While a family is `chosen`, `topologies.topology` gives networks of that family alone, and the
helpers here turn IPv4 addresses into their twins.
"""

import dataclasses
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from qospf.topology.addressing import as_ipv6, in_family
from qospf.wire.address import IPV4, IPV6, Prefix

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
    """An IPv4 address or prefix, in the chosen family."""
    if current_family() is IPV4:
        return thing
    if isinstance(thing, Prefix):
        return thing if thing.family is IPV6 else as_ipv6(thing)
    return in_family(thing, IPV6)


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
