"""IPv4 and IPv6, in a router's file and in a topology."""

from pathlib import Path

import pytest

from qospf import compute_path, compute_routes, load_topology
from qospf.cli.checking import describe_file
from qospf.config.names import parse_prefix
from qospf.config.reader import parse_configuration
from qospf.config.writer import format_configuration
from qospf.errors import InputError
from qospf.lab.export import containerlab_files, write_files
from qospf.topology.addressing import Addressing, as_ipv6
from qospf.wire.address import IPV4, IPV6, format_address
from tests.support.commands import qospf, qospf_json
from tests.support.topologies import topology

HEAD = 'router_id = "198.19.0.1"\n'
ETH1 = '[[interface]]\nname = "eth1"\n'
DUAL = f"{HEAD}ipv6 = true\n"
MD5 = 'algorithm = "md5"\nkey = "secret"\n'
FULL = f"""{DUAL}
[[key]]
{MD5}
[[key]]
id = 2
algorithm = "hmac-sha-256"
key = "secret"
swapped_protocol_id = true
[[area]]
id = 1
ranges = ["0.0.0.0/0", "2001:DB8:0:0::/48"]
range_costs = {{ "2001:0db8::/48" = 7 }}
virtual_links = ["198.19.0.9"]
[[area]]
id = 2
type = "nssa"
external_ranges = ["2001:db8:1::/48"]
{ETH1}area = 1
network = "nbma"
neighbors = ["198.18.0.2", "FE80::2"]
address = "fe80::1"
[[interface]]
name = "eth2"
area = 2
ipv4 = false
[[interface]]
name = "eth3"
ipv6 = false
key = [{{ algorithm = "password", key = "old" }}]
[[external]]
source = "static"
prefixes = ["2001:db8:1::/48"]
"""


@pytest.fixture
def load(tmp_path):
    return lambda text: parse_configuration(text, tmp_path / "r.toml")


def test_each_family_gets_its_own_share_of_a_file(load):
    router = load(FULL).router
    v4, v6 = router.for_family(IPV4), router.for_family(IPV6)
    assert (list(v4.area_types), list(v6.area_types)) == ([0, 1], [0, 1, 2])
    assert v6.for_area(1).ranges == (parse_prefix("2001:db8::/48"),)
    assert v6.for_area(1).range_costs == ((parse_prefix("2001:db8::/48"), 7),)
    assert list(map(format_address, v6.for_link("eth1").neighbors)) == ["fe80::2"]
    assert format_address(v6.for_link("eth1").address) == "fe80::1"
    assert (v4.for_link("eth2"), v6.for_link("eth3")) == (None, None)
    assert (len(v4.externals), len(v6.externals)) == (0, 1)


@pytest.mark.parametrize(
    "text",
    [
        FULL,
        f"{DUAL}unauthenticated_ipv6 = true\n[[key]]\n{MD5}{ETH1}",
        f'{DUAL}{ETH1}[[external]]\nsource = "default"\nprefixes = "::/0"',
        f"{DUAL}ipv4 = false\n{ETH1}",
        f"{HEAD}{ETH1}ipv6 = true\n",
    ],
)
def test_the_written_file_reads_back_the_same(load, text):
    assert load(format_configuration(load(text))) == load(text)


def test_check_names_the_families_only_with_ipv6(tmp_path):
    (path := tmp_path / "r.toml").write_text(FULL)
    described, lines = describe_file(path)
    flags = [(each["ipv4"], each["ipv6"]) for each in described["interfaces"]]
    assert flags == [(True, True), (False, True), (True, False)]
    assert "0.0.0.2" in lines[0]
    assert any(line.startswith("interface eth1: IPv4 and IPv6, ") for line in lines)
    path.write_text(HEAD + ETH1)
    assert "ipv" not in str(describe_file(path)).lower()


NBMA = f'{ETH1}network = "nbma"\n'
STATIC = '[[external]]\nsource = "static"\n'
DOMAIN = "[domain]\nnumber = 1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}ipv4 = false\n{ETH1}", "ipv4: neither IPv4 nor IPv6 would run"),
        (f'{HEAD}{ETH1}[[interface]]\nname = "b"\nipv4 = false', r"interface\[2\]: neither"),
        (f'router_id = "2001:db8::1"\n{ETH1}', "even in OSPFv3 a router ID is written like"),
        (f"ipv4 = false\nipv6 = true\n{ETH1}", "router_id: missing"),
        (f'{HEAD}{ETH1}{STATIC}prefixes = "::/0"', r"prefixes: ::/0 is IPv6, .* set ipv6 = true"),
        (f'{DUAL}ipv4 = false\n{ETH1}{STATIC}prefixes = "10.0.0.0/8"', "set ipv4 = true"),
        (f'{DUAL}{ETH1}{STATIC}prefixes = "2001:db8::/129"', "is not an IPv6 prefix"),
        (f'{DUAL}{ETH1}{STATIC}prefixes = "fe80::%eth1/64"', "leave out the %"),
        (f'{HEAD}{ETH1}[[area]]\nid = 0\nranges = "2001:db8::/32"', "ranges: .* is IPv6"),
        (f'{DUAL}{ETH1}[[area]]\nid = 0\nranges = ["2001::/16", "2001:db8::/32"]', "overlaps"),
        (
            f'{HEAD}{ETH1}[[sla]]\nname = "a"\ninterface = "eth1"\nmark = "ef"\nsource = "fd00::1"',
            r"sla\[1\].source: fd00::1 is IPv6",
        ),
        (f'{HEAD}{ETH1}[[reservation]]\ndestination = "fd00::1"\nbandwidth = "1mbit"', "IPv6"),
        (f'{DUAL}{ETH1}[[external]]\nsource = "default"\nprefixes = "fd00::/8"', "or neither"),
        (f'{HEAD}{ETH1}address = "fe80::1"', "address: fe80::1 is IPv6"),
        (f'{DUAL}{ETH1}address = "2001:db8::1"', "is not link-local"),
        (f'{DUAL}{NBMA}neighbors = "fe80::2%eth1"', "leave out the %"),
        (f'{DUAL}{NBMA}neighbors = "fe80::2/64"', "is not an IPv6 address"),
        (f'{DUAL}{NBMA}neighbors = "198.18.0.2"', "IPv6 runs here, but no neighbour"),
        (f'{DUAL}{NBMA}neighbors = "fe80::2"', "IPv4 runs here, but no neighbour"),
        (f"{DUAL}[[key]]\n{MD5}{ETH1}", r"interface\[1\]: OSPFv3 cannot use a key of type md5"),
        (
            f"{DUAL}[[area]]\nid = 0\n[[area.key]]\n{MD5}"
            f'[[area]]\nid = 1\nvirtual_links = "198.19.0.2"\n{ETH1}area = 1',
            "virtual_links: OSPFv3 cannot use",
        ),
        (f'{DUAL}{ETH1}{DOMAIN}prefixes = "2001:db8::/32"', "only in IPv4"),
        (f"{DUAL}ipv4 = false\n{ETH1}{DOMAIN}", "only in IPv4"),
        (
            f'{DUAL}{ETH1}{DOMAIN}[[peer]]\ninterface = "eth1"\ndomain = 2\naddress = "::2"',
            "only in",
        ),
    ],
)
def test_a_fault_in_a_file_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


LAB = """
ipv6: true
nodes: {a: {}, b: {}, c: {}, h: {kind: host}}
links:
  - {endpoints: [a, b], link_local_only: true, ipv4: false}
  - {endpoints: [c, a, b], network: nbma}
  - {endpoints: [h, c], ipv6: false}
  - {endpoints: [h, b]}
"""


def test_ipv6_addresses_mirror_those_of_ipv4():
    addressing = Addressing(topology(LAB))
    shown = [
        [f"{format_address(e.local)}/{e.length}" for e in addressing.link_addresses(port, IPV6)]
        for port in addressing.ports["a"]
    ]
    assert shown == [["fe80::ff:fe00:1/64"], ["fe80::ff:fe00:2/64", "2001:2::c612:a/125"]]
    assert format_address(addressing.loopback("b", IPV6)) == "2001:2::c613:2"
    assert as_ipv6(parse_prefix("198.19.0.0/30")).holds(addressing.loopback("b", IPV6))
    assert as_ipv6(IPV4.default_route) == IPV6.default_route
    gateways = (format_address(addressing.gateway_of("h", family)) for family in (IPV4, IPV6))
    assert list(gateways) == ["198.18.0.18", "2001:2::c612:16"]


def test_a_lab_router_runs_each_family_where_its_links_do():
    addressing = Addressing(described := topology(LAB))
    settings = addressing.router_settings(described.nodes["a"])
    assert settings.for_link("eth1") is None
    listed = settings.for_family(IPV6).for_link("eth2").neighbors
    assert list(map(format_address, listed)) == ["fe80::ff:fe00:1", "fe80::ff:fe00:3"]


PAIR = "nodes: {a: {}, b: {}}\nlinks: [{endpoints: [a, b], %s}]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ipv4: false\nnodes: {a: {}}", "neither IPv4 nor IPv6"),
        (PAIR % "ipv4: false", "neither IPv4 nor IPv6"),
        (PAIR % "ipv6: true", "set ipv6 to true at the top"),
        (PAIR % "link_local_only: true", "this is for IPv6"),
        (LAB + "  - {endpoints: [h, a], link_local_only: true}", "'h' needs a global address"),
        (LAB + "keys: [{algorithm: md5, key: x}]", "OSPFv3 cannot use"),
        ("nodes: {a: {}}\nareas: [{id: 0, ranges: ['fd00::/8']}]", "is IPv6"),
        ("nodes: {a: {externals: [{source: static, prefixes: 'fd00::/8'}]}}", "is IPv6"),
        ("ipv4: false\nipv6: true\nnodes: {a: {domain: x}}", "only in IPv4"),
    ],
)
def test_a_fault_in_a_topology_is_named(text, message):
    with pytest.raises(InputError, match=message):
        topology(text)


def test_a_reservation_names_nodes_in_its_family():
    entry = "{destination: h, port: 1, bandwidth: 1mbit, family: ipv6}"
    text = LAB.replace("a: {}", f"a: {{reservations: [{entry}]}}")
    described = topology(text)
    (resolved,) = Addressing(described).router_settings(described.nodes["a"]).reservation_entries
    assert str(resolved.selector.destination) == "2001:2::c612:15/128"
    with pytest.raises(InputError, match="'h' has no link that runs IPv6"):
        topology(text.replace("[h, b]", "[c, b]"))


SPLIT = """
ipv6: true
nodes: {a: {}, b: {kind: frr}, c: {kind: bird}}
links:
  - {endpoints: [a, b], bandwidth: 1gbit, ipv6: false}
  - {endpoints: [a, c], bandwidth: 1gbit, ipv4: false}
  - {endpoints: [b, c], bandwidth: 1gbit}
"""


def test_paths_and_plans_keep_to_the_links_of_one_family(tmp_path):
    (path := tmp_path / "t.yaml").write_text(SPLIT)
    described = load_topology(path)
    assert compute_path(described, "a", "b") == ["a", "b"]
    assert compute_path(described, "a", "b", family="ipv6") == ["a", "c", "b"]
    assert compute_routes(described)["c"]["a"] == ["b"]
    assert qospf_json("path", path, "a", "b", "-6")["path"] == ["a", "c", "b"]
    planned = qospf_json("plan", path, "-6", "-a", "sp", "--routes")
    assert planned["algorithms"]["ospf"]["next_hops"]["b"]["a"] == ["c"]
    path.write_text(PAIR % "cost: 1")
    assert "does not run IPv6" in qospf("path", path, "a", "b", "-6", status=2).stderr


@pytest.mark.parametrize("text", [SPLIT, "ipv4: false\nipv6: true\n" + PAIR % "cost: 1"])
def test_an_export_reads_back_with_its_families(tmp_path, text):
    original = topology(text)
    write_files(containerlab_files(original), tmp_path, overwrite=False)
    back = load_topology(tmp_path / "test.clab.yml")
    assert back.families == original.families
    assert [*map(back.families_on, back.links)] == [*map(original.families_on, original.links)]


@pytest.mark.parametrize(
    ("pools", "families"),
    [
        ("{}", (IPV4,)),
        ("{p2p.ipv6: true, loopback: {ipv6: 2001:db8::/48}}", (IPV4, IPV6)),
        ("{p2p.ipv4: False, lan.ipv4: False, loopback: {ipv4: False, ipv6: fd00::/48}}", (IPV6,)),
    ],
)
def test_netlabs_pools_tell_the_families(tmp_path, pools, families):
    (path := tmp_path / "t.yml").write_text(f"addressing: {pools}\nnodes: [a, b]\nlinks: [a-b]")
    assert load_topology(path).families == families


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (PAIR % "network: nbma", "ospf6d has no nbma networks"),
        (PAIR % "area: 1" + "\nareas: [{id: 1, virtual_links: [[a, b]]}]", "no virtual links"),
        (PAIR % "cost: 1" + "\ntimers: {hello: 250ms}", "no hello interval under a second"),
        (PAIR % "cost: 1" + "\nkeys: [{algorithm: hmac-sha-256, key: x}]", "md5 key first"),
    ],
)
def test_what_frr_cannot_do_in_ipv6_is_refused(more, message):
    with pytest.raises(InputError, match=message):
        containerlab_files(topology("ipv6: true\n" + more.replace("a: {}", "a: {kind: frr}")))


def test_keys_suit_the_exported_frr_only_on_its_links():
    keys = "keys: [{algorithm: md5, key: x}, {id: 2, algorithm: hmac-sha-256, key: y}]"
    with pytest.raises(InputError, match="BIRD cannot authenticate OSPFv3 with FRR"):
        containerlab_files(topology(SPLIT + keys))
    files = containerlab_files(topology(SPLIT.replace("kind: bird", "") + keys))
    _, to_a, to_frr = parse_configuration(files["c/qospf.toml"], Path("c")).router.interfaces
    assert (to_a.keys[1].swapped_protocol_id, to_frr.keys[1].swapped_protocol_id) == (False, True)
