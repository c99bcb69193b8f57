import pytest

import qospf
from qospf.topology.addressing import Addressing
from qospf.wire.address import Prefix, parse_address
from tests.support.topologies import random_topology, topology

NODES = "nodes: {a: {}, b: {}, c: {}}\n"


def test_names_are_text(tmp_path):
    text = (
        "nodes:\n  no:\n  1: ~\n  1.0: {}\n  Zu\u0308rich: {}\nlinks:\n  - endpoints: [no, 1, "
        "1.0, Zürich]\n"
    )
    (tmp_path / "odd.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    loaded = qospf.load_topology(tmp_path / "odd.yaml")
    assert (loaded.name, list(loaded.nodes)) == ("odd", ["no", "1", "1.0", "Zürich"])
    assert loaded.links[0].is_lan


def test_anchors_merges_and_figures_for_each_end():
    first, second = topology(
        NODES + "links:\n"
        "- &wide {endpoints: [a, b], bandwidth: [1gbit, 1mbit], cost: 3}\n"
        "- {<<: *wide, endpoints: [b, c]}"
    ).links
    assert second.nodes == ("b", "c")
    for link in (first, second):
        assert [(end.settings.bandwidth_bps, end.settings.cost) for end in link.ends] == [
            (10**9, 3),
            (10**6, 3),
        ]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "fragments"),
    [
        ("", ["nodes", "no router"]),
        ("[1, 2]", ["table"]),
        ("nodes:\n  a: {}\n  a: {}", ["line 3", "'a' appears twice"]),
        ("nodes:\n\ta: {}", ["line 2", "tabs"]),
        ("nodes: {a: {kind: fr}}", ["nodes.a.kind", "'frr'"]),
        ("nodes: {a: {kind: frr, diffserv: false}}", ["nodes.a.diffserv", "qospf nodes"]),
        (NODES + "link: []", ["link", "'links'"]),
        (NODES + "links: [{endpoints: [a, x]}]", ["links[1].endpoints", "'x'", "a, b, c"]),
        (NODES + "links: [{endpoints: [a, a]}]", ["links[1].endpoints", "twice"]),
        (NODES + "links: [{endpoints: [a]}]", ["links[1].endpoints", "[a, b]"]),
        (NODES + "links: [{endpoints: [a, b], bandwidth: 0mbit}]", ["links[1].bandwidth", "8kbit"]),
        (NODES + "links: [{endpoints: [a, b], cost: [1, 2, 3]}]", ["links[1].cost", "list of 2"]),
        (
            NODES + "links: [{endpoints: [a, b, c], network: point-to-point}]",
            ["links[1].network", "LAN"],
        ),
        (NODES + "---\n" + NODES, ["2 YAML documents"]),
        pytest.param(BOMB, ["aliases"], id="aliases"),
        pytest.param("[" * 100_000, ["line 1", "nest"], id="nesting"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_fix(tmp_path, text, fragments):
    (tmp_path / "t.yaml").write_text(text)
    with pytest.raises(qospf.InputError) as caught:
        qospf.load_topology(tmp_path / "t.yaml")
    for fragment in ["t.yaml", *fragments]:
        assert fragment in str(caught.value)


def test_addresses_are_distinct_and_from_the_benchmark_range():
    addressing = Addressing(random_topology(0, 300, lans=40))
    ports = [port for link in addressing.links for port in link]
    addresses = [port.address for port in ports] + list(addressing.router_ids.values())
    assert len(set(addresses)) == len(addresses)
    assert all(map(Prefix(parse_address("198.18.0.0"), 15).holds, addresses))
    for link in addressing.links:
        subnet = link[0].subnet
        assert [port for port in ports if subnet.holds(port.address)] == link
        assert link[-1].address < subnet.address + 2 ** (32 - subnet.length) - 1


def test_host_names_are_safe_and_distinct():
    names = ["../x", "x", "$(x)", "東京", "大阪", "-x"]
    hostnames = Addressing(topology({"nodes": dict.fromkeys(names)})).hostnames
    assert [hostnames[name] for name in names] == ["x-1", "x", "x-3", "node-4", "node-5", "x-6"]


def test_routes_from_python():
    triangle = qospf.load_topology("examples/triangle.yaml")
    assert qospf.compute_routes(triangle)["c"] == {"a": ["b"], "b": ["c"]}
    assert qospf.compute_routes(triangle, "ospf")["c"] == {"a": ["c"], "b": ["c"]}
    assert qospf.compute_routes(triangle, failed_links=[1])["c"] == {"a": ["c"], "b": ["a"]}
    with pytest.raises(qospf.InputError, match="'ebsp'"):
        qospf.compute_routes(triangle, "ebps")
