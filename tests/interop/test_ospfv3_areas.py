"""OSPFv3's areas and network types, with ospf6d and BIRD."""

from contextlib import ExitStack

import pytest

from qospf.wire.address import IPV6
from qospf.wire.dscp import EF
from tests.interop.peers import assert_in_step, learnt_routes
from tests.interop.test_areas import link
from tests.interop.test_network_types import ignore_each_other
from tests.interop.test_ospfv3 import BIRD, FRR, IPV6_ONLY, way
from tests.support.commands import eventually
from tests.support.labs import arrives, diagnosis, kernel_routes, lab_of, shell

pytestmark = [pytest.mark.needs("ospf6d", "bird"), pytest.mark.slow]

RANGE = "2001:2::c612:10/125"


def announcing(prefix):
    return BIRD | {"config": f"protocol static {{ ipv6; route {prefix} blackhole; }}"}


def kinds_of_area(seat):
    """`seat` joins a normal area, two stub areas and an NSSA to the backbone. BIRD is the second
    border router of two of them. ospf6d 8.4 would not do for that: it sends another border
    router's summaries back into the backbone, and counts to infinity when their prefix is gone."""
    return IPV6_ONLY | {
        "nodes": {
            **{"core": announcing("2001:db8:a::/48"), "frr": FRR, "bird": BIRD, "seat": seat},
            **{"plain": announcing("2001:db8:1::/48"), "stub": FRR, "bare": FRR},
            "nssa": announcing("2001:db8:3::/48"),
        },
        "areas": [
            {"id": 1, "ranges": [RANGE]},
            {"id": 2, "type": "stub", "default_cost": 4},
            {"id": 3, "type": "nssa"},
            {"id": 4, "type": "stub", "summaries": False},
        ],
        "links": [
            *(link("seat", "core", 0, 1), link("seat", "frr", 0, 7)),
            *(link("core", "frr", 0, 2), link("core", "bird", 0, 2)),
            *(link("seat", "plain", 1, 3), link("plain", "bird", 1, 3)),
            *(link("seat", "stub", 2, 5), link("stub", "bird", 2, 2)),
            *(link("seat", "nssa", 3, 2), link("seat", "bare", 4, 2)),
        ],
    }


def virtual_link(seat):
    """`seat` gives BIRD, and the area behind it, their only way to the backbone."""
    return IPV6_ONLY | {
        "nodes": {
            **{"core": announcing("2001:db8:a::/48"), "seat": seat, "via": BIRD, "bird": BIRD},
            "leaf": announcing("2001:db8:2::/48"),
        },
        "areas": [{"id": 1, "virtual_links": [["seat", "bird"]]}],
        "links": [
            *(link("seat", "core", 0, 1), link("seat", "via", 1, 2)),
            *(link("via", "bird", 1, 4), link("bird", "leaf", 2, 1)),
        ],
    }


BEHIND_OSPF6D = IPV6_ONLY | {
    "nodes": {
        **{"core": announcing("2001:db8:a::/48"), "frr": FRR, "stub": {}},
        **{"nssa": {"externals": [{"source": "static"}]}, "bird": announcing("2001:db8:b::/48")},
    },
    "areas": [{"id": 1, "type": "nssa"}, {"id": 2, "type": "stub"}],
    "links": [
        *(link("core", "frr", 0, 1), link("frr", "stub", 2, 1)),
        *(link("frr", "nssa", 1, 1), link("nssa", "bird", 1, 1)),
    ],
}


def one_link(network, **own):
    nodes = {"q": own, "one": BIRD, "two": BIRD}
    return IPV6_ONLY | {"nodes": nodes, "links": [{"endpoints": list(nodes), "network": network}]}


@pytest.fixture(scope="module")
def labs():
    """All at once, as each spends its time waiting for BIRD's timers."""
    descriptions = {
        kinds_of_area: [kinds_of_area({}), kinds_of_area(BIRD)],
        virtual_link: [virtual_link({}), virtual_link(BIRD)],
        "behind": [BEHIND_OSPF6D],
        "hub": [one_link("point-to-multipoint")],
        "nbma": [one_link("nbma", priority=9), one_link("nbma", priority=0)],
    }
    with ExitStack() as stack:
        started = {
            key: [stack.enter_context(lab_of(each, wait_s=None)) for each in own]
            for key, own in descriptions.items()
        }
        ignore_each_other(*started["hub"], "one", "two")
        yield started


@pytest.mark.parametrize("network", [kinds_of_area, virtual_link])
def test_every_router_has_the_routes_that_it_has_with_bird_in_our_seat(labs, network):
    ours, names = labs[network][0], list(network({})["nodes"])
    external = "2001:db8:3::/48" if network is kinds_of_area else "2001:db8:2::/48"
    # The end of a virtual link advertises one of its link addresses, whichever it likes.
    ends = {port.ipv6_address for ports in ours.record.links for port in ports}

    def table(lab, name):
        return {to: by for to, by in learnt_routes(lab, name, IPV6).items() if to not in ends}

    def alike():
        mine, theirs = ({name: table(lab, name) for name in names} for lab in labs[network])
        assert mine == theirs
        assert {"2001:db8:a::/48", ours.address(names[-1])} <= mine["seat"].keys()
        assert external in mine["core"]
        for name in names:
            assert arrives(ours, name, "core", count=1), name
            assert arrives(ours, "core", name, EF, count=1), name
        return mine

    before = eventually(alike)
    eventually(lambda: not diagnosis(ours, "seat", "problem"))
    if network is kinds_of_area:
        assert kernel_routes(ours, "seat", family=IPV6)[RANGE] == "blackhole"
        assert before["bare"].keys() == {"default"}
        shell(ours, "seat", "ip link set eth1 down")
        eventually(lambda: way(ours, "nssa", "core") == ["nssa", "seat", "frr", "core"])
        eventually(lambda: not any("2001:2::c612:0/126" in table(ours, n) for n in names))


def test_inside_an_nssa_and_a_stub_area_behind_ospf6d(labs):
    (lab,) = labs["behind"]
    shell(lab, "nssa", "ip route add blackhole 2001:db8:7::/48")
    for node, prefix, by in (
        ("core", "2001:db8:7::/48", "frr"),  # translated from type 7
        ("bird", "2001:db8:7::/48", "nssa"),
        ("nssa", "2001:db8:b::/48", "bird"),
        ("stub", "default", "frr"),
    ):
        eventually(lambda n=node, p=prefix, by=by: learnt_routes(lab, n, IPV6)[p] == [by])
    eventually(lambda: way(lab, "stub", "bird", EF) == ["stub", "frr", "nssa", "bird"])
    for node in ("stub", "nssa"):
        assert "2001:db8:a::/48" not in learnt_routes(lab, node, IPV6)


def test_we_are_the_hub_of_a_point_to_multipoint_link(labs):
    (lab,) = labs["hub"]
    eventually(lambda: assert_in_step(lab, {"q": 2, "one": 1, "two": 1}, IPV6))
    for ends in (("one", "two"), ("two", "one")):
        eventually(lambda e=ends: learnt_routes(lab, e[0], IPV6)[lab.address(e[1])] == ["q"])
        eventually(lambda e=ends: arrives(lab, *e, EF))
    eventually(lambda: not diagnosis(lab, "q", "problem"))


def test_an_nbma_link(labs):
    for lab, role in zip(labs["nbma"], ("DR", "DROther"), strict=True):
        eventually(lambda lab=lab: assert_in_step(lab, {"q": 2, "one": 2, "two": 2}, IPV6))
        assert lab.client("q").interfaces("ipv6")[1]["state"] == role
        eventually(lambda lab=lab: arrives(lab, "q", "two", EF))
        eventually(lambda lab=lab: not diagnosis(lab, "q", "problem"))
