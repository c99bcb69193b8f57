"""Signalling with a router that is not a neighbour, across a partial reservation's bystanders.

Such a message is routed, so its TTL proves nothing, and any host could send one. It is therefore
signed with the receiver's cookie, which is flooded in an LSA and so known only to those who receive
OSPF. Where the links have keys, the signature uses the key too, so both routers must have the same.
"""

import hmac

from qospf.protocol.keys import accepted_keys, sending_key
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.output import Datagram
from qospf.protocol.replay import ReplayWindow
from qospf.protocol.routing.computation import Routing
from qospf.wire.address import IPV6
from qospf.wire.authentication import Key, Seal, seal_signal, split_sealed
from qospf.wire.base_lsas import LEAST_LINK_ADDRESS
from qospf.wire.signalling import ROUTED_V1, Routed, encode_signal


def _sealed(
    message: bytes, cookie: bytes, key: Key | None, seal: Seal, ends: tuple[int, int]
) -> bytes:
    secret = cookie.hex() + (key.secret if key else "")
    return ROUTED_V1 + seal_signal(message, Key(0, "", secret), seal, ends)


class FarSignalling:
    def __init__(self, ospf: Instance, routing: Routing) -> None:
        self._ospf, self._routing = ospf, routing
        self._counter = 0
        self._seen: dict[int, ReplayWindow] = {}  # by router; a new daemon has a new cookie

    def addresses(self, way: Interface, receiver: int, beside: int) -> tuple[int, int] | None:
        """Ours and the receiver's, by choice those on the flow's links. None if either router has
        only link-local addresses."""
        snapshot = self._routing.snapshot
        area = snapshot.areas[way.area.id].map
        hops = [hop for hop in area.hops_from.get(receiver, ()) if hop.target == beside]
        if way.family is IPV6:
            on_links = [each for hop in hops if hop.near for each in hop.near.local_addresses or ()]
        else:
            on_links = [hop.link.data for hop in hops if hop.link.data >= LEAST_LINK_ADDRESS]
        theirs = on_links[0] if on_links else snapshot.stable_address(receiver)
        own = way.routable_addresses
        ours = own[0].local if own else min(self._ospf.own_addresses, default=None)
        return (ours, theirs) if ours and theirs else None

    def send(self, message: Routed, way: Interface, receiver: int, beside: int) -> None:
        """`way` is our link towards the bystanders, and `beside` the one next to the receiver."""
        runtime, addresses = self._ospf.runtime, self.addresses(way, receiver, beside)
        information = self._routing.snapshot.areas[way.area.id].map.information.get(receiver)
        if information is None or information.cookie is None or addresses is None:
            return
        time_s, keys = runtime.wall_time_s, way.settings.keys
        self._counter = max(self._counter + 1, int(time_s * 1e6) * (not self._counter))
        key, seal = sending_key(keys, time_s) if keys else None, Seal(0, 0, self._counter)
        ends = runtime.router_id, receiver
        payload = _sealed(encode_signal(message), information.cookie, key, seal, ends)
        runtime.datagrams.append(Datagram(way.link.index, *addresses, payload, True, routed=True))
        way.sent += 1

    def objection(self, data: bytes, sender: int, way: Interface) -> tuple[str, str] | None:
        runtime, (seal, message) = self._ospf.runtime, split_sealed(data[len(ROUTED_V1) :])
        keys = way.settings.keys
        candidates = (
            _sealed(message, runtime.cookie, key, seal, (sender, runtime.router_id))
            for key in (accepted_keys(keys, runtime.wall_time_s) if keys else [None])
            if seal
        )
        if not (seal and any(hmac.compare_digest(each, data) for each in candidates)):
            return (
                "signalling-key",
                "it is signalling for a partial reservation, and its cookie or key is not ours",
            )
        if sender not in self._routing.snapshot.routers:
            return (
                "signalling-stranger",
                "it is signalling from a router that is not in our database",
            )
        if not self._seen.setdefault(sender, ReplayWindow()).admits(seal.counter):
            return "signalling-replay", "it is replayed or outdated reservation signalling"
        return None
