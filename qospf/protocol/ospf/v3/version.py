"""The OSPFv3 implementation of `ospf.version.Version`."""

from qospf.protocol.keys import sending_key
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.v3.authentication import SequenceNumbers, check_packet, note_sequence
from qospf.protocol.ospf.version import Objection
from qospf.wire import packets
from qospf.wire.address import is_ipv6_link_local
from qospf.wire.grace import GraceLsa
from qospf.wire.ip import ALL_D_ROUTERS_V3, ALL_SPF_ROUTERS_V3, IPV6_HEADER_SIZE
from qospf.wire.lsa import Content, LsaKey, LsaTypeV3
from qospf.wire.packets import AUTH_CRYPTOGRAPHIC, Message, Packet
from qospf.wire.v3.lsas import OPTION_IPV6, OPTION_ROUTER, OPTION_TRAILER
from qospf.wire.v3.packets import (
    DESCRIPTION_HEADER,
    OSPF_HEADER,
    decode_packet,
    encode_packet,
)
from qospf.wire.v3.trailer import MAX_TRAILER_BYTES, with_trailer

_LEAST_MTU = 1280  # Every IPv6 link carries that much.
# The state machines allow for OSPFv2's description header, which is shorter.
_OVERHEAD = (
    IPV6_HEADER_SIZE + OSPF_HEADER.size + DESCRIPTION_HEADER.size - packets.DESCRIPTION_HEADER.size
)


def options_in(area: Area) -> int:
    return area.options | OPTION_IPV6 | OPTION_ROUTER


class OspfV3:
    all_spf_routers, all_d_routers = ALL_SPF_ROUTERS_V3, ALL_D_ROUTERS_V3

    def __init__(self, time_s: float) -> None:
        self.sequence_numbers = SequenceNumbers(time_s)

    def room(self, interface: Interface) -> int:
        trailer_bytes = MAX_TRAILER_BYTES if interface.settings.keys else 0
        return max(interface.mtu, _LEAST_MTU) - _OVERHEAD - trailer_bytes

    def encode(
        self, interface: Interface, router_id: int, message: Message, destination: int
    ) -> bytes:
        ends = None if interface.settings.keys else (interface.address.local, destination)
        return encode_packet(router_id, interface.area.id, message, ends)

    def sign(self, interface: Interface, packet: bytes, source: int, time_s: float) -> bytes:
        if not (keys := interface.settings.keys):
            return packet
        sequence = self.sequence_numbers.next(time_s)
        return with_trailer(packet, sending_key(keys, time_s), sequence, source)

    def decode(self, payload: bytes, ends: tuple[int, int]) -> Packet:
        return decode_packet(payload, ends)

    def authenticate(
        self, interface: Interface, packet: Packet, payload: bytes, source: int, time_s: float
    ) -> Objection | None:
        return check_packet(interface, packet, payload, source, time_s)

    def note_authentic(self, sender: Neighbor, packet: Packet, payload: bytes) -> None:
        if packet.auth_type == AUTH_CRYPTOGRAPHIC:
            note_sequence(sender, packet, payload)

    def check_source(self, interface: Interface, source: int) -> Objection | None:
        if interface.virtual_neighbor or is_ipv6_link_local(source):
            return None
        return "subnet", "its source is not a link-local address"

    def hello_mask(self, interface: Interface) -> int:
        return 0

    def hello_options(self, interface: Interface) -> int:
        return options_in(interface.area) | OPTION_TRAILER * bool(interface.settings.keys)

    def description_options(self, interface: Interface) -> int:
        return self.hello_options(interface)

    def grace_lsa(
        self, interface: Interface, router_id: int, period_s: int
    ) -> tuple[LsaKey, Content]:
        key = LsaKey(LsaTypeV3.GRACE, interface.port, router_id)
        return key, Content(0, GraceLsa.asking_for(period_s, None).encode())

    def lan_id(self, router_id: int, address: int) -> int:
        return router_id
