"""Checks of IPv6 in classes, queues, SLAs and U-turns, for any kernel, in `triangle`'s lab."""

import json
import time
from dataclasses import replace
from functools import partial
from itertools import product

import pytest

from qospf.lab.convergence import wait_until_converged
from qospf.lab.running import daemons_stopped
from qospf.lab.traffic import Stream, run_streams
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import DSCP_BY_NAME, EF
from tests.support.commands import eventually
from tests.support.diffserv import COLOURS, assert_drop_precedence, queue, steady
from tests.support.labs import arrives, path, reserved, run, shell, streaming
from tests.support.offloads import MOST_SEGMENTS, offloaded, oversized_arrivals

CHEAP, VOICE_ADMIT = DSCP_BY_NAME["af41"], DSCP_BY_NAME["voice-admit"]
DIRECT, DETOUR = ["left", "a", "b"], ["left", "a", "c", "b"]
POLICED_PORTS, SHAPED_PORTS, RESERVED_PORT = (1, 2), (3, 4), 5003


def triangle(link_bps, hello=1):
    """Only EF avoids the narrow link from a to b. c's other routes to b lead through a, so a's
    backups are U-turns."""
    sla = {"interface": "eth1", "protocol": "udp", "rate": f"{link_bps // 5}bit"}
    slas = [
        sla | {"name": "policed", "port": list(POLICED_PORTS), "mark": "ef"},
        sla | {"name": "shaped", "port": list(SHAPED_PORTS), "mark": "af3", "shape": True},
    ]
    return {
        "ipv6": True,
        "timers": {"hello": hello, "dead": 30},
        "classes": [
            {"name": "premium", "dscp": ["ef"], "algorithm": "ebsp"},
            {"name": "cheap", "dscp": ["af41"], "algorithm": "cost-first"},
        ],
        "nodes": {"left": {"kind": "host"}, "a": {"slas": slas}, "b": {}, "c": {}},
        "links": [
            {"endpoints": ["left", "a"], "trusted": True},
            {"endpoints": ["a", "b"], "bandwidth": link_bps, "cost": 10},
            {"endpoints": ["a", "c"], "bandwidth": "1gbit", "cost": 10},
            {"endpoints": ["c", "b"], "bandwidth": "1gbit", "cost": 100},
        ],
    }


def stream(dscp, rate_bps, frame_bytes=1400, family=IPV6, **options):
    return Stream("left", "b", dscp, rate_bps, frame_bytes, family=family, **options)


def assert_classes_take_their_paths(lab):
    for more in (False, True):
        taken = [path(lab, "left", "b", n, IPV6, extension_headers=more) for n in (0, CHEAP, EF)]
        assert taken == [DIRECT, DIRECT, DETOUR]
        assert path(lab, "a", "b", EF, IPV6, extension_headers=more) == DETOUR[1:]
        assert arrives(lab, "left", "b", EF, family=IPV6, size=4000, extension_headers=more)


def assert_precedence_spans_the_families(lab, link_bps, duration_s):
    """IPv4's green packets push out IPv6's yellow and red ones."""
    assert_drop_precedence(lab, link_bps, duration_s, (IPV4, IPV6, IPV6))


def forget_neighbour(lab, node, interface):
    """Makes the next packet wait for a new solicitation. `ip neighbour flush` would also delete the
    entry while packets are waiting in it, and so lose them even on an idle link."""
    neighbour, device = ("ip", "-json", "-6", "neighbour"), ("dev", interface)

    def resolved():
        entry = json.loads(run(lab, node, *neighbour, "show", "fe80::/64", *device))[0]
        assert "lladdr" in entry
        return entry["dst"]

    run(lab, node, *neighbour, "change", eventually(resolved), *device, "nud", "failed")


def assert_a_flood_spares_ef_and_discovery(lab, link_bps, duration_s):
    """VOICE-ADMIT has EF's queue but best effort's path. Meanwhile the router keeps forgetting its
    neighbour, and a lost solicitation would hold up the voice for a second."""
    floods = [stream(0, link_bps, family=IPV4), stream(0, 2 * link_bps, extension_headers=True)]
    voice = stream(VOICE_ADMIT, link_bps // 50, 200, extension_headers=True)
    before = queue(lab, "best-effort")["drops"]
    with streaming(lab, [voice, *floods]) as delivered:
        eventually(lambda: queue(lab, "best-effort")["drops"] > before)
        end = time.monotonic() + duration_s
        while time.monotonic() < end:
            forget_neighbour(lab, "a", "eth2")
            time.sleep(0.2)
    heard, *flooded = delivered.result()
    assert heard.lost == 0 < flooded[1].lost
    assert heard.delay_s(100) < 0.9
    assert heard.delay_s(75) < flooded[1].delay_s(50) / 2
    assert queue(lab, "control")["drops"] == 0


def assert_slas_have_one_rate(lab, link_bps, duration_s):
    rate_bps = link_bps // 5
    streams = [
        stream(0, rate_bps, 600, family, port=port, extension_headers=family is IPV6)
        for ports in (POLICED_PORTS, SHAPED_PORTS)
        for port, family in zip(ports, (IPV4, IPV6), strict=True)
    ]
    deliveries = run_streams(lab, streams, duration_s)
    start = deliveries[0].arrivals_s[0] + 1.5  # By then the token buckets are empty.
    span_s = duration_s - 1.7
    for both, name in ((deliveries[:2], "ef"), (deliveries[2:], "af31")):
        assert [set(each.dscps) for each in both] == [{DSCP_BY_NAME[name]}] * 2
        packets = sum(len(steady(each, start, start + span_s)) for each in both)
        assert packets * 600 * 8 / span_s == pytest.approx(rate_bps, rel=0.1)


def assert_offloaded_packets_are_split(lab, enough_bytes):
    for dscp in (0, VOICE_ADMIT, COLOURS[0]):
        whole = replace(offloaded("left", "b", dscp, 1000), family=IPV6)
        (delivery,) = run_streams(lab, [whole], 0.05)
        assert (dscp, delivery.sent, delivery.lost) == (dscp, MOST_SEGMENTS, 0)
    assert oversized_arrivals(lab, "left", "b", [0, COLOURS[0]], enough_bytes, family=IPV6) == 0


def assert_fragments_are_pinned(lab):
    with reserved(lab, "a", lab.address("b", IPV6), "20mbit", RESERVED_PORT) as made:
        large = stream(0, 400_000, 4000, port=RESERVED_PORT, extension_headers=True)
        (delivery,) = run_streams(lab, [large], 0.5)
        (counted,) = (row for row in lab.client("c").reservations() if row["id"] == made["id"])
        assert delivery.lost == 0 < 3 * delivery.sent == counted["packets"]


def assert_u_turns_need_no_daemon(lab):
    def has_u_turns():
        rows = lab.client("a").routes(family="ipv6")
        return [r["backup"] for r in rows if r["prefix"] == f"{lab.address('b', IPV6)}/128"]

    eventually(lambda: has_u_turns().count("u-turn") == 2)
    wait_until_converged(lab, 60)
    with daemons_stopped(lab):
        lab.set_link("a", "b", up=False)
        try:
            eventually(partial(shell, lab, "a", "ip -o link | grep -q 'state [A-Z]*DOWN'"))
            for source, dscp, more in product(("left", "a", "c"), (0, CHEAP, EF), (False, True)):
                options = {"family": IPV6, "size": 4000 if more else 5, "extension_headers": more}
                assert arrives(lab, source, "b", dscp, **options), (source, dscp, more)
        finally:
            lab.set_link("a", "b", up=True)
