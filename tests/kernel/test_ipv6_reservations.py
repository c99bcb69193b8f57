"""Reserved flows of both families on the same links, with real packets."""

import signal
from dataclasses import replace

import pytest

from qospf import InputError, QospfError
from qospf.lab.traffic import Stream, run_streams
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import EF
from tests.support.commands import eventually, qospf, qospf_json
from tests.support.labs import lab_of, losses_during, path, start_daemon, stop_daemon

pytestmark = pytest.mark.needs()

# 7.5mbit can be reserved on a > b > z, and 1.5mbit on a > c > z.
WAYS = """
ipv6: true
nodes: {a: , b: , c: , z: , left: {kind: host}, other: {kind: host}, right: {kind: host}}
links:
  - &link {endpoints: [a, b], bandwidth: 10mbit}
  - {<<: *link, endpoints: [b, z]}
  - {endpoints: [a, c], bandwidth: 2mbit}
  - {endpoints: [c, z], bandwidth: 2mbit}
  - {endpoints: [left, a]}
  - {endpoints: [other, a]}
  - {endpoints: [z, right]}
"""
SHORT, LONG = ["a", "b", "z"], ["a", "c", "z"]
FLOW = Stream("left", "right", 0, 3_200_000, port=5001, family=IPV6)
FLOODS = [
    Stream("left", "right", 0, 15_000_000, family=IPV4),
    Stream("left", "right", 0, 15_000_000, family=IPV6),
    Stream("other", "right", EF, 15_000_000, family=IPV6),
]


@pytest.fixture(scope="module")
def shared_lab():
    with lab_of(WAYS) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    for row in shared_lab.client("a").reservations():
        shared_lab.client("a").release(row["id"])
    for node in "abcz":
        eventually(lambda node=node: not shared_lab.client(node).reservations())


def reserve(lab, family, port, bandwidth="3.5mbit", **options):
    address = lab.address("right", family)
    return lab.client("a").reserve(address, bandwidth, port=port, burst="32kb", **options)


def way(lab, family, port, **options):
    return path(lab, "left", "right", 0, family, port=port, timeout_s=0.2, **options)[1:-1]


def test_a_flow_of_each_family_keeps_its_rate_in_a_flood_and_the_link_is_booked_once(lab):
    assert [reserve(lab, family, 5001)["path_names"] for family in (IPV4, IPV6)] == [SHORT] * 2
    v4, v6, *floods = run_streams(lab, [replace(FLOW, family=IPV4), FLOW, *FLOODS], 3)
    assert v4.lost == v6.lost == 0 < min(v4.sent, v6.sent, *(each.lost for each in floods))
    for node in SHORT:
        rows = lab.client(node).reservations()
        assert [(row.get("family"), row["packets"], row["drops"]) for row in rows] == [
            (None, v4.sent, 0),
            ("ipv6", v6.sent, 0),
        ]
    assert v4.rate_bps + v6.rate_bps + floods[2].rate_bps < 7_500_000 * 1.03
    for family in (IPV4, IPV6):
        with pytest.raises(QospfError, match=r"has (500kbit|1\.5mbit) left, and the flow needs 2m"):
            reserve(lab, family, 5002, "2mbit")
    assert reserve(lab, IPV6, 5002, "1mbit")["path_names"] == LONG
    assert [way(lab, IPV6, 5002), way(lab, IPV6, 5002, extension_headers=True)] == [LONG] * 2
    assert [way(lab, IPV6, 5003), way(lab, IPV4, 5002)] == [SHORT] * 2


def test_a_flow_is_protected_behind_extension_headers_and_in_fragments(lab):
    for port in (5001, 5002, 5003):
        reserve(lab, IPV6, port, "2.5mbit")
    flow = replace(FLOW, rate_bps=2_000_000)
    streams = [
        replace(flow, extension_headers=True),
        replace(flow, port=5002, frame_bytes=4000),
        replace(flow, port=5003, frame_bytes=4000, extension_headers=True),
    ]
    *flows, flood = run_streams(lab, [*streams, replace(FLOODS[1], rate_bps=30_000_000)], 2)
    assert [each.lost for each in flows] == [0, 0, 0]
    assert flood.lost > flood.sent / 2
    for node in SHORT:
        assert [row["packets"] for row in lab.client(node).reservations()] == [
            each.sent * fragments for each, fragments in zip(flows, (1, 3, 3), strict=True)
        ]


def test_the_commands(lab):
    at, z = ("--socket", lab.client("a").path), lab.address("z", IPV6)
    flow = "--bandwidth", "5mbit", "--port", 5004
    said = qospf("reserve", "-6", "z", *flow, "--name", "video", *at).stdout
    assert f"(video): udp any > [{z}]:5004" in said
    assert f"[{z}]:5004" in qospf("show", "reservations", *at).stdout
    probed = qospf_json("probe", "-6", "z", "--bandwidth", "1mbit", *at)
    assert (probed["family"], probed["paths"][0]["hops"][0]["available_bps"]) == ("ipv6", 2_500_000)
    assert qospf_json("modify", "video", "--bandwidth", "6mbit", *at)["reserve_bps"] == 6_000_000
    for arguments, status, fragment in [
        (("z", "--name", "video"), 1, "has the name 'video' already"),
        (("z",), 1, "has 1.5mbit left"),
        ((z, "-4"), 2, "it is IPv6, but IPv4 was asked for"),
        ((z, "--source", "192.0.2.1"), 2, "a flow cannot mix them"),
        (("fe80::1",), 2, "link-local"),
        (("ff0e::1",), 2, "not a unicast address"),
        (("2001:db8::1",), 1, "there is no route to 2001:db8::1"),
    ]:
        assert fragment in qospf("reserve", *arguments, *flow, *at, status=status).stderr
    source = lab.address("left", IPV6)
    with lab.client("a").reserved("z", "1mbit", port=7, source=source, both_ways=True) as held:
        assert (held["destination"], held["way_back"]["state"]) == (z, "up")
    qospf("release", "video", *at)
    assert not lab.client("a").reservations()


@pytest.mark.slow
def test_reservations_survive_every_kind_of_restart_and_a_start_without_ipv6(lab):
    client, file = lab.client("a"), lab.folder("a") / "qospf.toml"
    made = [reserve(lab, family, 5001)["id"] for family in (IPV4, IPV6)]

    def states():
        return [(row["id"], row["state"]) for row in client.reservations()]

    def assert_protected():
        eventually(lambda: states() == [(each, "up") for each in made])
        flows = run_streams(lab, [replace(FLOW, family=IPV4), FLOW, FLOODS[1]], 1)
        assert flows[0].lost == flows[1].lost == 0 < flows[2].lost

    streams = [replace(FLOW, family=IPV4), FLOW, FLOODS[1]]
    for node in "ab":
        assert losses_during(lab, lab.client(node).restart, streams)[:2] == [0, 0]
    stop_daemon(lab, "a", signal.SIGKILL)
    start_daemon(lab, "a")
    assert_protected()

    stop_daemon(lab, "a")
    file.write_text((configuration := file.read_text()).replace("ipv6 = true", "ipv6 = false"))
    start_daemon(lab, "a")
    eventually(lambda: "IPv6 is switched off" in client.reservations()[1]["problem"])
    with pytest.raises(InputError, match="IPv6 is switched off"):
        reserve(lab, IPV6, 5002)
    eventually(lambda: states() == [(made[0], "up"), (made[1], "down")])
    client.release(reserve(lab, IPV4, 5002, "1mbit")["id"])  # This writes the store again.
    stop_daemon(lab, "a")
    file.write_text(configuration)
    start_daemon(lab, "a")
    assert_protected()
