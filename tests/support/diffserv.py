"""Checks of the per-hop behaviours, for any kernel. They need `bottleneck`'s lab."""

import pytest

from qospf.lab.traffic import Stream, run_streams
from qospf.lab.transfers import Transfer, run_transfers
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import DSCP_BY_NAME

SHARES = {"af41": 40, "af11": 10, "cs3": 20, "default": 25}
COLOURS = [DSCP_BY_NAME[name] for name in ("af21", "af22", "af23")]


def bottleneck(link_bps):
    return {
        "timers": {"hello": 2, "dead": 20},
        "shares": {"af4": "40%", "af1": "10%", "cs3": "20%", "best-effort": "25%"},
        "nodes": {"left": {"kind": "host"}, "a": {}, "b": {}},
        "links": [{"endpoints": ["left", "a"]}, {"endpoints": ["a", "b"], "bandwidth": link_bps}],
    }


def queue(lab, name):
    return next(
        row
        for row in lab.client("a").queues()
        if (row["interface"], row["queue"]) == ("eth2", name)
    )


def steady(delivery, start, end):
    """The DSCPs of the packets that arrived between two times."""
    return [
        dscp
        for dscp, when in zip(delivery.dscps, delivery.arrivals_s, strict=True)
        if start <= when < end
    ]


def assert_in_proportion(amounts):
    expected = [share / sum(SHARES.values()) for share in SHARES.values()]
    assert [amount / sum(amounts) for amount in amounts] == pytest.approx(expected, rel=0.1)


def assert_udp_gets_its_shares(lab, link_bps, duration_s):
    streams = [Stream("left", "b", DSCP_BY_NAME[name], link_bps * 2 // 3) for name in SHARES]
    deliveries = run_streams(lab, streams, duration_s)
    start = deliveries[0].arrivals_s[0]
    assert_in_proportion([len(steady(each, start + 1, start + duration_s)) for each in deliveries])
    assert queue(lab, "best-effort")["drops"] >= deliveries[-1].lost > 0


def tcp_bytes(lab, dscps, duration_s, source="left", destination="b"):
    """The bytes that a greedy TCP connection in each DSCP delivers after its first second."""
    transfers = [Transfer(source, destination, dscp) for dscp in dscps]
    return [bps / 8 * duration_s for bps in run_transfers(lab, transfers, duration_s)]


def assert_tcp_gets_its_shares(lab, duration_s):
    assert_in_proportion(tcp_bytes(lab, [DSCP_BY_NAME[name] for name in SHARES], duration_s))


def _colours(lab, rate_bps, duration_s, families=(IPV4,) * 3):
    streams = [
        Stream("left", "b", dscp, rate_bps, family=family, extension_headers=family is IPV6)
        for dscp, family in zip(COLOURS, families, strict=True)
    ]
    deliveries = run_streams(lab, streams, duration_s)
    packets = sorted(
        (at - delay, at)
        for each in deliveries
        for at, delay in zip(each.arrivals_s, each.delays_s, strict=True)
    )
    assert [at for _, at in packets] == sorted(at for _, at in packets), (
        "an AF class keeps its order"
    )
    return deliveries


def assert_drop_precedence(lab, link_bps, duration_s, families=(IPV4,) * 3):
    """Ideally green loses nothing, yellow a third and red everything."""
    before = queue(lab, "af2")["drops"]
    deliveries = _colours(lab, link_bps * 6 // 10, duration_s, families)
    green, yellow, red = (each.lost / each.sent for each in deliveries)
    assert green < 0.05 < 0.2 < yellow < 0.6 < 0.8 < red
    assert queue(lab, "af2")["drops"] - before == sum(each.lost for each in deliveries)


def assert_a_free_link_drops_nothing(lab, link_bps, duration_s):
    """The class has far more traffic than its share, and so must borrow."""
    assert [each.lost for each in _colours(lab, link_bps // 6, duration_s)] == [0, 0, 0]


def assert_tcp_drop_precedence(lab, duration_s):
    green, yellow, red = tcp_bytes(lab, COLOURS, duration_s)
    assert green > 2 * max(yellow, red)
