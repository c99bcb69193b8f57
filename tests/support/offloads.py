"""Checks of the queues beside segmentation offloads, for any kernel."""

import json

from qospf.lab.traffic import Stream, run_streams
from qospf.lab.transfers import Transfer, transferring
from qospf.wire.address import IPV4
from qospf.wire.dscp import DSCP_BY_NAME, EF
from tests.support.commands import eventually
from tests.support.labs import reserved, run

FRAME_BYTES = 1200 + 42
MOST_SEGMENTS = 54  # of 1,200 bytes in 64 kB
RESERVED_PORT = 5001


def offloaded(source, destination, dscp, rate_bps, segments=MOST_SEGMENTS, port=0):
    return Stream(source, destination, dscp, rate_bps, FRAME_BYTES, port=port, segments=segments)


def assert_every_class_delivers_a_whole_packet(lab, source, destination, flow_bps, segments):
    """Sends one offloaded packet in each class, one at a time so that the link is idle."""
    with reserved(lab, "a", destination, flow_bps, RESERVED_PORT, protocol="udp"):
        for dscp, port in ((0, 0), (EF, 0), (DSCP_BY_NAME["af23"], 0), (0, RESERVED_PORT)):
            stream = offloaded(source, destination, dscp, 1000, segments, port)
            (delivery,) = run_streams(lab, [stream], 0.05)
            assert (dscp, port, delivery.sent, delivery.lost) == (dscp, port, segments, 0)


def oversized_arrivals(
    lab, source, destination, dscps, enough_bytes, port=0, mtu=1500, family=IPV4
):
    """How many packets over the MTU reach the destination, while TCP runs in each class."""
    table = (
        "table inet sizes { counter large {}; chain arriving { "
        f"type filter hook prerouting priority 0; meta length > {mtu} counter name large; }}; }}"
    )
    run(lab, destination, "nft", table)
    transfers = [Transfer(source, destination, dscp, family=family) for dscp in dscps]
    transfers += [Transfer(source, destination, 0, port, family=family)] if port else []
    with transferring(lab, transfers) as delivered:
        eventually(lambda: min(delivered()) > enough_bytes)
    listing = json.loads(run(lab, destination, "nft", "-j", "list counter inet sizes large"))
    run(lab, destination, "nft", "delete table inet sizes")
    return listing["nftables"][-1]["counter"]["packets"]
