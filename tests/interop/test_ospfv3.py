"""OSPFv3 with Debian's real ospf6d and BIRD, in one area."""

import signal
from contextlib import ExitStack
from itertools import pairwise

import pytest

from qospf.lab.programs import prepare_programs
from qospf.lab.starting import launch
from qospf.topology.addressing import Addressing
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import EF
from tests.interop.peers import (
    assert_in_step,
    birdc,
    capturing,
    database,
    full_neighbors,
    learnt_routes,
    tshark,
    vtysh,
)
from tests.support.commands import eventually
from tests.support.labs import arrives, changed, diagnosis, lab_of, log_of, path, shell, stop_daemon
from tests.support.topologies import topology

pytestmark = pytest.mark.needs("ospf6d", "bfdd", "vtysh", "bird", "birdc")

QUICK = " timers throttle spf 0 0 0\n timers lsa min-arrival 0\n"
FRR, BIRD = {"kind": "frr", "config": QUICK}, {"kind": "bird"}
IPV6_ONLY = {"ipv6": True, "ipv4": False}
BIRDS_EXTERNALS = """protocol static { ipv6;
  route 2001:db8:b::/48 blackhole { ospf_metric1 = 5; }; route 2001:db8:b:1::/65 blackhole;
}"""

# The two qospf routers have the lowest and the highest ID, so qospf is tested as slave and master.
# They are not neighbours, so all that they know of each other has crossed ospf6d or BIRD.
RING = {
    "ipv6": True,
    "bfd": True,
    "bfd_interval": "500ms",
    "timers": {"hello": 1, "dead": 600},  # Only BFD can detect a silent failure.
    "nodes": {
        "low": {"externals": [{"source": "static"}]},
        "frr": FRR | {"ipv6_config": " redistribute kernel"},
        "bird": BIRD | {"config": BIRDS_EXTERNALS},
        "high": {},
    },
    "links": [
        {"endpoints": ["low", "frr"], "bandwidth": "40mbit", "delay": "2ms", "cost": 10},
        {"endpoints": ["low", "bird"], "cost": 10, "link_local_only": True},
        {"endpoints": ["high", "frr"], "cost": 10, "link_local_only": True},
        {"endpoints": ["high", "bird"], "cost": 10},
    ],
}
TWO_EACH = dict.fromkeys(RING["nodes"], 2)


@pytest.fixture(scope="module")
def ring():
    with lab_of(RING) as lab:
        yield lab


def way(lab, source, destination, dscp=0):
    return path(lab, source, destination, dscp, IPV6, timeout_s=0.1)


def next_hops(lab, node, destination):
    return learnt_routes(lab, node, IPV6)[lab.address(destination, IPV6)]


def test_point_to_point_reaches_full_with_one_database_and_ecmp(ring):
    for family in (IPV6, IPV4):
        eventually(lambda family=family: assert_in_step(ring, TWO_EACH, family))
    for pair, between in (("low high", ["bird", "frr"]), ("frr bird", ["high", "low"])):
        for ends in (pair.split(), pair.split()[::-1]):
            eventually(lambda e=ends, hops=between: next_hops(ring, *e) == hops)
            assert arrives(ring, *ends, EF, family=IPV6)
    eventually(lambda: not diagnosis(ring, "low", "problem"))


@pytest.mark.parametrize("cut", ["frr", "bird"])
def test_our_te_and_router_information_cross_each_foreign_router(ring, cut):
    def seen_by_high():
        ends = [end for link in ring.client("high").links("ipv6") for end in link["ends"]]
        assert {(end["hostname"], end["kind"]) for end in ends} == {
            *((name, "capable") for name in ("low", "high")),
            (None, "foreign"),
        }
        return {(end["capacity_bps"], end["delay_s"]) for end in ends if end["hostname"] == "low"}

    file = ring.folder("low") / "qospf.toml"
    before, rate = file.read_text(), {"frr": 50, "bird": 60}[cut]
    eventually(lambda: (40_000_000, 0.002) in seen_by_high())
    ring.set_link("high", cut, up=False)
    try:
        file.write_text(before.replace('"40mbit"', f'"{rate}mbit"'))
        assert ring.client("low").reload()
        eventually(lambda: (rate * 10**6, 0.002) in seen_by_high())
    finally:
        file.write_text(before)
        ring.client("low").reload()
        ring.set_link("high", cut, up=True)
    eventually(lambda: assert_in_step(ring, TWO_EACH, IPV6))


def test_external_routes_go_both_ways(ring):
    def announcing(node, prefix):
        return changed(ring, node, *(f"ip route {v} blackhole {prefix}" for v in ("add", "del")))

    with announcing("frr", "2001:db8:f::/48"), announcing("low", "2001:db8:1::/61"):
        wanted = {
            "2001:db8:f::/48": ["frr"],
            "2001:db8:b::/48": ["bird"],
            "2001:db8:b:1::/65": ["bird"],
        }
        eventually(lambda: wanted.items() <= learnt_routes(ring, "low", IPV6).items())
        for peer in ("frr", "bird"):
            eventually(lambda p=peer: learnt_routes(ring, p, IPV6)["2001:db8:1::/61"] == ["low"])
        rows = ring.client("low").routes("ipv6")
        shown = {
            r["prefix"]: (r["cost"], r["external_cost"]) for r in rows if r["cost"] is not None
        }
        assert (shown["2001:db8:b::/48"], shown["2001:db8:f::/48"]) == ((15, None), (10, 20))
    for peer in ("frr", "bird"):
        eventually(lambda p=peer: "2001:db8:1::/61" not in learnt_routes(ring, p, IPV6))
    eventually(lambda: "2001:db8:f::/48" not in learnt_routes(ring, "low", IPV6))


def test_both_route_round_us_while_we_are_drained(ring):
    for drained, between in ((True, ["high"]), (False, ["high", "low"])):
        ring.client("low").drain(drained=drained)
        for ends in (("frr", "bird"), ("bird", "frr")):
            eventually(lambda e=ends, hops=between: next_hops(ring, *e) == hops)
            assert arrives(ring, ends[0], "low", family=IPV6)


def test_bfd_finds_a_failure_of_ipv6_alone(ring):
    client = ring.client("low")

    def all_up():
        assert [(row["state"], row["bfd"]) for row in client.neighbors("all")] == [
            ("Full", "Up")
        ] * 4
        assert vtysh(ring, "frr", "show bfd peers brief").count(" up") == 4
        assert birdc(ring, "bird", "show bfd sessions").count(" Up ") == 4

    eventually(all_up)
    logged = len(log_of(ring, "low"))
    hooks = (
        f"chain {h} {{ type filter hook {h} priority 0; policy drop; }};"
        for h in ("input", "output")
    )
    silence = f"nft 'table ip6 silence {{ {' '.join(hooks)} }}'"
    with changed(ring, "low", silence, "nft delete table ip6 silence"):
        eventually(lambda: not client.neighbors("ipv6"))
        eventually(lambda: [full_neighbors(ring, peer, IPV6) for peer in ("frr", "bird")] == [1, 1])
        eventually(lambda: "ip6 silence drops incoming packets" in diagnosis(ring, "low"))
    lost = [line for line in log_of(ring, "low")[logged:].splitlines() if "session down" in line]
    assert len(lost) == 2 and all(" OSPFv3: " in line for line in lost)
    eventually(all_up)


@pytest.mark.slow
@pytest.mark.needs("tshark")
def test_on_a_lan_with_each_as_the_designated_router(tmp_path):
    adjacencies = {"us": 3, "frr": 2, "bird": 2, "behind": 1}

    def lan(*priorities, **link):
        kinds = {"us": {}, "frr": FRR, "bird": BIRD}
        nodes = {n: kinds[n] | {"priority": p} for n, p in zip(kinds, priorities, strict=True)}
        links = [{"endpoints": list(kinds)} | link, {"endpoints": ["us", "behind"], "delay": "1ms"}]
        timers = {"hello": 1, "dead": 8}  # All are up before the first election.
        return IPV6_ONLY | {"timers": timers, "nodes": nodes | {"behind": {}}, "links": links}

    roles = {
        "DR": lan(9, 2, 1),
        "Backup": lan(2, 9, 1, link_local_only=True),
        "DROther": lan(0, 2, 9),
    }
    file, ours = tmp_path / "lan.pcapng", "ospf.srcrouter == 198.19.0.1"
    with ExitStack() as stack:
        labs = {}
        for role, description in roles.items():
            labs[role] = stack.enter_context(lab_of(description, wait_s=None))
            if role == "DR":
                stack.enter_context(capturing(labs[role], "us", file))
        for role, lab in labs.items():
            eventually(lambda lab=lab: assert_in_step(lab, adjacencies, IPV6))
            assert lab.client("us").interfaces("ipv6")[1]["state"] == role
            assert [row["role"] for row in lab.client("us").neighbors("ipv6")] == {
                "DR": ["Backup", "DROther", None],
                "Backup": ["DR", "DROther", None],
                "DROther": ["Backup", "DR", None],
            }[role]
            for peer in ("frr", "bird"):
                eventually(lambda lab=lab, p=peer: way(lab, "behind", p, EF) == ["behind", "us", p])
                eventually(lambda lab=lab, p=peer: way(lab, p, "behind") == [p, "us", "behind"])
            eventually(lambda lab=lab: not diagnosis(lab, "us"))
        kinds = ["-Y", ours, "-T", "fields", "-e", "ospf.msg"]
        eventually(lambda: set(tshark(file, *kinds).split()) == set("12345"))
    flawed = f"{ours} && (_ws.malformed || _ws.expert.severity >= warning)"
    remarks = tshark(file, "-Y", flawed, "-T", "fields", "-e", "_ws.expert.message")
    # tshark 4.0 has no decoder for RFC 5329's TE LSA.
    assert set(remarks.replace(",", "\n").splitlines()) <= {"Unknown LSA Type 10"}
    decoded = tshark(file, "-Y", ours, "-V")
    assert "[correct]" in decoded and "incorrect" not in decoded
    assert all(f"{kind}-LSA" in decoded for kind in ("Network", "Link", "Intra-Area-Prefix"))


@pytest.mark.slow
def test_a_router_that_takes_over_a_killed_qospfs_id_is_foreign():
    def chain(frr, bird):
        nodes = {"a": {}, "frr": frr, "bird": bird, "z": {}}
        return IPV6_ONLY | {"nodes": nodes, "links": [{"endpoints": [*e]} for e in pairwise(nodes)]}

    def neighbors():
        rows = (row for name in "az" for row in lab.client(name).neighbors("ipv6"))
        return [(row["state"], row["kind"]) for row in rows]

    with lab_of(chain({}, {})) as lab:
        assert neighbors() == [("Full", "capable")] * 2
        for name in ("frr", "bird"):
            stop_daemon(lab, name, signal.SIGKILL)
            shell(lab, name, "nft flush ruleset; ip -6 route flush table all proto 89")
        later = topology(chain(FRR, BIRD))
        for name in ("frr", "bird"):
            for program in prepare_programs(later.nodes[name], Addressing(later), lab.folder(name)):
                program.ready_file.unlink(missing_ok=True)
                launch(lab, name, program)
                eventually(program.ready_file.exists)
        eventually(lambda: neighbors() == [("Full", "foreign")] * 2)
        successors = ["198.19.0.2", "198.19.0.3"]
        eventually(lambda: lab.client("a").classes("ipv6")[0]["foreign_routers"] == successors)
        eventually(lambda: way(lab, "a", "z", EF) == list(later.nodes))
        eventually(lambda: database(lab, "a", IPV6) == database(lab, "z", IPV6))


def test_the_authentication_trailer():
    def pair(algorithm, peer):
        nodes = {"q": {}} | {peer: {"frr": FRR, "bird": BIRD}[peer]}
        keys = [{"id": 7, "algorithm": algorithm, "key": "secret"}]
        links = [{"endpoints": ["q", peer]}]
        return IPV6_ONLY | {"nodes": nodes, "links": links, "keys": keys}

    pairs = [pair(f"hmac-sha-{bits}", "bird") for bits in (1, 256, 512)]
    pairs.append(pair("hmac-sha-256", "frr"))
    with ExitStack() as stack:
        labs = [stack.enter_context(lab_of(each, wait_s=None)) for each in pairs]
        # ospf6d 8 departs from the RFC, and the doctor says what to do about it.
        file = labs[-1].folder("q") / "qospf.toml"
        file.write_text((swapped := file.read_text()).replace("swapped_protocol_id = true", ""))
        assert labs[-1].client("q").reload()
        eventually(lambda: "set swapped_protocol_id = true" in diagnosis(labs[-1], "q"))
        file.write_text(swapped)
        assert labs[-1].client("q").reload()
        for lab in labs:
            adjacencies = {node.name: 1 for node in lab.record.nodes}
            eventually(lambda lab=lab, own=adjacencies: assert_in_step(lab, own, IPV6))
            file = lab.folder("q") / "qospf.toml"
            file.write_text(file.read_text().replace('"secret"', '"wrong"'))
            assert lab.client("q").reload()
        for client in (lab.client("q") for lab in labs):
            eventually(
                lambda c=client: all(row["dropped"].get("key") for row in c.interfaces("ipv6")[1:])
            )


def test_we_follow_a_forwarding_address_as_bird_does_in_our_place():
    """ospf6d 8.4 goes by the route's advertiser, so it cannot be the reference."""
    route = "protocol static { ipv6; route 2001:db8:f::/48 via 2001:2::c612:3; }"
    links = [
        {"endpoints": ["source", "near", "gateway"], "cost": 50},
        {"endpoints": ["far", "near"], "cost": 10},
        {"endpoints": ["far", "source"], "cost": 15},
    ]
    with ExitStack() as stack:
        labs = []
        for kind in ("qospf", "bird"):
            nodes = {"near": {"kind": kind}, "far": {"kind": kind}, "gateway": {"kind": "host"}}
            nodes["source"] = BIRD | {"config": route}
            description = IPV6_ONLY | {"nodes": nodes, "links": links}
            labs.append(stack.enter_context(lab_of(description, wait_s=None)))

        def next_hops_in(lab):
            return [
                learnt_routes(lab, node, IPV6).get("2001:db8:f::/48") for node in ("near", "far")
            ]

        eventually(
            lambda: list(map(next_hops_in, labs)) == [[["gateway"], ["near"]]] * 2, within_s=60
        )
