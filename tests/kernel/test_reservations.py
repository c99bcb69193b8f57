"""Reserved flows with real packets."""

import grp
import json
import signal
import socket
import subprocess
import time
from dataclasses import replace

import pytest

from qospf import InputError, QospfError
from qospf.control.messages import pack
from qospf.lab.convergence import wait_until_converged
from qospf.lab.namespaces import entered
from qospf.lab.programs import QOSPF_COMMAND
from qospf.lab.traffic import Stream, run_streams
from qospf.wire.dscp import EF
from qospf.wire.signalling import SIGNALLING_PORT
from tests.support.commands import eventually, qospf, qospf_json
from tests.support.labs import lab_of, path, shell, start_daemon, stop_daemon

pytestmark = pytest.mark.needs()

WAYS = """
nodes: {a: , b: , c: , d: , z: , left: {kind: host}, other: {kind: host}, right: {kind: host}}
links:
  - &link {endpoints: [a, b], bandwidth: 10mbit}
  - {<<: *link, endpoints: [b, z]}
  - {<<: *link, endpoints: [a, c]}
  - {<<: *link, endpoints: [c, d]}
  - {<<: *link, endpoints: [d, z]}
  - {endpoints: [left, a]}
  - {endpoints: [other, a]}
  - {endpoints: [z, right]}
"""
SHORT, LONG = ["a", "b", "z"], ["a", "c", "d", "z"]
FLOW = Stream("left", "right", 0, 4_500_000, port=5001)


@pytest.fixture(scope="module")
def shared_lab():
    with lab_of(WAYS) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    for row in shared_lab.client("a").reservations():
        shared_lab.client("a").release(row["id"])
    for node in "abcdz":
        eventually(lambda node=node: not shared_lab.client(node).reservations())
        assert "leaf 1" not in shell(
            shared_lab, node, "tc class show dev eth2 | grep 'parent 89:2' || true"
        )
        assert "elements" not in shell(shared_lab, node, "nft list ruleset")


def reserve(lab, port, bandwidth="5mbit", **options):
    return lab.client("a").reserve(lab.node("right").address, bandwidth, port=port, **options)


def way(lab, port, source="left", dscp=0):
    return path(lab, source, "right", dscp, port=port, timeout_s=0.2)[source != "a" : -1]


@pytest.mark.needs("nft")
def test_a_reserved_flow_loses_nothing_under_floods_of_best_effort_and_ef(lab):
    reserve(lab, 5001, burst="32kb")
    flow, *floods = run_streams(
        lab,
        [FLOW, Stream("left", "right", 0, 30_000_000), Stream("other", "right", EF, 30_000_000)],
        3,
    )
    assert flow.lost == 0 < min(flow.sent, *(flood.lost for flood in floods))
    for node, role in (("a", "ingress"), ("b", "transit"), ("z", "egress")):
        (row,) = lab.client(node).reservations()
        assert (row["role"], row["packets"], row["drops"]) == (role, flow.sent, 0)
    assert flow.rate_bps + floods[1].rate_bps < 7_500_000 * 1.03, (
        "flows and EF share the reservable rate"
    )
    assert [row["rate_bps"] for row in lab.client("b").queues() if row["queue"] == "ef"] == [
        7_500_000,
        2_500_000,
    ]


def test_a_greedy_flow_is_held_to_its_rate_and_hurts_no_other(lab):
    reserve(lab, 5001, burst="32kb"), reserve(lab, 5002, "2mbit")
    flow, greedy = run_streams(lab, [FLOW, replace(FLOW, rate_bps=30_000_000, port=5002)], 3)
    assert flow.lost == 0
    assert 1_000_000 < greedy.rate_bps < 2_040_000
    assert lab.client("a").reservations()[1]["drops"] >= greedy.lost * 0.99 > 0


@pytest.mark.parametrize("algorithm", ["pp", "lcc", "prune", "min-bandwidth"])
def test_when_the_short_path_is_full_the_next_flow_takes_another_and_its_packets_follow(
    lab, algorithm
):
    assert reserve(lab, 5001)["path_names"] == SHORT
    second = eventually(lambda: reserve(lab, 5002, algorithm=algorithm))
    assert second["path_names"] == LONG
    assert [way(lab, 5002), way(lab, 5002, dscp=EF), way(lab, 5002, source="a")] == [LONG] * 3
    assert [way(lab, 5001), way(lab, 5003)] == [SHORT] * 2
    with pytest.raises(QospfError, match=r"has 2\.5mbit left, and the flow needs 5mbit"):
        reserve(lab, 5003, algorithm=algorithm)
    lab.client("a").release(second["id"])
    assert way(lab, 5002) == SHORT


def test_a_source_narrows_the_flow(lab):
    reserve(lab, 5001), reserve(lab, 5002, source=lab.node("left").address)
    assert (way(lab, 5002), way(lab, 5002, source="other")) == (LONG, SHORT)


def test_a_tcp_flow_with_a_source_port(lab):
    (
        reserve(lab, 5001),
        reserve(lab, 80, protocol="tcp", source=lab.node("left").address, source_port=4000),
    )
    with entered(lab.node("right").namespace):
        server = socket.create_server(("", 80))
    for source_port, counted in ((4001, False), (4000, True)):
        with entered(lab.node("left").namespace):
            socket.create_connection(
                (lab.node("right").address, 80), source_address=("", source_port)
            ).close()
        assert bool(lab.client("d").reservations()[0]["packets"]) == counted
    server.close()


def test_the_commands(lab):
    at = ("--socket", lab.client("a").path)
    made = qospf_json(
        "reserve",
        "z",
        "--bandwidth",
        "5MBit",
        "--delay",
        "50ms",
        "--protocol",
        "udp",
        "--port",
        5001,
        *at,
    )
    assert made["path"] == [lab.node(name).address for name in SHORT]
    drawn = qospf("probe", "z", "--bandwidth", "5mbit", *at).stdout
    assert (
        drawn.index("a > c > d > z")
        < drawn.index("Wins")
        < drawn.index("a > b > z")
        < drawn.index("Loses: the link from a to b has 2.5mbit left")
    )
    assert not any(
        each["winner"]
        for each in qospf_json("probe", "z", "--bandwidth", "8mbit", *at, status=1)["paths"]
    )
    assert made["id"] in qospf("show", "reservations", *at).stdout
    for arguments, status, fragment in [
        (("zz", "--bandwidth", "1mbit"), 2, "'z'"),
        (("z", "--bandwidth", "fast"), 2, "100mbit"),
        (("224.0.0.5", "--bandwidth", "1mbit"), 2, "unicast"),
        (("z", "--bandwidth", "1mbit", "--priority", 8), 2, "0 to 7"),
        (("203.0.113.1", "--bandwidth", "1mbit"), 1, "no route"),
        (("z", "--bandwidth", "1mbit", "--delay", "1ms"), 1, "least delay possible"),
    ]:
        assert fragment in qospf("reserve", *arguments, "--port", 1, *at, status=status).stderr
    assert (
        "not the ingress"
        in qospf("release", made["id"], "--socket", lab.client("b").path, status=1).stderr
    )
    qospf("release", made["id"], *at)
    qospf("release", made["id"], *at, status=1)


def test_lab_trace_merges_routers_in_time_order_and_decode_listens_live(lab):
    tracing = [
        *QOSPF_COMMAND,
        "lab",
        "trace",
        lab.record.name,
        "--kind",
        "admission",
        "--count",
        "3",
        "--json",
    ]
    decoding = lab.command("b", ["qospf", "decode", "--interface", "eth2", "--json"])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(tracing, **pipes) as trace, subprocess.Popen(decoding, **pipes) as decode:
        try:
            assert "following" in trace.stderr.readline()
            assert decode.stdout.readline()
            made = reserve(lab, 5001)
            events = [json.loads(line) for line in trace.communicate()[0].splitlines()]
            answer = next(
                record for record in map(json.loads, decode.stdout) if record["type"] == "reserve"
            )
        finally:
            decode.kill(), trace.kill()
    assert [(event["hostname"], event["data"]["reservation"]) for event in events] == [
        (name, made["id"]) for name in "zba"
    ]
    assert (answer["reservation"], answer["path"], answer["reserve_bps"]) == (
        made["id"],
        made["path"],
        5_000_000,
    )


def test_a_trace_has_filters_and_shows_lsas_and_routes(lab):
    client = lab.client("a")
    with pytest.raises(InputError, match="probe"):
        client.trace(["probes"])
    lsas, routes = client.trace(["lsa"]), client.trace(["route"])
    shell(lab, "z", "ip address add 198.19.9.9/32 dev lo")
    assert (
        next(event for event in lsas if event["data"]["lsa"]["kind"] == "router")["data"]["lsa"][
            "id"
        ]
        == lab.node("z").address
    )
    assert next(routes)["data"] == {
        "prefix": "198.19.9.9/32",
        "class": "best-effort",
        "next_hops": ["198.18.0.2"],
    }
    number = int(reserve(lab, 1, "1mbit")["id"].rpartition("-")[2])
    own = client.trace(reservation=f"198.19.0.1-{number + 2}")
    reserve(lab, 2, "1mbit"), reserve(lab, 3, "1mbit")
    assert next(own)["data"]["reservation"].endswith(f"-{number + 2}")


def test_a_reader_that_never_reads_stalls_nothing(lab):
    client = lab.client("a")
    with socket.socket(socket.AF_UNIX) as idle:
        idle.connect(str(client.path))
        idle.sendall(pack(command="trace"))
        idle.settimeout(30)
        before = client.status()["routes"]
        # Every route must come and go, or there are too few events to lose any.
        for verb, routes in (("add", before + 1000), ("del", before)) * 4:
            script = (
                f"for n in $(seq 0 999); do echo address {verb} 10.0.$((n / 250)).$((n % 250)) "
                "dev lo; done"
            )
            shell(lab, "z", f"{script} | sed 's| dev|/32 dev|' | ip -batch -")
            eventually(lambda routes=routes: client.status()["routes"] == routes)
        received, deadline = b"", time.monotonic() + 30
        while b"were lost" not in received:
            assert time.monotonic() < deadline, "the reader was not told of the loss"
            received = received[-20:] + idle.recv(1 << 20)


def test_signalling_from_a_non_neighbour_is_dropped_and_counted(lab):
    def dropped():
        return lab.client("b").interfaces()[1]["dropped"]

    for sender, reason in (("left", "signalling-stranger"), ("a", "signalling-malformed")):
        with lab.udp_socket(sender) as udp:
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
            udp.sendto(b"QS\x01" + bytes(50_000), ("198.18.0.2", SIGNALLING_PORT))
        eventually(lambda reason=reason: dropped()[reason] == 1)


def test_failures_and_restarts():
    with lab_of(WAYS) as lab:
        made = reserve(lab, 5001, delay="90ms")
        lab.client("a").release(reserve(lab, 5002, "1mbit")["id"])

        def is_up_by(names):
            (row,) = lab.client("a").reservations()
            assert (row["id"], row["state"], row["path_names"], way(lab, 5001)) == (
                made["id"],
                "up",
                names,
                names,
            )
            assert all(len(lab.client(name).reservations()) == 1 for name in names)

        lab.set_link("b", "z", up=False)
        eventually(lambda: is_up_by(LONG))
        for node, number in (("c", signal.SIGKILL), ("a", signal.SIGKILL), ("a", signal.SIGTERM)):
            stop_daemon(lab, node, number)
            start_daemon(lab, node)
            eventually(lambda: is_up_by(LONG))
        assert reserve(lab, 5002, "1mbit")["id"].endswith("-3"), "no ID is used twice"


def test_a_store_that_cannot_be_read_or_written_loses_nothing():
    with lab_of("{nodes: {a: , z: }, links: [{endpoints: [a, z]}]}") as lab:
        stop_daemon(lab, "a")
        file = lab.folder("a") / "state/reservations.json"
        file.parent.mkdir()
        run_it = lab.command("a", ["qospf", "run", "--config", str(lab.folder("a") / "qospf.toml")])
        for text, fragment in (
            ('{"version": 1, "reserv', "damaged"),
            ('{"version": 99}', "newer qospf"),
        ):
            file.write_text(text)
            result = subprocess.run(run_it, capture_output=True, text=True, check=False)
            assert (result.returncode, fragment in result.stderr, file.read_text()) == (
                2,
                True,
                text,
            )

        # Version 1 of the file's format, which every later release must read.
        file.write_text(
            '{"version":1,"last_number":9,"reservations":{"4":{"flow":{"destination":3323133954,"protocol":17,"port":7},'
            '"service":{"rate_bps":1000000,"burst_bytes":1500,"max_packet_bytes":1500},"algorithm":"lcc"}}}'
        )
        config = lab.folder("a") / "qospf.toml"
        config.write_text(f'control_group = "{grp.getgrgid(1).gr_name}"\n' + config.read_text())
        start_daemon(lab, "a")
        client = lab.client("a")
        assert (client.path.stat().st_mode & 0o777, client.path.stat().st_gid) == (0o660, 1)
        eventually(
            lambda: (
                [(row["id"], row["state"], row["port"]) for row in client.reservations()]
                == [("198.19.0.1-4", "up", 7)]
            )
        )
        file.with_suffix(".new").mkdir()
        with pytest.raises(QospfError, match="cannot write"):
            client.reserve("z", "1mbit", port=8)
        assert len(client.reservations()) == 1


@pytest.mark.needs("ospfd")
def test_a_reserved_path_avoids_a_foreign_router():
    description = WAYS.replace("b: ,", "b: {kind: frr},")
    with lab_of(description) as lab:
        assert (reserve(lab, 5001)["path_names"], way(lab, 5001), way(lab, 5002)) == (
            LONG,
            LONG,
            SHORT,
        )
        lab.set_link("c", "d", up=False)
        wait_until_converged(lab, 60)
        with pytest.raises(QospfError, match="only through a router that does not run qospf"):
            reserve(lab, 5002)


def test_the_demo():
    assert [claim["holds"] for claim in qospf_json("demo", "reserve")["claims"]] == [True] * 8
