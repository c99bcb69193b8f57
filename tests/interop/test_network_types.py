"""Point-to-multipoint, NBMA and hellos under a second, with FRR and BIRD."""

import pytest

from tests.interop.peers import database, full_neighbors
from tests.support.commands import eventually
from tests.support.labs import arrives, diagnosis, lab_of, path, shell

pytestmark = pytest.mark.needs("ospfd", "bird")

NODES = {"q": {}, "frr": {"kind": "frr"}, "bird": {"kind": "bird"}}


def one_link(network, names, **more):
    nodes = {name: NODES.get(name, {}) | more.pop(name, {}) for name in names}
    return {"nodes": nodes, "links": [{"endpoints": names, "network": network}]} | more


def ignore_each_other(lab, first, second):
    for name, other in ((first, second), (second, first)):
        (port,) = [port for port in lab.record.links[0] if port.node == other]
        source = f"ip6 saddr {port.link_local}" if port.link_local else f"ip saddr {port.address}"
        chain = f"type filter hook input priority 0; {source} meta l4proto 89 drop"
        shell(lab, name, f"nft 'table inet apart {{ chain input {{ {chain}; }}; }}'")


@pytest.mark.parametrize("spokes", [("frr", "bird"), ("frr", "other")])
def test_we_are_the_hub_of_a_point_to_multipoint_link(spokes):
    """With BIRD the neighbours are configured. Without BIRD they are found by multicast."""
    with lab_of(one_link("point-to-multipoint", ["q", *spokes]), wait_s=None) as lab:
        ignore_each_other(lab, *spokes)
        for first, last in (spokes, spokes[::-1]):
            eventually(lambda a=first, z=last: path(lab, a, z, 46, timeout_s=0.1) == [a, "q", z])
        eventually(lambda: database(lab, "q") == database(lab, "frr"))
        eventually(lambda: not diagnosis(lab, "q", "problem"))


@pytest.mark.parametrize("priority", [9, 0])
def test_an_nbma_link(priority):
    with lab_of(one_link("nbma", list(NODES), q={"priority": priority})) as lab:
        eventually(lambda: [full_neighbors(lab, name) for name in NODES] == [2, 2, 2])
        assert lab.client("q").interfaces()[1]["state"] == ("DR" if priority else "DROther")
        eventually(lambda: database(lab, "q") == database(lab, "frr") == database(lab, "bird"))
        assert arrives(lab, "q", "bird", 46)


def test_hellos_under_a_second_with_frr():
    description = one_link("point-to-point", ["q", "frr"], timers={"hello": "200ms"})
    with lab_of(description) as lab:
        assert lab.client("q").interfaces()[1]["dead_s"] == 1
        assert full_neighbors(lab, "frr") == 1
