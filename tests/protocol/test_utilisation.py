"""Advertising what links send and drop."""

import pytest

from qospf.daemon.map_views import links
from qospf.protocol.link import Sent
from qospf.wire.malformed import Malformed
from qospf.wire.te import TeLink
from qospf.wire.tlv import Tlv, encode_tlvs
from tests.support.families import both_families
from tests.support.flows import as_first_release
from tests.support.virtual import reload, settled_network

pytestmark = both_families

CHAIN = """
nodes: {a: , b: , c: }
links: [{endpoints: [a, b], bandwidth: 100mbit}, {endpoints: [b, c]}]
"""


class Sender:
    def __init__(self, network):
        self._network, self._sent = network, Sent(0, 0, 0)
        self.send(0)

    def send(self, mbit, loss=0):
        """Sends from a for 10 s. Returns the load and loss that c has then learnt for a's link."""
        network, packets = self._network, 1000 * mbit
        more = mbit * 10**7 // 8, packets, round(packets * loss / (1 - loss))
        self._sent = Sent(*map(sum, zip(self._sent, more, strict=True)))
        router = network.command("a")
        router.count_sent(dict.fromkeys(router.ospf.interfaces, self._sent), network.now)
        network.run(10)
        (end,) = (
            e for link in links(network.routers["c"]) for e in link["ends"] if e["hostname"] == "a"
        )
        return end["load_bps"] and round(end["load_bps"] / 1e6), end["loss"] and round(
            end["loss"], 2
        )


def test_only_a_change_that_matters_is_advertised_and_no_route_is_computed_for_it():
    network = settled_network(CHAIN)
    sender, runs = Sender(network), [router.routing.runs for router in network.routers.values()]
    assert [sender.send(mbit) for mbit in (0, 40, 44, 46)] == [(0, 0), (40, 0), (40, 0), (46, 0)]
    assert [sender.send(99, loss) for loss in (0.2, 0.25, 0.9)] == [(99, 0.2), (99, 0.2), (99, 0.5)]
    assert [sender.send(mbit) for mbit in (3, 0)] == [(3, 0), (0, 0)]
    assert [router.routing.runs for router in network.routers.values()] == runs


def test_it_can_be_switched_off():
    network = settled_network(CHAIN)
    sender, meter = Sender(network), network.routers["a"].utilisation
    assert sender.send(40) == (40, 0)
    reload(network, "a", utilisation_interval_s=0)
    assert sender.send(40) == (None, None) and meter.due_at > network.now + 10**6


def test_none_is_advertised_beside_a_router_that_would_compute_for_it():
    network = settled_network(CHAIN)
    sender = Sender(network)
    with as_first_release(network, "c"):
        network.command("c").ospf.origination_timer.soon()
        network.run(5)
        assert sender.send(40) == (None, None)


def test_a_bad_figure_of_anothers_does_not_void_the_link():
    for value in (b"\xff" * 4, b"\x01"):
        assert TeLink.decode(encode_tlvs([Tlv(5, bytes(4)), Tlv(33, value)])).te_metric == 0
    with pytest.raises(Malformed):
        TeLink.decode(encode_tlvs([Tlv(6, b"\xff" * 4)]))
