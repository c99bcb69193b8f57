"""The interface that hides the differences between OSPFv2 and OSPFv3.

The state machines and flooding know a packet's format only through this interface. Routing reads
LSAs through `lsdb`, and `lsa_forms` is the like interface for the LSAs that we originate.
"""

from typing import Protocol

from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.wire.lsa import Content, LsaKey
from qospf.wire.packets import Message, Packet

Objection = tuple[str, str]  # why a packet is dropped: a word to count it by, and a sentence


class Version(Protocol):
    all_spf_routers: int
    all_d_routers: int

    def room(self, interface: Interface) -> int:
        """How many bytes fit in the body of one packet."""

    def encode(
        self, interface: Interface, router_id: int, message: Message, destination: int
    ) -> bytes:
        """The packet's bytes, not yet signed."""

    def sign(self, interface: Interface, packet: bytes, source: int, time_s: float) -> bytes: ...

    def decode(self, payload: bytes, ends: tuple[int, int]) -> Packet:
        """`ends` are the source and the destination. Raises `Malformed`."""

    def authenticate(
        self, interface: Interface, packet: Packet, payload: bytes, source: int, time_s: float
    ) -> Objection | None: ...

    def note_authentic(self, sender: Neighbor, packet: Packet, payload: bytes) -> None:
        """Records the packet's sequence number, so that nothing older can be replayed."""

    def check_source(self, interface: Interface, source: int) -> Objection | None: ...

    def hello_mask(self, interface: Interface) -> int: ...

    def hello_options(self, interface: Interface) -> int: ...

    def description_options(self, interface: Interface) -> int: ...

    def grace_lsa(
        self, interface: Interface, router_id: int, period_s: int
    ) -> tuple[LsaKey, Content]: ...

    def lan_id(self, router_id: int, address: int) -> int:
        """The value that identifies a router in the election of a designated router."""
