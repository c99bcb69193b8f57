"""The seam behind which OSPFv2 and OSPFv3 differ.

The state machines and flooding use only this of a packet's form. Routing reads prefixes from LSAs
by way of `lsdb`, and our own LSAs are made in `v2`.
"""

from typing import Protocol

from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.wire.bodies import Body
from qospf.wire.lsa import Lsa
from qospf.wire.packets import Message, Packet

Objection = tuple[str, str]  # why a packet is dropped: a word to count it by, and a sentence


class Version(Protocol):
    all_spf_routers: int
    all_d_routers: int

    def room(self, interface: Interface) -> int:
        """Bytes for the body of one packet."""

    def encode(self, interface: Interface, router_id: int, message: Message) -> bytes:
        """Not yet signed."""

    def sign(self, interface: Interface, packet: bytes, time_s: float) -> bytes: ...

    def decode(self, payload: bytes) -> Packet:
        """Raises `Malformed`."""

    def decode_body(self, lsa: Lsa) -> Body:
        """Raises `Malformed`."""

    def authenticate(
        self, interface: Interface, packet: Packet, payload: bytes, time_s: float
    ) -> Objection | None: ...

    def note_authentic(self, sender: Neighbor, packet: Packet, payload: bytes) -> None:
        """So that nothing older can be replayed."""

    def check_source(self, interface: Interface, source: int) -> Objection | None: ...

    def hello_mask(self, interface: Interface) -> int: ...

    def lan_id(self, router_id: int, address: int) -> int:
        """What a router is called in the election of a designated router."""
