"""Real packets through the queues. Delays are in the benchmarks; here we count packets."""

import json
import re
import socket
import threading

import pytest

from qospf.lab.namespaces import entered
from qospf.lab.traffic import Stream, run_streams
from qospf.lab.transfers import Transfer, transferring
from qospf.wire.dscp import CS6, EF
from tests.support.commands import eventually
from tests.support.labs import lab_of, log_of, run

pytestmark = pytest.mark.needs()

BOTTLENECKS = """
nodes: {a: , b: , fifo: {diffserv: false}, left: {kind: host}, other: {kind: host}, fast: }
links:
  - {endpoints: [a, b], bandwidth: 20mbit, reservable: 5mbit}
  - {endpoints: [fifo, b], bandwidth: 20mbit}
  - {endpoints: [left, a]}
  - {endpoints: [other, fifo]}
  - {endpoints: [b, fast], bandwidth: 100gbit}
"""
VOICE = Stream("left", "b", EF, 1_000_000, 250)


@pytest.fixture(scope="module")
def lab():
    with lab_of(BOTTLENECKS) as lab:
        yield lab
        assert "Full ->" not in log_of(lab, "b"), "no flood may cost an adjacency"


def queues(lab, node):
    return {row["queue"]: row for row in lab.client(node).queues() if row["interface"] == "eth1"}


@pytest.mark.parametrize("flood_dscp", [0, CS6])
def test_ef_loses_nothing_under_a_flood(lab, flood_dscp):
    flooded = "network-control" if flood_dscp else "best-effort"
    before = queues(lab, "a")
    marked = Stream("left", "b", EF, 1_000_000, 250, ecn=3)
    *voices, flood = run_streams(
        lab, [VOICE, marked, Stream("left", "b", flood_dscp, 80_000_000)], 2
    )
    after = queues(lab, "a")
    assert [voice.lost for voice in voices] == [0, 0]
    assert (
        after["ef"]["packets"] - before["ef"]["packets"] == sum(voice.sent for voice in voices) > 0
    )
    assert after[flooded]["drops"] - before[flooded]["drops"] == flood.lost > 0
    assert after["control"]["drops"] == 0
    assert flood.rate_bps < 20_000_000


def test_ef_is_capped_at_the_reservable_rate_on_an_idle_link(lab):
    (greedy,) = run_streams(lab, [Stream("left", "b", EF, 15_000_000)], 2)
    assert greedy.lost > 0
    assert 2_500_000 < greedy.rate_bps < 5_100_000


def test_without_diffserv_ef_shares_one_fifo(lab):
    streams = [Stream("other", "b", 0, 80_000_000), Stream("other", "b", EF, 2_000_000)]
    flood, voice = run_streams(lab, streams, 6)  # longer than the dead interval
    assert list(queues(lab, "fifo")) == ["best-effort"]
    assert voice.lost > 0
    assert flood.rate_bps < 20_200_000


def test_tc_shows_the_rates_asked_for_past_32_bits(lab):
    shown = run(lab, "fast", "tc", "class", "show", "dev", "eth1")
    assert re.search(r"89:1 root rate 100Gbit ceil 100Gbit", shown)
    assert re.search(r"89:20 .* rate 75Gbit ceil 75Gbit", shown)
    assert re.search(r"89:40 .* rate 6900Mbit ceil 100Gbit", shown)


@pytest.mark.parametrize("dscp", [0, EF])
def test_tcp_gets_through(lab, dscp):
    with entered(lab.node("b").namespace):
        server = socket.create_server((lab.node("b").address, 0))
    with entered(lab.node("a").namespace):
        client = socket.socket()
    payload = bytes(range(256)) * 4000
    with server, client:
        client.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        client.connect(server.getsockname())
        sender = threading.Thread(target=client.sendall, args=(payload,))
        sender.start()
        with server.accept()[0] as connection:
            assert connection.recv(len(payload), socket.MSG_WAITALL) == payload
        sender.join()


@pytest.mark.needs("ping")
def test_bulk_tcp_shares_no_fifo_with_other_packets_and_cannot_fill_a_long_one():
    links = [{"endpoints": ["a", "b"], "bandwidth": "2mbit"}, {"endpoints": ["h", "a"]}]
    description = {"nodes": {"h": {"kind": "host"}, "a": {}, "b": {}}, "links": links}
    with lab_of(description) as lab, transferring(lab, [Transfer("h", "b", 0)] * 2) as delivered:
        eventually(lambda: queues(lab, "a")["best-effort"]["drops"] and min(delivered()) > 0)
        backlogs = [queues(lab, "a")["best-effort"]["backlog_bytes"] for _ in range(50)]
        said = run(lab, "h", "ping", "-c20", "-i0.02", lab.node("b").address)
        assert " 0% packet loss" in said
        if queues(lab, "a")["best-effort"]["discipline"] == "bands":
            assert 0 < max(backlogs) < 20_000
            bands = json.loads(run(lab, "a", "tc", "-j", "-s", "qdisc", "show", "dev", "eth1"))
            sent = {each["handle"]: each["packets"] for each in bands}
            assert (sent["f101:"] > 20, sent["f102:"], sent["f103:"] >= 20) == (True, 0, True)
